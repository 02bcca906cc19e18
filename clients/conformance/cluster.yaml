apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata: {name: conformance}
spec:
  stripes: 2
  mirrors: 0
  memory: 64Mi
  lease: 1s
  lockLease: 5s
  cacheTemplate: {maxCaches: 16, consistency: Strong}
  caches:
    - {name: plain, consistency: Strong}
    - {name: backed, consistency: Strong, loader: {}, writer: {}}
    - {name: accounts, consistency: Strong, transactions: Local}
    - {name: lenient, nonstop: {behavior: Noop, readTimeout: 2s, writeTimeout: 2s}}
    - {name: strict, nonstop: {readTimeout: 2s, writeTimeout: 2s}}
