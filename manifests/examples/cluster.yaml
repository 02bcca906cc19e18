apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata:
  name: shop
spec:
  stripes: 2
  mirrors: 1
  memory: 64Mi
  caches:
    - name: sessions
      timeToIdle: 30m
    - name: inventory
      consistency: Strong
      eviction: None
