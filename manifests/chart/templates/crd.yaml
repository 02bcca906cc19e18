{{- /* Not in crds/, which Helm never upgrades. Kept on uninstall, because deleting it deletes every cache. */}}
{{- if .Values.crd.install }}
{{- $crd := .Files.Get "files/cachecluster.yaml" | fromYaml }}
{{- $_ := merge $crd.metadata (dict "annotations" (dict "helm.sh/resource-policy" "keep")) }}
{{- toYaml $crd }}
{{- end }}
