apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata: {name: python}
spec:
  stripes: 1
  mirrors: 0
  memory: 256Mi
  lease: 1s
  lockLease: 10s
  cacheTemplate: {consistency: Strong}
  caches:
    - {name: default, consistency: Strong, loadTimeout: 60s, nonstop: {readTimeout: 30s, writeTimeout: 30s}}
    - {name: backed, consistency: Strong, loader: {}, writer: {}}
    - {name: doubtful, consistency: Strong, writer: {timeout: 1s}}
    - {name: behind, consistency: Strong, writer: {mode: Behind, delay: 10ms}}
    - {name: hasty, consistency: Strong, loadTimeout: 1s, timeToLive: 1h}
    - {name: hashes, consistency: Strong, mode: Invalidation}
    - {name: accounts, consistency: Strong, transactions: Local}
