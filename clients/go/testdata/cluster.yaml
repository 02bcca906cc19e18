apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata: {name: go}
spec:
  stripes: 2
  mirrors: 0
  memory: 128Mi
  lease: 1s
  cacheTemplate: {maxCaches: 64, consistency: Strong}
  caches:
    - {name: default, consistency: Strong}
    - {name: backed, consistency: Strong, loader: {}, writer: {timeout: 3s}}
    - {name: behind, consistency: Strong, writer: {mode: Behind}}
    - {name: accounts, consistency: Strong, eviction: None, transactions: Local}
    - {name: hashes, consistency: Strong, mode: Invalidation}
