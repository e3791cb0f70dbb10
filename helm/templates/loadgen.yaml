{{- if .Values.loadgen.enabled }}
{{- $part := dict "root" . "component" "loadgen" }}
{{- /* A Job cannot be changed, so each revision has its own. */}}
{{- $_ := set $part "name" (printf "%s-%d" (include "yoredb.name" $part) .Release.Revision) }}
{{- /* It starts with the cluster, whose images may still be on their way. */}}
{{- $env := list (dict "name" "YOREDB_RECOVERY_TIMEOUT" "value" "10m") }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "yoredb.metadata" $part | nindent 2 }}
spec:
  {{- /* A second try could hide an anomaly that the first has found. */}}
  backoffLimit: 0
  template:
    metadata:
      labels:
        {{- include "yoredb.selector" $part | nindent 8 }}
    spec:
      {{- include "yoredb.clientPod" (dict "root" . "program" "yoredb-loadgen" "args" .Values.loadgen.args "env" $env "resources" .Values.loadgen.resources) | nindent 6 }}
{{- end }}
