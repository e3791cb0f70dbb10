{{- /*
The shape of the cluster. Coordinators read the number of shards from here, so that it is in no pod template. An
upgrade is compared with the rest, and refused if it would cost a group its quorum or its data.
*/ -}}
{{- $part := dict "root" . "component" "shape" }}
{{- $values := .Values }}
{{- $isBundled := eq $values.history.mode "bundled" }}
{{- with (lookup "v1" "ConfigMap" .Release.Namespace (include "yoredb.name" $part)).data }}
{{- $was := . }}
{{- $wasBundled := eq $was.history "bundled" }}
{{- if and (ne $was.history $values.history.mode) (ne $was.history "embedded") }}
{{- fail (printf "history.mode must stay %s: history cannot be moved out of its TiKV." $was.history) }}
{{- end }}
{{- range $component := concat (list "coordinator" "shard") (ternary (list "pd") list $wasBundled) }}
{{- $replicas := get $was (printf "%s-replicas" $component) }}
{{- if ne (int $replicas) (int (get $values $component).replicas) }}
{{- fail (printf "%s.replicas must stay %s, the number that the group was founded with." $component $replicas) }}
{{- end }}
{{- end }}
{{- range $shard := untilStep (int $values.shard.count) (int $was.shards) 1 }}
{{- if not (has (toString $shard) (toStrings $values.shard.drained)) }}
{{- fail (printf "shard.count must be at least %d: run `yoredb admin drain-shard %d` first, and then name it in shard.drained." (add1 $shard) $shard) }}
{{- end }}
{{- end }}
{{- end }}
{{- range $shard := $values.shard.drained }}
{{- if lt (int $shard) (int $values.shard.count) }}
{{- fail (printf "shard %d is in shard.drained and within shard.count. To use it again, delete its volume claims and take it off that list." (int $shard)) }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "yoredb.metadata" $part | nindent 2 }}
data:
  shards: {{ int $values.shard.count | quote }}
  shard-replicas: {{ int $values.shard.replicas | quote }}
  coordinator-replicas: {{ int $values.coordinator.replicas | quote }}
  history: {{ $values.history.mode }}
  {{- if $isBundled }}
  pd-replicas: {{ int $values.pd.replicas | quote }}
  {{- end }}
