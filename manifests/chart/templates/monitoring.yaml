{{- $labels := .Values.monitoring.labels | default dict }}
{{- if .Values.monitoring.podMonitor }}
{{- range .Files.Get "files/podmonitor.yaml" | splitList "\n---\n" }}
{{- $monitor := fromYaml . }}
{{- $_ := set $monitor.metadata "namespace" $.Release.Namespace }}
{{- with $labels }}
{{- $_ := set $monitor.metadata "labels" . }}
{{- end }}
{{- /* Two releases must not scrape each other's pods, which would count everything twice. */}}
{{- with $.Values.watchNamespaces }}
{{- $namespaces := eq $monitor.metadata.name "terrace-operator" | ternary (list $.Release.Namespace) . }}
{{- $_ := set $monitor.spec "namespaceSelector" (dict "matchNames" $namespaces) }}
{{- end }}
---
{{ toYaml $monitor }}
{{- end }}
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: terrace
  namespace: {{ quote .Release.Namespace }}
  {{- with $labels }}
  labels:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- .Files.Get "files/alerts.yaml" | trim | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: terrace-dashboard
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- merge (dict) $labels (dict "grafana_dashboard" "1") | toYaml | nindent 4 }}
data:
  terrace.json: |
    {{- .Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
