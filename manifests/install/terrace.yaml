# Generated from manifests/chart by `make manifests`.
---
# A drain must leave a replica: the members that it evicts need one to hand over.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: terrace-operator
  namespace: "terrace-system"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: terrace-operator

---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: terrace-operator
  namespace: "terrace-system"

---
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
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A distributed cache. Pods labelled terrace.dev/cluster=<name>
          reach it through a sidecar on localhost.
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
                name: default
                nearCache:
                  memory: 16Mi
                nonstop:
                  behavior: Exception
                  readTimeout: 5s
                  writeTimeout: 5s
              connectTimeout: 150s
              lease: 2s
              lockLease: 15s
              memory: 256Mi
              mirrors: 1
              stripes: 1
            description: The size of the cluster, and the caches that it holds.
            properties:
              caches:
                default:
                - consistency: Eventual
                  eviction: S3Fifo
                  name: default
                  nearCache:
                    memory: 16Mi
                  nonstop:
                    behavior: Exception
                    readTimeout: 5s
                    writeTimeout: 5s
                description: The caches, which share the memory. Removing one deletes
                  its entries.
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
                        What happens when the memory is full. S3Fifo: entries that are seldom used make room. None: no entry of this
                        cache is evicted, and a write that does not fit fails.
                      enum:
                      - S3Fifo
                      - None
                      type: string
                    name:
                      description: 'What apps call the cache: up to 128 letters, digits,
                        dots, dashes and underscores.'
                      maxLength: 128
                      pattern: ^[A-Za-z0-9][-A-Za-z0-9._]*$
                      type: string
                    nearCache:
                      default:
                        memory: 16Mi
                      description: The copies that each sidecar keeps of what it has
                        read.
                      properties:
                        memory:
                          default: 16Mi
                          description: The memory for them in each sidecar, up to
                            16Gi. 0 turns the near cache off.
                          maxLength: 32
                          nullable: true
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: must be a size from 0 to 16Gi, such as 64Mi
                            rule: string(self).matches('^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$')
                              && quantity(string(self)).compareTo(quantity('0')) >=
                              0 && quantity(string(self)).compareTo(quantity('16Gi'))
                              <= 0
                      type: object
                    nonstop:
                      default:
                        behavior: Exception
                        readTimeout: 5s
                        writeTimeout: 5s
                      description: What happens to calls for a stripe that does not
                        answer.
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
                          description: How long a read may take before it fails. Below
                            2s, a failover can make reads fail.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1ms to 876000h, such
                              as 90s or 1h30m (a day is 24h)
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$')
                              && duration(self) >= duration('1ms') && duration(self)
                              <= duration('876000h')
                        writeTimeout:
                          default: 5s
                          description: |-
                            How long a write may take before it fails. Unless it is a second above the lease, a failover
                            or a dead sidecar can make writes fail.
                          maxLength: 32
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 1ms to 876000h, such
                              as 90s or 1h30m (a day is 24h)
                            rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$')
                              && duration(self) >= duration('1ms') && duration(self)
                              <= duration('876000h')
                      type: object
                    timeToIdle:
                      description: |-
                        How long an entry lives without being read or written, such as 30m. Omitted: no limit. A put may set its own.
                        A change applies to later writes.
                      maxLength: 32
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1ms to 876000h, such as 90s
                          or 1h30m (a day is 24h)
                        rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$')
                          && duration(self) >= duration('1ms') && duration(self) <=
                          duration('876000h')
                    timeToLive:
                      description: |-
                        How long an entry lives after it is written, such as 1h30m. Omitted: no limit. A put may set its own. A
                        change applies to later writes.
                      maxLength: 32
                      nullable: true
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1ms to 876000h, such as 90s
                          or 1h30m (a day is 24h)
                        rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$')
                          && duration(self) >= duration('1ms') && duration(self) <=
                          duration('876000h')
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: 'nonstop.behavior Noop and LocalReads evict the keys
                      whose writes they drop, which eviction: None forbids'
                    rule: self.eviction != 'None' || !(self.nonstop.behavior in ['Noop',
                      'LocalReads'])
                maxItems: 64
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              connectTimeout:
                default: 150s
                description: 'For how long a starting sidecar holds back its app while
                  the cluster is still being created. None: no limit.'
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration such as 90s, or None
                  rule: self == 'None' || self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$')
                    && duration(self) >= duration('1ms') && duration(self) <= duration('876000h')
              lease:
                default: 2s
                description: |-
                  For how long a sidecar may answer from its near cache without hearing from a stripe, from 500ms to 1m. A
                  sidecar that dies holds up Strong writes of the keys that it has read for this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 500ms to 1m
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') &&
                    duration(self) >= duration('500ms') && duration(self) <= duration('1m')
              lockLease:
                default: 15s
                description: |-
                  For how long a lock outlives the last keep-alive of its holder, from 1s to 1h. A lock may ask for less. A
                  stripe that has lost every copy grants no lock for this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 1h
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h))+$') &&
                    duration(self) >= duration('1s') && duration(self) <= duration('1h')
              memory:
                default: 256Mi
                description: |-
                  The memory that each member has for data, from 16Mi to 64Gi. The container's limit is derived from it, so a
                  change restarts the members one by one.
                maxLength: 32
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: must be a size from 16Mi to 64Gi, such as 512Mi
                  rule: string(self).matches('^[0-9]+([.][0-9]+)?([KMGT]i|[kMGT]|[eE][0-9]{1,2})?$')
                    && quantity(string(self)).compareTo(quantity('16Mi')) >= 0 &&
                    quantity(string(self)).compareTo(quantity('64Gi')) <= 0
              mirrors:
                default: 1
                description: |-
                  How many further copies of each stripe there are, from 0 to 4. With 0, losing or restarting a pod loses its
                  entries.
                format: int32
                maximum: 4
                minimum: 0
                type: integer
              stripes:
                default: 1
                description: |-
                  How many parts the keys are divided into, from 1 to 128. Each stripe has one active member and its mirrors.
                  Cannot be changed.
                format: int32
                maximum: 128
                minimum: 1
                type: integer
                x-kubernetes-validations:
                - message: cannot be changed once the cluster exists
                  rule: self == oldSelf
            type: object
            x-kubernetes-validations:
            - message: 'memory cannot change with mirrors: 0, because the restart
                would lose every entry; add a mirror first'
              rule: self.mirrors > 0 || self.memory == oldSelf.memory
          status:
            description: The state of the cluster, as the operator last saw it.
            nullable: true
            properties:
              conditions:
                default: []
                description: |-
                  Ready: the spec is in effect and every member is in sync. Available: every stripe has a running active.
                  DataLost: a stripe lost every copy and started empty within the last day.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
              inSync:
                default: ""
                description: How many members are in sync, out of how many there should
                  be.
                type: string
              observedGeneration:
                default: 0
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              stripes:
                default: []
                description: The stripes, in order.
                items:
                  properties:
                    active:
                      description: The pod that serves the stripe. Omitted while there
                        is none.
                      nullable: true
                      type: string
                    epoch:
                      description: Rises with every change of active.
                      format: int64
                      type: integer
                    generation:
                      description: 1 at first. Rises each time the stripe has lost
                        every copy and started empty.
                      format: int64
                      type: integer
                    mirrorsInSync:
                      default: []
                      description: The pods that hold every acknowledged write, and
                        may be promoted.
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
      status: {}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: terrace-operator
rules:
  - apiGroups: [terrace.dev]
    resources: [cacheclusters]
    verbs: [get, list, watch, patch]
  - apiGroups: [terrace.dev]
    resources: [cacheclusters/status]
    verbs: [patch]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, patch]
  # The topology records.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update]
  # It rolls members, and annotates pods so that the kubelet refreshes their certificates.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, patch, delete]
  # Certificates, and the copy of the operator's image pull secrets.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # A deleted or out-of-service Node proves that its members are gone.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [terrace-webhook]
    verbs: [get, update]
  # Kubelets' heartbeats. Not a Role in kube-node-lease, which some providers close to users.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get]

---
# Whoever may edit a namespace may run caches in it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: terrace-edit
  labels:
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [terrace.dev]
    resources: [cacheclusters]
    verbs: [create, update, patch, delete, deletecollection]

---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: terrace-view
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [terrace.dev]
    resources: [cacheclusters]
    verbs: [get, list, watch]

---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: terrace-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: terrace-operator}
subjects:
  - {kind: ServiceAccount, name: terrace-operator, namespace: "terrace-system"}

---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: terrace-operator
  namespace: "terrace-system"
rules:
  # The operator's image pull secrets, and the webhook's certificate.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [terrace-webhook]
    verbs: [update]
  # Leader election.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [terrace-operator]
    verbs: [patch]

---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: terrace-operator
  namespace: "terrace-system"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: terrace-operator}
subjects:
  - {kind: ServiceAccount, name: terrace-operator, namespace: "terrace-system"}

---
# Members look up every replica here, and ask each at its own address.
apiVersion: v1
kind: Service
metadata:
  name: terrace-arbiter
  namespace: "terrace-system"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: terrace-operator
  ports:
    - {name: arbiter, port: 7440}

---
apiVersion: v1
kind: Service
metadata:
  name: terrace-webhook
  namespace: "terrace-system"
spec:
  selector:
    app.kubernetes.io/name: terrace-operator
  ports:
    - {name: webhook, port: 443, targetPort: webhook}

---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: terrace-operator
  namespace: "terrace-system"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: terrace-operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: terrace-operator
    spec:
      serviceAccountName: terrace-operator
      enableServiceLinks: false
      # Members and sidecars inherit these, the image and its pull policy.
      imagePullSecrets: []
      # One machine must not take both arbiters with it.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: terrace-operator
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: terrace-operator
      containers:
        - name: operator
          image: terrace:dev
          command: [terrace-operator]
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: TERRACE_LOG, value: info}
            - {name: TERRACE_WEBHOOK_CONFIGURATION, value: terrace-webhook}
          ports:
            - {name: terrace-metrics, containerPort: 7422}
            - {name: arbiter, containerPort: 7440}
            - {name: webhook, containerPort: 8443}
          readinessProbe:
            httpGet: {path: /readyz, port: terrace-metrics}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: terrace-metrics}
            timeoutSeconds: 5
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 64Mi
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}

---
# The operator fills in the caBundle.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: terrace-webhook
webhooks:
  - name: sidecar.terrace.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 5
    # A labelled pod never starts without its sidecar. No other pod depends on the operator.
    failurePolicy: Fail
    objectSelector:
      matchExpressions:
        - {key: terrace.dev/cluster, operator: Exists}
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
    clientConfig:
      service: {namespace: "terrace-system", name: terrace-webhook, path: /inject}
