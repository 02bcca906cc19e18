apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata: {name: example}
spec:
  stripes: 1
  mirrors: 0
  memory: 64Mi
  caches:
    - {name: default, consistency: Strong}
    - {name: accounts, consistency: Strong, transactions: Local}
