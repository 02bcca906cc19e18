apiVersion: v1
kind: Namespace
metadata:
  name: terrace-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: terrace-operator
  namespace: terrace-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: terrace-operator
rules:
  - apiGroups: [terrace.dev]
    resources: [cacheclusters]
    verbs: [get, list, watch]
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
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
  # A deleted or out-of-service Node proves that its members are gone.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # The copy of the operator's image pull secrets beside each cluster.
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [terrace-image-pull]
    verbs: [get, create, patch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [terrace-webhook]
    verbs: [get, update]
  # Kubelets' heartbeats. Not a Role in kube-node-lease, which some providers close to users.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: terrace-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: terrace-operator}
subjects:
  - {kind: ServiceAccount, name: terrace-operator, namespace: terrace-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: terrace-operator
  namespace: terrace-system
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
  namespace: terrace-system
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: terrace-operator}
subjects:
  - {kind: ServiceAccount, name: terrace-operator, namespace: terrace-system}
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
