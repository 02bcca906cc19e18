{{/* Ends the names that a release in another namespace could also claim. */}}
{{- define "terrace.suffix" -}}
{{- if ne .Release.Namespace "terrace-system" }}-{{ .Release.Namespace }}{{ end -}}
{{- end }}

{{/* What the operator may do wherever it serves caches. */}}
{{- define "terrace.namespacedRules" -}}
- apiGroups: [terrace.dev]
  resources: [cacheclusters]
  verbs: [get, list, watch, patch]
- apiGroups: [terrace.dev]
  resources: [cacheclusters/status]
  verbs: [patch]
- apiGroups: [apps]
  resources: [statefulsets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [services]
  verbs: [get, list, watch, create, patch]
# It expands the members' volumes, and deletes those of a stripe that it has emptied.
- apiGroups: [""]
  resources: [persistentvolumeclaims]
  verbs: [list, watch, patch, delete]
# The topology records.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update]
# It rolls members, and annotates pods so that the kubelet refreshes their certificates.
- apiGroups: [""]
  resources: [pods]
  verbs: [get, list, watch, patch, delete]
- apiGroups: [""]
  resources: [pods/eviction]
  verbs: [create]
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
{{- end }}
