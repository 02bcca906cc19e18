apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata:
  name: shop
spec:
  caches:
    - name: stock
      consistency: Strong
      eviction: None
