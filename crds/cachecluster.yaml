# Generated from the types in crds/src by `make manifests`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: cacheclusters.terrace.dev
spec:
  group: terrace.dev
  names:
    kind: CacheCluster
    plural: cacheclusters
    shortNames:
    - cache
    singular: cachecluster
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=='Ready')].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=='Ready')].reason
      name: State
      type: string
    - jsonPath: .spec.stripes
      name: Stripes
      type: integer
    - jsonPath: .spec.mirrors
      name: Mirrors
      type: integer
    - jsonPath: .status.inSync
      name: In sync
      type: string
    - jsonPath: .spec.memory
      name: Memory
      type: string
    - jsonPath: .status.image
      name: Image
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A distributed cache. Pods labelled terrace.dev/cluster=<name> reach it through a sidecar on localhost.
        properties:
          metadata:
            properties:
              name:
                maxLength: 40
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
            type: object
          spec:
            default:
              caches:
              - consistency: Eventual
                eviction: S3Fifo
                mode: Partitioned
                name: default
                nearCache:
                  memory: 16Mi
                nonstop:
                  behavior: Exception
                  readTimeout: 5s
                  writeTimeout: 5s
                overflow: false
                persistence: None
                transactions: None
              connectTimeout: 150s
              deadMachineGrace: 2m
              failedWrites: 10000
              lease: 2s
              lockLease: 15s
              memory: 256Mi
              mirrors: 1
              moveRate: 32Mi
              networkPolicy: false
              paused: false
              stripes: 1
              tls:
                certificateLifetime: 2160h
              transactionTimeout: 15s
            description: The size of the cluster, and the caches that it holds.
            properties:
              allowedNamespaces:
                description: The other namespaces whose pods may use the cluster. Removing one cuts its sidecars off at once.
                items:
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 256
                type: array
              cacheTemplate:
                description: |-
                  Lets apps create and destroy caches with these settings, as JCache, Spring and Hibernate do. A change applies to
                  all that they have created, and removing it removes them. Omitted: there are only those in caches.
                nullable: true
                properties:
                  consistency:
                    default: Eventual
                    description: |-
                      Strong: calls on a key are linearizable, near hits included, and locks hold back other owners. Eventual: a
                      read through another sidecar may miss a write, for milliseconds when all is well and a lease at worst.
                    enum:
                    - Eventual
                    - Strong
                    type: string
                  eviction:
                    default: S3Fifo
                    description: |-
                      Which entries make room when the memory is full. S3Fifo: those that are seldom used, and first those used only
                      once. Lru: the least recently used. Lfu: the least often used. Fifo: the oldest. None: no entry of this cache
                      is evicted, and a write that does not fit fails.
                    enum:
                    - S3Fifo
                    - Lru
                    - Lfu
                    - Fifo
                    - None
                    type: string
                  loadTimeout:
                    description: 'How long a load may take before the next caller takes over, from 1s to 1h. Omitted: 10s.'
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 1h
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
                  loader:
                    description: 'Makes a get that misses ask the pod''s loader. Omitted: no read-through.'
                    nullable: true
                    properties:
                      url:
                        description: 'An HTTP endpoint in the app''s pod, such as http://127.0.0.1:8080/load. Omitted: the app registers over gRPC.'
                        maxLength: 512
                        nullable: true
                        pattern: ^http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?(/[-A-Za-z0-9._~/%]*)?$
                        type: string
                    type: object
                  maxCaches:
                    default: 64
                    description: How many caches apps may create, up to 2048. Lowering it destroys none.
                    format: int32
                    maximum: 2048.0
                    minimum: 0.0
                    type: integer
                  minMirrors:
                    description: |-
                      With fewer mirrors than this in sync on a stripe, writes there wait and then fail, and reads go on. At most
                      spec.mirrors. Omitted: 0. Once it is in effect, the members cannot go back to a release without it.
                    format: int32
                    maximum: 4.0
                    minimum: 0.0
                    nullable: true
                    type: integer
                  mode:
                    default: Partitioned
                    description: |-
                      Where values live. Partitioned: on the stripes, and sidecars keep what they read. Replicated: also, all of
                      them, in every sidecar. Invalidation: only in the sidecar that put them, and the stripes keep their hashes.
                      Cannot be changed from or to Invalidation.
                    enum:
                    - Partitioned
                    - Replicated
                    - Invalidation
                    type: string
                  nearCache:
                    default:
                      memory: 16Mi
                    description: 'What each sidecar keeps: copies of what it has read, a replica, or the values of an Invalidation cache.'
                    properties:
                      memory:
                        default: 16Mi
                        description: The memory for them in each sidecar, up to 16Gi. 0 turns the near cache off.
                        maxLength: 32
                        maximum: 17179869184.0
                        minimum: 0.0
                        pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                    type: object
                  nonstop:
                    default:
                      behavior: Exception
                      readTimeout: 5s
                      writeTimeout: 5s
                    description: What happens to calls for a stripe that does not answer.
                    properties:
                      behavior:
                        default: Exception
                        description: |-
                          The answer once a timeout has passed. Exception: an error. Noop: reads miss and writes are dropped.
                          LocalReads: reads get the near copy and writes are dropped. LocalReadsAndExceptionOnWrite: reads get the near
                          copy and writes fail.
                        enum:
                        - Exception
                        - Noop
                        - LocalReads
                        - LocalReadsAndExceptionOnWrite
                        type: string
                      readTimeout:
                        default: 5s
                        description: How long a read may take before it fails. Below 2s, a failover can make reads fail.
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                          rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                      writeTimeout:
                        default: 5s
                        description: |-
                          How long a write may take before it fails. Unless it is a second above the lease, a failover
                          or a dead sidecar can make writes fail.
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                          rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                    type: object
                  overflow:
                    default: false
                    description: |-
                      Lets values leave memory for the disk, so that the cache can hold more than fits the memory. Keys stay in
                      memory. Needs storage.
                    type: boolean
                  persistence:
                    default: None
                    description: |-
                      What outlives the end of all members of a stripe. Periodic: all but the last second. Synced: every acknowledged
                      write. Needs storage, and cannot be changed from or to None.
                    enum:
                    - None
                    - Periodic
                    - Synced
                    type: string
                  quota:
                    description: |-
                      The most that the cache holds on each stripe. Past that it evicts its own entries, or with eviction None
                      refuses the write. Omitted: it shares the memory with the other caches.
                    nullable: true
                    properties:
                      entries:
                        description: 'The number of entries. Omitted: no limit.'
                        format: int32
                        maximum: 2147483647.0
                        minimum: 1.0
                        nullable: true
                        type: integer
                      size:
                        description: 'The lengths of all keys and values, from 1Ki. Omitted: no limit.'
                        maxLength: 32
                        maximum: 70368744177664.0
                        minimum: 1024.0
                        pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                    type: object
                  timeToIdle:
                    description: |-
                      How long an entry lives without being read or written, such as 30m. Omitted: no limit. A put may set its own.
                      A change applies to later writes.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                  timeToLive:
                    description: |-
                      How long an entry lives after it is written, such as 1h30m. Omitted: no limit. A put may set its own. A
                      change applies to later writes.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                  transactions:
                    default: None
                    description: |-
                      Unless None, every call on the entries needs a transaction. Local: begin, commit and rollback. Xa: a client
                      also follows a transaction manager's outcome. XaStrict: the cache is also a full XA resource. Needs consistency
                      Strong, and cannot be changed from or to None.
                    enum:
                    - None
                    - Local
                    - Xa
                    - XaStrict
                    type: string
                  writer:
                    description: 'Makes puts and removes reach a writer too. Omitted: none.'
                    nullable: true
                    properties:
                      attempts:
                        default: 20
                        description: 'Behind: how many failures in a row it takes to give the oldest write up.'
                        format: int32
                        maximum: 2147483647.0
                        minimum: 1.0
                        type: integer
                      batchSize:
                        default: 100
                        description: 'Behind: the most writes in one call, up to 1000.'
                        format: int32
                        maximum: 1000.0
                        minimum: 1.0
                        type: integer
                      delay:
                        default: 100ms
                        description: 'Behind: the pause after a call, in which writes gather and are coalesced. A full batch ends it.'
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                          rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                      mode:
                        default: Through
                        description: |-
                          Through: a write returns once the writer of its own pod has taken it. Behind: it waits in a queue on the
                          stripe, for the writer of any pod.
                        enum:
                        - Through
                        - Behind
                        type: string
                      onRequest:
                        default: false
                        description: Only the calls that ask for the writer reach it. Otherwise all do that do not bypass it.
                        type: boolean
                      queueMemory:
                        default: 16Mi
                        description: |-
                          Behind: the size of the queue on each stripe, of which a quarter of the cluster's memory is used at most.
                          Writes wait while it is full.
                        maxLength: 32
                        maximum: 17179869184.0
                        minimum: 0.0
                        pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      timeout:
                        default: 10s
                        description: How long one call of the writer may take, from 1s to 1h.
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration from 1s to 1h
                          rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
                      url:
                        description: 'An HTTP endpoint in the app''s pod, such as http://127.0.0.1:8080/write. Omitted: the app registers over gRPC.'
                        maxLength: 512
                        nullable: true
                        pattern: ^http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?(/[-A-Za-z0-9._~/%]*)?$
                        type: string
                    type: object
                type: object
                x-kubernetes-validations:
                - message: 'nonstop.behavior Noop and LocalReads evict the keys whose writes they drop, which eviction: None forbids'
                  rule: self.eviction != 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                - message: 'transactions need consistency: Strong'
                  rule: self.transactions == 'None' || self.consistency == 'Strong'
                - message: nonstop.behavior Noop and LocalReads drop writes, which transactions forbid
                  rule: self.transactions == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                - message: transactions cannot be turned on or off for a cache that exists; add one of another name
                  rule: (self.transactions == 'None') == (oldSelf.transactions == 'None')
                - message: mode cannot be changed from or to Invalidation; add a cache of another name
                  rule: (self.mode == 'Invalidation') == (oldSelf.mode == 'Invalidation')
                - message: mode Invalidation keeps no values on the stripes, which transactions need
                  rule: self.mode != 'Invalidation' || self.transactions == 'None'
                - message: mode Invalidation keeps no values on the stripes, which writer.mode Behind needs
                  rule: self.mode != 'Invalidation' || !has(self.writer) || self.writer.mode != 'Behind'
                - message: under nonstop.behavior Noop and LocalReads a write would pass the queue of writer.mode Behind
                  rule: '!has(self.writer) || self.writer.mode != ''Behind'' || !(self.nonstop.behavior in [''Noop'', ''LocalReads''])'
                - message: nonstop.behavior Noop and LocalReads drop writes, which persistence forbids
                  rule: self.persistence == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                - message: persistence Periodic could bring back half of a transaction; use Synced, with mode Partitioned
                  rule: self.persistence != 'Periodic' || self.transactions == 'None'
                - message: mode Replicated pushes each change at once, so it cannot wait for persistence Synced; use mode Partitioned, or Periodic if there are no transactions
                  rule: self.mode != 'Replicated' || self.persistence != 'Synced'
                - message: mode Invalidation keeps no values on the stripes, so it has no persistence and no overflow
                  rule: self.mode != 'Invalidation' || (self.persistence == 'None' && !self.overflow)
                - message: persistence cannot be turned on or off for a cache that exists; export it, and import it into a new one
                  rule: (self.persistence == 'None') == (oldSelf.persistence == 'None')
                - message: overflow cannot be turned off, and can be turned on only for a persistent cache
                  rule: self.overflow == oldSelf.overflow || (self.overflow && self.persistence != 'None')
              caches:
                default:
                - consistency: Eventual
                  eviction: S3Fifo
                  mode: Partitioned
                  name: default
                  nearCache:
                    memory: 16Mi
                  nonstop:
                    behavior: Exception
                    readTimeout: 5s
                    writeTimeout: 5s
                  overflow: false
                  persistence: None
                  transactions: None
                description: |-
                  Up to 1024 caches, which share the memory. Removing one deletes its entries: at once, or with persistence after
                  removedCacheRetention. Omitted: one named default.
                items:
                  properties:
                    consistency:
                      default: Eventual
                      description: |-
                        Strong: calls on a key are linearizable, near hits included, and locks hold back other owners. Eventual: a
                        read through another sidecar may miss a write, for milliseconds when all is well and a lease at worst.
                      enum:
                      - Eventual
                      - Strong
                      type: string
                    eviction:
                      default: S3Fifo
                      description: |-
                        Which entries make room when the memory is full. S3Fifo: those that are seldom used, and first those used only
                        once. Lru: the least recently used. Lfu: the least often used. Fifo: the oldest. None: no entry of this cache
                        is evicted, and a write that does not fit fails.
                      enum:
                      - S3Fifo
                      - Lru
                      - Lfu
                      - Fifo
                      - None
                      type: string
                    loadTimeout:
                      description: 'How long a load may take before the next caller takes over, from 1s to 1h. Omitted: 10s.'
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1s to 1h
                        rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
                    loader:
                      description: 'Makes a get that misses ask the pod''s loader. Omitted: no read-through.'
                      nullable: true
                      properties:
                        url:
                          description: 'An HTTP endpoint in the app''s pod, such as http://127.0.0.1:8080/load. Omitted: the app registers over gRPC.'
                          maxLength: 512
                          nullable: true
                          pattern: ^http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?(/[-A-Za-z0-9._~/%]*)?$
                          type: string
                      type: object
                    minMirrors:
                      description: |-
                        With fewer mirrors than this in sync on a stripe, writes there wait and then fail, and reads go on. At most
                        spec.mirrors. Omitted: 0. Once it is in effect, the members cannot go back to a release without it.
                      format: int32
                      maximum: 4.0
                      minimum: 0.0
                      nullable: true
                      type: integer
                    mode:
                      default: Partitioned
                      description: |-
                        Where values live. Partitioned: on the stripes, and sidecars keep what they read. Replicated: also, all of
                        them, in every sidecar. Invalidation: only in the sidecar that put them, and the stripes keep their hashes.
                        Cannot be changed from or to Invalidation.
                      enum:
                      - Partitioned
                      - Replicated
                      - Invalidation
                      type: string
                    name:
                      description: 'What apps call the cache: any text of up to 255 bytes without control characters.'
                      maxLength: 255
                      pattern: ^[^\x00-\x1f\x7f-\x9f]+$
                      type: string
                    nearCache:
                      default:
                        memory: 16Mi
                      description: 'What each sidecar keeps: copies of what it has read, a replica, or the values of an Invalidation cache.'
                      properties:
                        memory:
                          default: 16Mi
                          description: The memory for them in each sidecar, up to 16Gi. 0 turns the near cache off.
                          maxLength: 32
                          maximum: 17179869184.0
                          minimum: 0.0
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                      type: object
                    nonstop:
                      default:
                        behavior: Exception
                        readTimeout: 5s
                        writeTimeout: 5s
                      description: What happens to calls for a stripe that does not answer.
                      properties:
                        behavior:
                          default: Exception
                          description: |-
                            The answer once a timeout has passed. Exception: an error. Noop: reads miss and writes are dropped.
                            LocalReads: reads get the near copy and writes are dropped. LocalReadsAndExceptionOnWrite: reads get the near
                            copy and writes fail.
                          enum:
                          - Exception
                          - Noop
                          - LocalReads
                          - LocalReadsAndExceptionOnWrite
                          type: string
                        readTimeout:
                          default: 5s
                          description: How long a read may take before it fails. Below 2s, a failover can make reads fail.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                        writeTimeout:
                          default: 5s
                          description: |-
                            How long a write may take before it fails. Unless it is a second above the lease, a failover
                            or a dead sidecar can make writes fail.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                      type: object
                    overflow:
                      default: false
                      description: |-
                        Lets values leave memory for the disk, so that the cache can hold more than fits the memory. Keys stay in
                        memory. Needs storage.
                      type: boolean
                    persistence:
                      default: None
                      description: |-
                        What outlives the end of all members of a stripe. Periodic: all but the last second. Synced: every acknowledged
                        write. Needs storage, and cannot be changed from or to None.
                      enum:
                      - None
                      - Periodic
                      - Synced
                      type: string
                    quota:
                      description: |-
                        The most that the cache holds on each stripe. Past that it evicts its own entries, or with eviction None
                        refuses the write. Omitted: it shares the memory with the other caches.
                      nullable: true
                      properties:
                        entries:
                          description: 'The number of entries. Omitted: no limit.'
                          format: int32
                          maximum: 2147483647.0
                          minimum: 1.0
                          nullable: true
                          type: integer
                        size:
                          description: 'The lengths of all keys and values, from 1Ki. Omitted: no limit.'
                          maxLength: 32
                          maximum: 70368744177664.0
                          minimum: 1024.0
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                      type: object
                    timeToIdle:
                      description: |-
                        How long an entry lives without being read or written, such as 30m. Omitted: no limit. A put may set its own.
                        A change applies to later writes.
                      maxLength: 32
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                        rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                    timeToLive:
                      description: |-
                        How long an entry lives after it is written, such as 1h30m. Omitted: no limit. A put may set its own. A
                        change applies to later writes.
                      maxLength: 32
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                        rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                    transactions:
                      default: None
                      description: |-
                        Unless None, every call on the entries needs a transaction. Local: begin, commit and rollback. Xa: a client
                        also follows a transaction manager's outcome. XaStrict: the cache is also a full XA resource. Needs consistency
                        Strong, and cannot be changed from or to None.
                      enum:
                      - None
                      - Local
                      - Xa
                      - XaStrict
                      type: string
                    writer:
                      description: 'Makes puts and removes reach a writer too. Omitted: none.'
                      nullable: true
                      properties:
                        attempts:
                          default: 20
                          description: 'Behind: how many failures in a row it takes to give the oldest write up.'
                          format: int32
                          maximum: 2147483647.0
                          minimum: 1.0
                          type: integer
                        batchSize:
                          default: 100
                          description: 'Behind: the most writes in one call, up to 1000.'
                          format: int32
                          maximum: 1000.0
                          minimum: 1.0
                          type: integer
                        delay:
                          default: 100ms
                          description: 'Behind: the pause after a call, in which writes gather and are coalesced. A full batch ends it.'
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                        mode:
                          default: Through
                          description: |-
                            Through: a write returns once the writer of its own pod has taken it. Behind: it waits in a queue on the
                            stripe, for the writer of any pod.
                          enum:
                          - Through
                          - Behind
                          type: string
                        onRequest:
                          default: false
                          description: Only the calls that ask for the writer reach it. Otherwise all do that do not bypass it.
                          type: boolean
                        queueMemory:
                          default: 16Mi
                          description: |-
                            Behind: the size of the queue on each stripe, of which a quarter of the cluster's memory is used at most.
                            Writes wait while it is full.
                          maxLength: 32
                          maximum: 17179869184.0
                          minimum: 0.0
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        timeout:
                          default: 10s
                          description: How long one call of the writer may take, from 1s to 1h.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1s to 1h
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
                        url:
                          description: 'An HTTP endpoint in the app''s pod, such as http://127.0.0.1:8080/write. Omitted: the app registers over gRPC.'
                          maxLength: 512
                          nullable: true
                          pattern: ^http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?(/[-A-Za-z0-9._~/%]*)?$
                          type: string
                      type: object
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: 'nonstop.behavior Noop and LocalReads evict the keys whose writes they drop, which eviction: None forbids'
                    rule: self.eviction != 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                  - message: 'transactions need consistency: Strong'
                    rule: self.transactions == 'None' || self.consistency == 'Strong'
                  - message: nonstop.behavior Noop and LocalReads drop writes, which transactions forbid
                    rule: self.transactions == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                  - message: transactions cannot be turned on or off for a cache that exists; add one of another name
                    rule: (self.transactions == 'None') == (oldSelf.transactions == 'None')
                  - message: mode cannot be changed from or to Invalidation; add a cache of another name
                    rule: (self.mode == 'Invalidation') == (oldSelf.mode == 'Invalidation')
                  - message: mode Invalidation keeps no values on the stripes, which transactions need
                    rule: self.mode != 'Invalidation' || self.transactions == 'None'
                  - message: mode Invalidation keeps no values on the stripes, which writer.mode Behind needs
                    rule: self.mode != 'Invalidation' || !has(self.writer) || self.writer.mode != 'Behind'
                  - message: under nonstop.behavior Noop and LocalReads a write would pass the queue of writer.mode Behind
                    rule: '!has(self.writer) || self.writer.mode != ''Behind'' || !(self.nonstop.behavior in [''Noop'', ''LocalReads''])'
                  - message: nonstop.behavior Noop and LocalReads drop writes, which persistence forbids
                    rule: self.persistence == 'None' || !(self.nonstop.behavior in ['Noop', 'LocalReads'])
                  - message: persistence Periodic could bring back half of a transaction; use Synced, with mode Partitioned
                    rule: self.persistence != 'Periodic' || self.transactions == 'None'
                  - message: mode Replicated pushes each change at once, so it cannot wait for persistence Synced; use mode Partitioned, or Periodic if there are no transactions
                    rule: self.mode != 'Replicated' || self.persistence != 'Synced'
                  - message: mode Invalidation keeps no values on the stripes, so it has no persistence and no overflow
                    rule: self.mode != 'Invalidation' || (self.persistence == 'None' && !self.overflow)
                  - message: persistence cannot be turned on or off for a cache that exists; export it, and import it into a new one
                    rule: (self.persistence == 'None') == (oldSelf.persistence == 'None')
                  - message: overflow cannot be turned off, and can be turned on only for a persistent cache
                    rule: self.overflow == oldSelf.overflow || (self.overflow && self.persistence != 'None')
                maxItems: 1024
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              connectTimeout:
                default: 150s
                description: 'For how long a starting sidecar holds back its app while the cluster is still being created. None: no limit.'
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration such as 90s, or None
                  rule: self == 'None' || self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
              deadMachineGrace:
                default: 2m
                description: For how long a machine may be not ready before the operator replaces a member on it that is no longer in sync.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
              failedWrites:
                default: 10000
                description: How many failed writes each sidecar and each stripe lists, up to 100000. The oldest make room.
                format: int32
                maximum: 100000.0
                minimum: 1.0
                type: integer
              image:
                description: |-
                  The image of the members. A change restarts them one by one, and sidecars get it once all members run it.
                  Omitted: the one in status.image, which for a new cluster is the operator's.
                maxLength: 512
                nullable: true
                pattern: ^[!-~]+$
                type: string
              imagePullPolicy:
                description: 'When to pull the image, for members and sidecars. Omitted: as for the operator.'
                enum:
                - Always
                - IfNotPresent
                - Never
                type: string
              imagePullSecrets:
                description: Secrets for pulling the image, beside the operator's. Sidecars look for them in their own namespace.
                items:
                  properties:
                    name:
                      description: The Secret's name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 16
                type: array
              lease:
                default: 2s
                description: |-
                  For how long a sidecar may answer from its near cache without hearing from a stripe, from 500ms to 1m. A
                  sidecar that dies holds up Strong writes of the keys that it has read for this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 500ms to 1m
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('500ms') && duration(self) <= duration('1m')
              lockLease:
                default: 15s
                description: |-
                  For how long a lock outlives the last keep-alive of its holder, from 1s to 1h. A lock may ask for less. A
                  stripe that has lost every copy grants no lock for this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 1h
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
              memory:
                default: 256Mi
                description: |-
                  The memory that each member has for data, from 16Mi to 64Gi. The container's limit is derived from it, so a
                  change restarts the members one by one.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be a size from 16Mi to 64Gi, such as 512Mi
                  rule: string(self).matches('^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$') && quantity(string(self)).compareTo(quantity('16Mi')) >= 0 && quantity(string(self)).compareTo(quantity('64Gi')) <= 0
              mirrors:
                default: 1
                description: |-
                  How many further copies of each stripe there are, from 0 to 4. With 0, losing or evicting a pod loses its
                  entries.
                format: int32
                maximum: 4.0
                minimum: 0.0
                type: integer
              moveRate:
                default: 32Mi
                description: How much is copied in a second while the number of stripes changes, from 64Ki to 16Gi.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be a size from 64Ki to 16Gi, such as 32Mi
                  rule: string(self).matches('^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$') && quantity(string(self)).compareTo(quantity('64Ki')) >= 0 && quantity(string(self)).compareTo(quantity('16Gi')) <= 0
              networkPolicy:
                default: false
                description: Adds a NetworkPolicy that lets only the members and the pods that may use the cluster reach its data port.
                type: boolean
              paused:
                default: false
                description: |-
                  Stops the operator from carrying out the spec and from replacing pods. Failover, `terrace promote` and the
                  renewal of certificates go on.
                type: boolean
              pod:
                description: Settings of the members' pods. A change restarts them one by one.
                nullable: true
                properties:
                  affinity:
                    description: As in a pod's spec.
                    nullable: true
                    properties:
                      nodeAffinity:
                        description: Describes node affinity scheduling rules for the pod.
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node matches the corresponding matchExpressions; the node(s) with the highest sum are the most preferred.
                            items:
                              description: An empty preferred scheduling term matches all objects with implicit weight 0 (i.e. it's a no-op). A null preferred scheduling term matches no objects (i.e. is also a no-op).
                              properties:
                                preference:
                                  description: A node selector term, associated with the corresponding weight.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                weight:
                                  description: Weight associated with matching the corresponding nodeSelectorTerm, in the range 1-100.
                                  format: int32
                                  maximum: 2147483647.0
                                  minimum: -2147483648.0
                                  type: integer
                              required:
                              - preference
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to an update), the system may or may not try to eventually evict the pod from its node.
                            properties:
                              nodeSelectorTerms:
                                description: Required. A list of node selector terms. The terms are ORed.
                                items:
                                  description: A null or empty node selector term matches no objects. The requirements of them are ANDed. The TopologySelectorTerm type implements a subset of the NodeSelectorTerm.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                type: array
                            required:
                            - nodeSelectorTerms
                            type: object
                        type: object
                      podAffinity:
                        description: Describes pod affinity scheduling rules (e.g. co-locate this pod in the same node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                            items:
                              description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    namespaces:
                                      description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                                  format: int32
                                  maximum: 2147483647.0
                                  minimum: -2147483648.0
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                            items:
                              description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                      podAntiAffinity:
                        description: Describes pod anti-affinity scheduling rules (e.g. avoid putting this pod in the same node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the anti-affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling anti-affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                            items:
                              description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    namespaces:
                                      description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                                  format: int32
                                  maximum: 2147483647.0
                                  minimum: -2147483648.0
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the anti-affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the anti-affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                            items:
                              description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                    type: object
                  annotations:
                    additionalProperties:
                      type: string
                    description: Further annotations. None may start with terrace.dev/.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: keys that start with terrace.dev/ are the operator's
                      rule: self.all(key, !key.startsWith('terrace.dev/'))
                  labels:
                    additionalProperties:
                      type: string
                    description: Further labels. None may start with terrace.dev/.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: keys that start with terrace.dev/ are the operator's
                      rule: self.all(key, !key.startsWith('terrace.dev/'))
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: The labels that a Node must have.
                    nullable: true
                    type: object
                  priorityClassName:
                    description: The name of a PriorityClass.
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  resources:
                    description: |-
                      The container's resources. By default it requests 50m of CPU, and its memory request and limit are 17/16 of
                      spec.memory plus 96Mi, or plus 256Mi with storage. A lower memory limit is refused.
                    nullable: true
                    properties:
                      limits:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[mkMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        description: 'By resource, such as memory: 1Gi.'
                        maxProperties: 16
                        type: object
                      requests:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[mkMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        description: 'By resource, such as cpu: 500m.'
                        maxProperties: 16
                        type: object
                    type: object
                  securityContext:
                    description: As in a pod's spec. It replaces the default, which with storage is fsGroup 65532, except on OpenShift.
                    nullable: true
                    properties:
                      appArmorProfile:
                        description: appArmorProfile is the AppArmor options to use by the containers in this pod. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          localhostProfile:
                            description: localhostProfile indicates a profile loaded on the node that should be used. The profile must be preconfigured on the node to work. Must match the loaded name of the profile. Must be set if and only if type is "Localhost".
                            type: string
                          type:
                            description: |-
                              type indicates which kind of AppArmor profile will be applied. Valid options are:
                                Localhost - a profile pre-loaded on the node.
                                RuntimeDefault - the container runtime's default profile.
                                Unconfined - no AppArmor enforcement.
                            type: string
                        required:
                        - type
                        type: object
                      fsGroup:
                        description: |-
                          A special supplemental group that applies to all containers in a pod. Some volume types allow the Kubelet to change the ownership of that volume to be owned by the pod:

                          1. The owning GID will be the FSGroup 2. The setgid bit is set (new files created in the volume will be owned by FSGroup) 3. The permission bits are OR'd with rw-rw----

                          If unset, the Kubelet will not modify the ownership and permissions of any volume. Note that this field cannot be set when spec.os.name is windows.
                        format: int64
                        type: integer
                      fsGroupChangePolicy:
                        description: 'fsGroupChangePolicy defines behavior of changing ownership and permission of the volume before being exposed inside Pod. This field will only apply to volume types which support fsGroup based ownership(and permissions). It will have no effect on ephemeral volume types such as: secret, configmaps and emptydir. Valid values are "OnRootMismatch" and "Always". If not specified, "Always" is used. Note that this field cannot be set when spec.os.name is windows.'
                        type: string
                      runAsGroup:
                        description: The GID to run the entrypoint of the container process. Uses runtime default if unset. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        format: int64
                        type: integer
                      runAsNonRoot:
                        description: Indicates that the container must run as a non-root user. If true, the Kubelet will validate the image at runtime to ensure that it does not run as UID 0 (root) and fail to start the container if it does. If unset or false, no such validation will be performed. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence.
                        type: boolean
                      runAsUser:
                        description: The UID to run the entrypoint of the container process. Defaults to user specified in image metadata if unspecified. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        format: int64
                        type: integer
                      seLinuxChangePolicy:
                        description: |-
                          seLinuxChangePolicy defines how the container's SELinux label is applied to all volumes used by the Pod. It has no effect on nodes that do not support SELinux or to volumes does not support SELinux. Valid values are "MountOption" and "Recursive".

                          "Recursive" means relabeling of all files on all Pod volumes by the container runtime. This may be slow for large volumes, but allows mixing privileged and unprivileged Pods sharing the same volume on the same node.

                          "MountOption" mounts all eligible Pod volumes with `-o context` mount option. This requires all Pods that share the same volume to use the same SELinux label. It is not possible to share the same volume among privileged and unprivileged Pods. Eligible volumes are in-tree FibreChannel and iSCSI volumes, and all CSI volumes whose CSI driver announces SELinux support by setting spec.seLinuxMount: true in their CSIDriver instance. Other volumes are always re-labelled recursively. "MountOption" value is allowed only when SELinuxMount feature gate is enabled.

                          If not specified and SELinuxMount feature gate is enabled, "MountOption" is used. If not specified and SELinuxMount feature gate is disabled, "MountOption" is used for ReadWriteOncePod volumes and "Recursive" for all other volumes.

                          This field affects only Pods that have SELinux label set, either in PodSecurityContext or in SecurityContext of all containers.

                          All Pods that use the same volume should use the same seLinuxChangePolicy, otherwise some pods can get stuck in ContainerCreating state. Note that this field cannot be set when spec.os.name is windows.
                        type: string
                      seLinuxOptions:
                        description: The SELinux context to be applied to all containers. If unspecified, the container runtime will allocate a random SELinux context for each container.  May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          level:
                            description: Level is SELinux level label that applies to the container.
                            type: string
                          role:
                            description: Role is a SELinux role label that applies to the container.
                            type: string
                          type:
                            description: Type is a SELinux type label that applies to the container.
                            type: string
                          user:
                            description: User is a SELinux user label that applies to the container.
                            type: string
                        type: object
                      seccompProfile:
                        description: The seccomp options to use by the containers in this pod. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          localhostProfile:
                            description: localhostProfile indicates a profile defined in a file on the node should be used. The profile must be preconfigured on the node to work. Must be a descending path, relative to the kubelet's configured seccomp profile location. Must be set if type is "Localhost". Must NOT be set for any other type.
                            type: string
                          type:
                            description: |-
                              type indicates which kind of seccomp profile will be applied. Valid options are:

                              Localhost - a profile defined in a file on the node should be used. RuntimeDefault - the container runtime default profile should be used. Unconfined - no profile should be applied.
                            type: string
                        required:
                        - type
                        type: object
                      supplementalGroups:
                        description: A list of groups applied to the first process run in each container, in addition to the container's primary GID and fsGroup (if specified).  If the SupplementalGroupsPolicy feature is enabled, the supplementalGroupsPolicy field determines whether these are in addition to or instead of any group memberships defined in the container image. If unspecified, no additional groups are added, though group memberships defined in the container image may still be used, depending on the supplementalGroupsPolicy field. Note that this field cannot be set when spec.os.name is windows.
                        items:
                          format: int64
                          type: integer
                        type: array
                      supplementalGroupsPolicy:
                        description: Defines how supplemental groups of the first container processes are calculated. Valid values are "Merge" and "Strict". If not specified, "Merge" is used. (Alpha) Using the field requires the SupplementalGroupsPolicy feature gate to be enabled and the container runtime must implement support for this feature. Note that this field cannot be set when spec.os.name is windows.
                        type: string
                      sysctls:
                        description: Sysctls hold a list of namespaced sysctls used for the pod. Pods with unsupported sysctls (by the container runtime) might fail to launch. Note that this field cannot be set when spec.os.name is windows.
                        items:
                          description: Sysctl defines a kernel parameter to be set
                          properties:
                            name:
                              description: Name of a property to set
                              type: string
                            value:
                              description: Value of a property to set
                              type: string
                          required:
                          - name
                          - value
                          type: object
                        type: array
                      windowsOptions:
                        description: The Windows specific settings applied to all containers. If unspecified, the options within a container's SecurityContext will be used. If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence. Note that this field cannot be set when spec.os.name is linux.
                        properties:
                          gmsaCredentialSpec:
                            description: GMSACredentialSpec is where the GMSA admission webhook (https://github.com/kubernetes-sigs/windows-gmsa) inlines the contents of the GMSA credential spec named by the GMSACredentialSpecName field.
                            type: string
                          gmsaCredentialSpecName:
                            description: GMSACredentialSpecName is the name of the GMSA credential spec to use.
                            type: string
                          hostProcess:
                            description: HostProcess determines if a container should be run as a 'Host Process' container. All of a Pod's containers must have the same effective HostProcess value (it is not allowed to have a mix of HostProcess containers and non-HostProcess containers). In addition, if HostProcess is true then HostNetwork must also be set to true.
                            type: boolean
                          runAsUserName:
                            description: The UserName in Windows to run the entrypoint of the container process. Defaults to the user specified in image metadata if unspecified. May also be set in PodSecurityContext. If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence.
                            type: string
                        type: object
                    type: object
                  serviceAccountName:
                    description: The name of a ServiceAccount. Members need no rights, and mount no token.
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  tolerations:
                    description: As in a pod's spec.
                    items:
                      description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                          type: string
                        operator:
                          description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    nullable: true
                    type: array
                  topologySpreadConstraints:
                    description: |-
                      As in a pod's spec; one without a labelSelector applies to the pods of each stripe. They replace the default,
                      which spreads a stripe over machines and prefers different zones.
                    items:
                      description: TopologySpreadConstraint specifies how to spread matching pods among the given topology.
                      properties:
                        labelSelector:
                          description: LabelSelector is used to find matching pods. Pods that match this label selector are counted to determine the number of pods in their corresponding topology domain.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                        matchLabelKeys:
                          description: |-
                            MatchLabelKeys is a set of pod label keys to select the pods over which spreading will be calculated. The keys are used to lookup values from the incoming pod labels, those key-value labels are ANDed with labelSelector to select the group of existing pods over which spreading will be calculated for the incoming pod. The same key is forbidden to exist in both MatchLabelKeys and LabelSelector. MatchLabelKeys cannot be set when LabelSelector isn't set. Keys that don't exist in the incoming pod labels will be ignored. A null or empty list means only match against labelSelector.

                            This is a beta field and requires the MatchLabelKeysInPodTopologySpread feature gate to be enabled (enabled by default).
                          items:
                            type: string
                          type: array
                        maxSkew:
                          description: 'MaxSkew describes the degree to which pods may be unevenly distributed. When `whenUnsatisfiable=DoNotSchedule`, it is the maximum permitted difference between the number of matching pods in the target topology and the global minimum. The global minimum is the minimum number of matching pods in an eligible domain or zero if the number of eligible domains is less than MinDomains. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 2/2/1: In this case, the global minimum is 1. | zone1 | zone2 | zone3 | |  P P  |  P P  |   P   | - if MaxSkew is 1, incoming pod can only be scheduled to zone3 to become 2/2/2; scheduling it onto zone1(zone2) would make the ActualSkew(3-1) on zone1(zone2) violate MaxSkew(1). - if MaxSkew is 2, incoming pod can be scheduled onto any zone. When `whenUnsatisfiable=ScheduleAnyway`, it is used to give higher precedence to topologies that satisfy it. It''s a required field. Default value is 1 and 0 is not allowed.'
                          format: int32
                          maximum: 2147483647.0
                          minimum: -2147483648.0
                          type: integer
                        minDomains:
                          description: |-
                            MinDomains indicates a minimum number of eligible domains. When the number of eligible domains with matching topology keys is less than minDomains, Pod Topology Spread treats "global minimum" as 0, and then the calculation of Skew is performed. And when the number of eligible domains with matching topology keys equals or greater than minDomains, this value has no effect on scheduling. As a result, when the number of eligible domains is less than minDomains, scheduler won't schedule more than maxSkew Pods to those domains. If value is nil, the constraint behaves as if MinDomains is equal to 1. Valid values are integers greater than 0. When value is not nil, WhenUnsatisfiable must be DoNotSchedule.

                            For example, in a 3-zone cluster, MaxSkew is set to 2, MinDomains is set to 5 and pods with the same labelSelector spread as 2/2/2: | zone1 | zone2 | zone3 | |  P P  |  P P  |  P P  | The number of domains is less than 5(MinDomains), so "global minimum" is treated as 0. In this situation, new pod with the same labelSelector cannot be scheduled, because computed skew will be 3(3 - 0) if new Pod is scheduled to any of the three zones, it will violate MaxSkew.
                          format: int32
                          maximum: 2147483647.0
                          minimum: -2147483648.0
                          type: integer
                        nodeAffinityPolicy:
                          description: |-
                            NodeAffinityPolicy indicates how we will treat Pod's nodeAffinity/nodeSelector when calculating pod topology spread skew. Options are: - Honor: only nodes matching nodeAffinity/nodeSelector are included in the calculations. - Ignore: nodeAffinity/nodeSelector are ignored. All nodes are included in the calculations.

                            If this value is nil, the behavior is equivalent to the Honor policy.
                          type: string
                        nodeTaintsPolicy:
                          description: |-
                            NodeTaintsPolicy indicates how we will treat node taints when calculating pod topology spread skew. Options are: - Honor: nodes without taints, along with tainted nodes for which the incoming pod has a toleration, are included. - Ignore: node taints are ignored. All nodes are included.

                            If this value is nil, the behavior is equivalent to the Ignore policy.
                          type: string
                        topologyKey:
                          description: TopologyKey is the key of node labels. Nodes that have a label with this key and identical values are considered to be in the same topology. We consider each <key, value> as a "bucket", and try to put balanced number of pods into each bucket. We define a domain as a particular instance of a topology. Also, we define an eligible domain as a domain whose nodes meet the requirements of nodeAffinityPolicy and nodeTaintsPolicy. e.g. If TopologyKey is "kubernetes.io/hostname", each Node is a domain of that topology. And, if TopologyKey is "topology.kubernetes.io/zone", each zone is a domain of that topology. It's a required field.
                          type: string
                        whenUnsatisfiable:
                          description: |-
                            WhenUnsatisfiable indicates how to deal with a pod if it doesn't satisfy the spread constraint. - DoNotSchedule (default) tells the scheduler not to schedule it. - ScheduleAnyway tells the scheduler to schedule the pod in any location,
                              but giving higher precedence to topologies that would help reduce the
                              skew.
                            A constraint is considered "Unsatisfiable" for an incoming pod if and only if every possible node assignment for that pod would violate "MaxSkew" on some topology. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 3/1/1: | zone1 | zone2 | zone3 | | P P P |   P   |   P   | If WhenUnsatisfiable is set to DoNotSchedule, incoming pod can only be scheduled to zone2(zone3) to become 3/2/1(3/1/2) as ActualSkew(2-1) on zone2(zone3) satisfies MaxSkew(1). In other words, the cluster can still be imbalanced, but scheduler won't make it *more* imbalanced. It's a required field.
                          type: string
                      required:
                      - maxSkew
                      - topologyKey
                      - whenUnsatisfiable
                      type: object
                    nullable: true
                    type: array
                type: object
              removedCacheRetention:
                description: 'For how long a persistent cache keeps its entries after it has left the spec. Omitted: 168h, which is a week.'
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
              sidecar:
                description: Defaults for the sidecars of pods that are created from now on.
                nullable: true
                properties:
                  otlpEndpoint:
                    description: |-
                      The OTLP/gRPC port of an OpenTelemetry collector, such as `http://collector.tracing:4317`. Sidecars export a span for each
                      call that has a sampled trace context. Omitted: no spans. A change applies to new pods.
                    maxLength: 300
                    nullable: true
                    pattern: ^http://([a-zA-Z0-9]([-a-zA-Z0-9.]*[a-zA-Z0-9.])?|\[[0-9a-fA-F:]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4})$
                    type: string
                  resources:
                    description: |-
                      Of these, cpu and memory count. They take the place of the operator's defaults, and a pod's annotations take
                      theirs.
                    nullable: true
                    properties:
                      limits:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[mkMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        description: 'By resource, such as memory: 1Gi.'
                        maxProperties: 16
                        type: object
                      requests:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+([.][0-9]+)?([KMGT]i|[mkMGT]|[eE][0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        description: 'By resource, such as cpu: 500m.'
                        maxProperties: 16
                        type: object
                    type: object
                  slowCall:
                    description: 'Sidecars log the calls that take this long, or none with None. Omitted: 250ms. A change applies to new pods.'
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 90s, or None
                      rule: self == 'None' || self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
                type: object
              spareTimeout:
                description: |-
                  For how long a rollout waits for a machine to take a stripe's spare mirror, before it goes on without one.
                  Omitted: 1m.
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1ms to 876000h, such as 90s or 1h30m (a day is 24h)
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
              storage:
                description: |-
                  Gives each member a volume, for caches with persistence or overflow. Omitted: memory only. Cannot be added or
                  removed later.
                nullable: true
                properties:
                  adopt:
                    default: false
                    description: |-
                      Lets a new cluster start from the volumes that an earlier one of its name has left. Without it, such volumes
                      keep the cluster from starting.
                    type: boolean
                  className:
                    description: 'The name of a StorageClass. Omitted: the default one. Cannot be changed.'
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  engine:
                    default: Fjall
                    description: What keeps the entries on the volume. Cannot be changed.
                    enum:
                    - Fjall
                    - Sqlite
                    type: string
                  size:
                    description: |-
                      The size of each member's volume, from 512Mi. Entries may take half of it, less 128Mi. It can be raised if the
                      class allows expansion.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a size from 512Mi to 64Ti, such as 10Gi
                      rule: string(self).matches('^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$') && quantity(string(self)).compareTo(quantity('512Mi')) >= 0 && quantity(string(self)).compareTo(quantity('64Ti')) <= 0
                  whenDeleted:
                    default: Retain
                    description: What becomes of the volumes when the CacheCluster is deleted.
                    enum:
                    - Retain
                    - Delete
                    type: string
                required:
                - size
                type: object
                x-kubernetes-validations:
                - message: 'size cannot be lowered: Kubernetes does not shrink volumes'
                  rule: quantity(string(self.size)).compareTo(quantity(string(oldSelf.size))) >= 0
                - message: className cannot be changed; export the caches, and import them into a new cluster
                  rule: has(self.className) == has(oldSelf.className) && (!has(self.className) || self.className == oldSelf.className)
                - message: engine cannot be changed; export the caches, and import them into a new cluster
                  rule: self.engine == oldSelf.engine
              stripes:
                default: 1
                description: |-
                  How many parts the keys are divided into, from 1 to 128. Each stripe has one active member and its mirrors.
                  A change moves keys between the stripes while they serve.
                format: int32
                maximum: 128.0
                minimum: 1.0
                type: integer
              tls:
                default:
                  certificateLifetime: 2160h
                description: The certificates of the mutual TLS between sidecars, members and the operator.
                properties:
                  caSecret:
                    description: |-
                      A Secret in this namespace with the tls.crt and tls.key of an authority that is to sign the certificates.
                      Omitted: the cluster has an authority of its own.
                    maxLength: 253
                    nullable: true
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  certificateLifetime:
                    default: 2160h
                    description: How long a certificate is valid, from 1h to 8760h. It is renewed after a third of that.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1h to 8760h
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1h') && duration(self) <= duration('8760h')
                type: object
              transactionTimeout:
                default: 15s
                description: |-
                  How long a transaction may take until it commits or is prepared, from 1s to 1h. A transaction may set its own.
                  An app that dies keeps its soft locks for this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 1h
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('1h')
            type: object
            x-kubernetes-validations:
            - message: pod.resources.limits.memory must be at least 17/16 of memory plus 96Mi, or 256Mi with storage; leave it out to have it derived
              rule: '!has(self.pod) || !has(self.pod.resources) || !has(self.pod.resources.limits) || !(''memory'' in self.pod.resources.limits) || quantity(string(self.pod.resources.limits[''memory''])).asApproximateFloat() >= quantity(string(self.memory)).asApproximateFloat() * 1.0625 + (has(self.storage) ? 268435456.0 : 100663296.0)'
            - message: storage cannot be added to or taken from a cluster that exists; export the caches, and import them into a new one
              rule: has(self.storage) == has(oldSelf.storage)
            - message: a cache with persistence or overflow needs storage
              rule: has(self.storage) || self.caches.all(cache, cache.persistence == 'None' && !cache.overflow)
            - message: a cacheTemplate with persistence or overflow needs storage
              rule: has(self.storage) || !has(self.cacheTemplate) || (self.cacheTemplate.persistence == 'None' && !self.cacheTemplate.overflow)
            - message: a cache's minMirrors cannot be above mirrors
              rule: self.caches.all(cache, !has(cache.minMirrors) || cache.minMirrors <= self.mirrors)
            - message: cacheTemplate.minMirrors cannot be above mirrors
              rule: '!has(self.cacheTemplate) || !has(self.cacheTemplate.minMirrors) || self.cacheTemplate.minMirrors <= self.mirrors'
          status:
            description: The state of the cluster, as the operator last saw it.
            nullable: true
            properties:
              conditions:
                default: []
                description: |-
                  Ready: the spec is in effect and every member is in sync. Available: every stripe has a running active.
                  FailoverReady: every member in sync reaches the operator. DataLost: within the last day, a stripe started empty, or came back from a disk without some of its caches. DisksHealthy, with storage: no
                  member reports a disk that is full, failing or damaged.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              featureLevel:
                default: 0
                description: What every member must support. It rises when the spec needs that, and never falls.
                format: int32
                maximum: 2147483647.0
                minimum: -2147483648.0
                type: integer
              image:
                description: The image that the members run, or ran before the rollout under way. New sidecars get it.
                nullable: true
                type: string
              imageFeatureLevel:
                description: The highest feature level that this image supports, as its members report.
                format: int32
                maximum: 2147483647.0
                minimum: -2147483648.0
                nullable: true
                type: integer
              inSync:
                default: ''
                description: How many members are in sync, out of how many there should be.
                type: string
              observedGeneration:
                default: 0
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              refusedImage:
                description: The spec's image, if it has turned out to be below the feature level. The members stay on status.image.
                nullable: true
                type: string
              resharding:
                description: Set while the number of stripes is being changed.
                nullable: true
                properties:
                  slotsLeft:
                    description: The slots that have yet to move, out of 4096.
                    format: int32
                    maximum: 2147483647.0
                    minimum: -2147483648.0
                    type: integer
                  slotsMoved:
                    description: Since that number was last changed.
                    format: int32
                    maximum: 2147483647.0
                    minimum: -2147483648.0
                    type: integer
                  stripes:
                    description: How many stripes there are to be.
                    format: int32
                    maximum: 2147483647.0
                    minimum: -2147483648.0
                    type: integer
                required:
                - slotsLeft
                - slotsMoved
                - stripes
                type: object
              retainedCaches:
                description: The persistent caches that have left the spec, and still have their entries.
                items:
                  properties:
                    name:
                      description: Its name in the spec. Adding that again brings the entries back.
                      type: string
                    retainedAs:
                      description: The name under which it can be exported or destroyed.
                      type: string
                    until:
                      description: When its entries are deleted, in RFC 3339.
                      type: string
                  required:
                  - name
                  - retainedAs
                  - until
                  type: object
                type: array
              selector:
                default: ''
                description: Selects the members' pods, for an autoscaler.
                type: string
              stripeCount:
                default: 0
                description: How many stripes there are, those that are being filled or emptied included.
                format: int32
                maximum: 2147483647.0
                minimum: -2147483648.0
                type: integer
              stripes:
                default: []
                description: The stripes, in order.
                items:
                  properties:
                    active:
                      description: The pod that serves the stripe. Omitted while there is none.
                      nullable: true
                      type: string
                    epoch:
                      description: Rises with every change of active, and every move of slots.
                      format: int64
                      type: integer
                    generation:
                      description: 1 at first. Rises each time the stripe has lost every copy and started empty.
                      format: int64
                      type: integer
                    mirrorsInSync:
                      default: []
                      description: The pods that hold every acknowledged write, and may be promoted.
                      items:
                        type: string
                      type: array
                    name:
                      description: The name of the stripe's StatefulSet.
                      type: string
                    pods:
                      default: []
                      description: |-
                        Where the active and those mirrors run. A lost topology record is not rebuilt while one of these pods may be
                        running unheard.
                      items:
                        properties:
                          name:
                            description: The pod's name.
                            type: string
                          node:
                            description: The Node that the pod is on.
                            type: string
                          uid:
                            description: The pod's UID.
                            type: string
                        required:
                        - name
                        - node
                        - uid
                        type: object
                      type: array
                    slots:
                      default: 0
                      description: How many of the 4096 slots it has.
                      format: int32
                      maximum: 2147483647.0
                      minimum: -2147483648.0
                      type: integer
                  required:
                  - epoch
                  - generation
                  - name
                  type: object
                type: array
            type: object
        title: CacheCluster
        type: object
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.stripes
        statusReplicasPath: .status.stripeCount
      status: {}
