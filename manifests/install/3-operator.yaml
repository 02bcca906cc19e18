apiVersion: apps/v1
kind: Deployment
metadata:
  name: terrace-operator
  namespace: terrace-system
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
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 512Mi}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
# Members look up every replica here, and ask each at its own address.
apiVersion: v1
kind: Service
metadata:
  name: terrace-arbiter
  namespace: terrace-system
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
  namespace: terrace-system
spec:
  selector:
    app.kubernetes.io/name: terrace-operator
  ports:
    - {name: webhook, port: 443, targetPort: webhook}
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
      service: {namespace: terrace-system, name: terrace-webhook, path: /inject}
