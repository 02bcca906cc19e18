# Specs that both the API server and `terrace dev` must judge alike. `refused` is the field that the error names.
# With `byCondition`, the API server takes the spec, and the operator refuses it.
- spec: {}
- spec: null
- spec: {stripes: 128, mirrors: 0, memory: 16Mi}
- spec: {mirrors: 4, memory: 1.5Gi}
- spec: {memory: 64Gi}
- spec: {memory: 100M}
- spec: {memory: 4294967296}
- spec: {memory: "1e9"}
- spec: {mirrors: null, memory: null, caches: [{name: a, timeToLive: null, nonstop: {}}]}
- spec: {caches: [{name: com.example.Cart_v2, consistency: Strong, eviction: None, timeToLive: 1h30m, timeToIdle: 1.5s}]}
- spec: {caches: [{name: a, timeToLive: 876000h, nonstop: {readTimeout: 1ms}}]}
- spec: {lease: 500ms, lockLease: 1h, connectTimeout: None}
- spec: {caches: [{name: a, nearCache: {memory: 0}}, {name: b, nearCache: {memory: 1Gi}, nonstop: {behavior: Noop}}]}
- spec: {caches: [{name: a, eviction: None, nonstop: {behavior: LocalReadsAndExceptionOnWrite}}]}
- spec: {caches: [{name: a, eviction: Lru, quota: {size: 1Mi}}, {name: b, eviction: Lfu, quota: {entries: 1}}, {name: c, eviction: Fifo}]}
- {refused: "caches[0].quota.size", spec: {caches: [{name: a, quota: {size: 0}}]}}
- {refused: "caches[0].quota.entries", spec: {caches: [{name: a, quota: {entries: 0}}]}}
- spec: {moveRate: 1Mi, storage: {size: 512Mi, className: fast, engine: Sqlite, whenDeleted: Delete, adopt: true}}
- spec: {storage: {size: 10Gi}, caches: [{name: a, persistence: Periodic, overflow: true}, {name: b, consistency: Strong, transactions: Xa, persistence: Synced}]}
- {refused: or Periodic, spec: {storage: {size: 1Gi}, caches: [{name: a, mode: Replicated, persistence: Synced}]}}
- {refused: moveRate, spec: {moveRate: 0}}
- {refused: storage.size, spec: {storage: {size: 100Mi}}}
- {refused: storage.size, spec: {storage: {}}}
- {refused: needs storage, spec: {caches: [{name: a, persistence: Synced}]}}
- {refused: needs storage, spec: {caches: [{name: a, overflow: true}]}}
- {refused: "caches[0]", spec: {storage: {size: 1Gi}, caches: [{name: a, persistence: Synced, nonstop: {behavior: Noop}}]}}
- {refused: "caches[0]", spec: {storage: {size: 1Gi}, caches: [{name: a, consistency: Strong, transactions: Local, persistence: Periodic}]}}
- {refused: "caches[0]", spec: {storage: {size: 1Gi}, caches: [{name: a, mode: Invalidation, overflow: true}]}}
- {refused: 256Mi with storage, spec: {storage: {size: 1Gi}, pod: {resources: {limits: {memory: 400Mi}}}}}
- {refused: stripes, spec: {stripes: 0}}
- {refused: stripes, spec: {stripes: 129}}
- {refused: stripes, spec: {stripes: two}}
- {refused: stripes, spec: {stripes: 1.5}}
- {refused: mirrors, spec: {mirrors: 5}}
- {refused: mirrors, spec: {mirrors: -1}}
- {refused: mirors, spec: {mirors: 1}}
- {refused: memory, spec: {memory: 15Mi}}
- {refused: memory, spec: {memory: 65Gi}}
- {refused: memory, spec: {memory: 256}}
- {refused: memory, spec: {memory: 256m}}
- {refused: memory, spec: {memory: 256MB}}
- {refused: memory, spec: {memory: -1Gi}}
- {refused: memory, spec: {memory: ""}}
- {refused: memory, spec: {memory: true}}
- {refused: caches, spec: {caches: []}}
- {refused: "caches[1]", spec: {caches: [{name: a}, {name: a}]}}
- {refused: "caches[0].name", spec: {caches: [{consistency: Strong}]}}
- {refused: "caches[0].name", spec: {caches: [{name: ""}]}}
- spec: {caches: [{name: "shop.Book##NaturalId"}, {name: shop.App$Nested}, {name: "a:b/c d"}, {name: ' "Größe" \ 表 '}, {name: -a}]}
- {refused: "caches[0].name", spec: {caches: [{name: "a\n"}]}}
- {refused: "caches[0].name", spec: {caches: [{name: "a\u009bb"}]}}
- {refused: "caches[0].name", byCondition: true, spec: {caches: [{name: 表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表表}]}}
- {refused: "caches[0].consistency", spec: {caches: [{name: a, consistency: strong}]}}
- {refused: "caches[0].eviction", spec: {caches: [{name: a, eviction: Random}]}}
- {refused: "caches[0].timeToLife", spec: {caches: [{name: a, timeToLife: 1h}]}}
- {refused: "caches[0].timeToLive", spec: {caches: [{name: a, timeToLive: 1d}]}}
- {refused: "caches[0].timeToLive", spec: {caches: [{name: a, timeToLive: 60}]}}
- {refused: "caches[0].timeToLive", spec: {caches: [{name: a, timeToLive: 0s}]}}
- {refused: "caches[0].timeToLive", spec: {caches: [{name: a, timeToLive: 876001h}]}}
- {refused: "caches[0].timeToLive", spec: {caches: [{name: a, timeToLive: 99999999999999999999h}]}}
- {refused: "caches[0].timeToIdle", spec: {caches: [{name: a, timeToIdle: -5m}]}}
- {refused: "caches[0].nonstop.writeTimeout", spec: {caches: [{name: a, nonstop: {writeTimeout: 10us}}]}}
- {refused: lease, spec: {lease: 100ms}}
- {refused: lockLease, spec: {lockLease: 2h}}
- {refused: connectTimeout, spec: {connectTimeout: never}}
- {refused: "caches[0].nearCache.memory", byCondition: true, spec: {caches: [{name: a, nearCache: {memory: 17Gi}}]}}
- {refused: "caches[0].nonstop.behavior", spec: {caches: [{name: a, nonstop: {behavior: Retry}}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, eviction: None, nonstop: {behavior: Noop}}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, eviction: None, nonstop: {behavior: LocalReads}}]}}
- spec: {transactionTimeout: 1m, caches: [{name: a, consistency: Strong, transactions: XaStrict}]}
- {refused: transactionTimeout, spec: {transactionTimeout: 2h}}
- {refused: "caches[0]", spec: {caches: [{name: a, transactions: Local}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, consistency: Strong, transactions: Xa, nonstop: {behavior: Noop}}]}}
- spec: {failedWrites: 1, caches: [{name: a, mode: Replicated, loadTimeout: 1m, loader: {}, writer: {mode: Behind, queueMemory: 1Gi}}]}
- spec: {caches: [{name: a, mode: Invalidation, loader: {url: "http://localhost:80/a"}, writer: {}, nonstop: {behavior: Noop}}]}
- {refused: failedWrites, spec: {failedWrites: 0}}
- {refused: "caches[0].loader.url", spec: {caches: [{name: a, loader: {url: "http://localhost.example/load"}}]}}
- {refused: "caches[0].writer.url", spec: {caches: [{name: a, writer: {url: "http://127.0.0.1@db.example/"}}]}}
- {refused: "caches[0].writer.batchSize", spec: {caches: [{name: a, writer: {batchSize: 0}}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, mode: Invalidation, consistency: Strong, transactions: Local}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, mode: Invalidation, writer: {mode: Behind}}]}}
- {refused: "caches[0]", spec: {caches: [{name: a, writer: {mode: Behind}, nonstop: {behavior: Noop}}]}}
- {refused: metadata.name, name: 9lives, spec: {}}
- {refused: metadata.name, name: a.b, spec: {}}
- {refused: metadata.name, name: a-name-that-is-longer-than-forty-characters, spec: {}}
- spec:
    image: registry.example/terrace:2
    imagePullPolicy: Always
    imagePullSecrets: [{name: registry}]
    allowedNamespaces: [web, batch]
    networkPolicy: true
    paused: true
    deadMachineGrace: 30s
    tls: {caSecret: our-ca, certificateLifetime: 24h}
    pod:
      resources: {requests: {cpu: 1}, limits: {cpu: 1500m, memory: 368Mi}}
      nodeSelector: {pool: cache}
      tolerations: [{key: pool, operator: Exists}]
      affinity: {nodeAffinity: {preferredDuringSchedulingIgnoredDuringExecution: [{weight: 1, preference: {}}]}}
      topologySpreadConstraints: [{topologyKey: rack, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}]
      priorityClassName: high
      labels: {team: shop}
      annotations: {example.org/note: any text}
- {refused: image, spec: {image: "two words"}}
- {refused: imagePullPolicy, spec: {imagePullPolicy: Sometimes}}
- {refused: "allowedNamespaces[0]", spec: {allowedNamespaces: ["*"]}}
- {refused: tls.caSecret, spec: {tls: {caSecret: ../other}}}
- {refused: tls.certificateLifetime, spec: {tls: {certificateLifetime: 5m}}}
- {refused: pod.resources.limits.memory, spec: {pod: {resources: {limits: {memory: 367Mi}}}}}
- {refused: pod.resources.requests.cpu, spec: {pod: {resources: {requests: {cpu: lots}}}}}
- {refused: pod.labels, spec: {pod: {labels: {terrace.dev/cluster: shop}}}}
- {refused: pod.nodeSelector.pool, spec: {pod: {nodeSelector: {pool: 1}}}}
- {refused: maxSkew, spec: {pod: {topologySpreadConstraints: [{topologyKey: a, maxSkew: 3000000000, whenUnsatisfiable: b}]}}}
- spec: {cacheTemplate: {}}
- spec: {cacheTemplate: {maxCaches: 2048, consistency: Strong, transactions: XaStrict, timeToLive: 1h}}
- {refused: "cacheTemplate.maxCaches", spec: {cacheTemplate: {maxCaches: 2049}}}
- {refused: "transactions need consistency", spec: {cacheTemplate: {transactions: Local}}}
- {refused: "needs storage", spec: {cacheTemplate: {persistence: Synced}}}
- spec: {moveRate: null, caches: [{name: a, nearCache: {memory: null}, quota: {size: null}, writer: {queueMemory: null}}]}
- spec: {cacheTemplate: {nearCache: {memory: null}, quota: {size: null}, writer: {queueMemory: null}}}
- spec: {pod: {resources: {limits: {memory: null}}}, sidecar: {resources: {requests: {cpu: null}}}}
- {refused: storage.size, spec: {storage: {size: null}}}
- {refused: "caches[0].nearCache.memory", spec: {caches: [{name: a, nearCache: {memory: 16MB}}]}}
- {refused: "caches[0].nearCache.memory", spec: {caches: [{name: a, nearCache: {memory: -1}}]}}
- {refused: "caches[0].quota.size", byCondition: true, spec: {caches: [{name: a, quota: {size: "1e99"}}]}}
- {refused: "cacheTemplate.writer.queueMemory", byCondition: true, spec: {cacheTemplate: {writer: {queueMemory: 1Ti}}}}
- spec: {mirrors: 2, caches: [{name: a, minMirrors: 2}], cacheTemplate: {minMirrors: 1}}
- {refused: minMirrors, spec: {caches: [{name: a, minMirrors: 2}]}}
- {refused: minMirrors, spec: {mirrors: 0, cacheTemplate: {minMirrors: 1}}}
- spec: {spareTimeout: 5m, removedCacheRetention: 1ms, sidecar: {resources: {limits: {cpu: 1, memory: 256Mi}}}}
- spec: {pod: {serviceAccountName: cache, securityContext: {runAsUser: 1000, fsGroup: 1000}}}
