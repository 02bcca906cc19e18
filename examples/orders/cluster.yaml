apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata: {name: shop}
spec:
  caches:
    - name: orders
      consistency: Strong
      loader: {}
      writer: {mode: Behind}
