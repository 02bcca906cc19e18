apiVersion: terrace.dev/v1alpha1
kind: CacheCluster
metadata:
  name: bank
spec:
  stripes: 2
  mirrors: 1
  memory: 64Mi
  caches:
    - {name: balances, consistency: Strong, eviction: None, transactions: XaStrict}
    - {name: postings, consistency: Strong, eviction: None, transactions: XaStrict}
