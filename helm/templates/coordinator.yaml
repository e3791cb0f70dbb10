{{- define "yoredb.coordinatorContainer" -}}
{{- $values := .root.Values -}}
args:
  {{- include "yoredb.nodeArgs" . | nindent 2 }}
  - --peers={{ include "yoredb.coordinators" . }}
  - --replicas={{ int $values.shard.replicas }}
  {{- if eq $values.history.mode "bundled" }}
  - --history=tikv://{{ include "yoredb.members" (dict "root" .root "component" "pd" "port" 2379) }}
  {{- else if eq $values.history.mode "external" }}
  - {{ printf "--history=%s" $values.history.external.address | quote }}
  {{- else }}
  - --history=embedded
  {{- end }}
  {{- if $values.bolt.enabled }}
  - --bolt=0.0.0.0:7687
  {{- end }}
ports:
  - {name: http, containerPort: 7474}
  - {name: rpc, containerPort: 7400}
  {{- if $values.bolt.enabled }}
  - {name: bolt, containerPort: 7687}
  {{- end }}
{{ include "yoredb.nodeProbes" (include "yoredb.clientScheme" .root | upper) }}
{{- with $values.shutdown.delaySeconds }}
lifecycle:
  preStop:
    exec:
      command: [sleep, {{ int . | quote }}]
{{- end }}
{{- end }}

{{- define "yoredb.coordinatorEnv" -}}
{{- $values := .root.Values -}}
{{ include "yoredb.nodeEnv" . }}
- name: YOREDB_SHARDS
  valueFrom:
    configMapKeyRef: {name: {{ include "yoredb.fullname" .root }}-shape, key: shards}
- {name: YOREDB_ADMIN_PASSWORD_FILE, value: /etc/yoredb/auth/admin-password}
{{- if $values.tls.clientSecretName }}
- {name: YOREDB_TLS_CERT, value: /etc/yoredb/tls/tls.crt}
- {name: YOREDB_TLS_KEY, value: /etc/yoredb/tls/tls.key}
{{- end }}
{{- range $key, $value := merge (pick $values.history "retention" "gcInterval" "anchorInterval") (pick $values.log "slowQuery") }}
{{- if $value }}
- {name: YOREDB_{{ snakecase $key | upper }}, value: {{ quote $value }}}
{{- end }}
{{- end }}
{{- end }}

{{- $files := list (dict "name" "auth" "secret" (include "yoredb.authSecret" .) "keys" (list "cluster-secret" "admin-password")) }}
{{- with .Values.tls.clientSecretName }}
{{- $files = append $files (dict "name" "tls" "secret" . "keys" (list "tls.crt" "tls.key")) }}
{{- end }}
{{- with .Values.tls.nodeSecretName }}
{{- $files = append $files (dict "name" "rpc" "secret" . "keys" (list "ca.crt" "tls.crt" "tls.key")) }}
{{- end }}
{{ include "yoredb.headlessService" (dict "root" . "component" "coordinator" "ports" (dict "http" 7474 "rpc" 7400)) }}
---
{{ include "yoredb.group" (dict "root" . "component" "coordinator" "container" "yoredb.coordinatorContainer" "env" "yoredb.coordinatorEnv" "files" $files) }}
