{{/* What coordinators and shards share. Each takes a part. */}}

{{- define "yoredb.nodeArgs" -}}
- {{ .component }}
{{- /* A volume's root may hold lost+found, and a data directory must start empty. */}}
- --data=/var/lib/yoredb/data
- --http=0.0.0.0:7474
- --rpc=0.0.0.0:7400
- --advertise=$(POD_NAME).{{ include "yoredb.domain" . }}:7400
{{- end }}

{{- define "yoredb.coordinators" -}}
{{ include "yoredb.members" (dict "root" .root "component" "coordinator" "port" 7400) }}
{{- end }}

{{- define "yoredb.nodeEnv" -}}
- name: YOREDB_MEMORY_LIMIT
  valueFrom:
    resourceFieldRef: {resource: limits.memory, divisor: "1"}
- {name: YOREDB_LOG, value: {{ .root.Values.log.level }}}
- {name: YOREDB_LOG_FORMAT, value: {{ .root.Values.log.format }}}
- {name: YOREDB_CLUSTER_SECRET_FILE, value: /etc/yoredb/auth/cluster-secret}
{{- if .root.Values.tls.nodeSecretName }}
- {name: YOREDB_RPC_CA, value: /etc/yoredb/rpc/ca.crt}
- {name: YOREDB_RPC_CERT, value: /etc/yoredb/rpc/tls.crt}
- {name: YOREDB_RPC_KEY, value: /etc/yoredb/rpc/tls.key}
{{- end }}
{{- end }}

{{/*
Takes the scheme. Only readiness depends on the rest of the cluster: restarting a replica that waits for a quorum, or
that loads its checkpoint, would not help it.
*/}}
{{- define "yoredb.nodeProbes" -}}
startupProbe:
  httpGet: {path: /health/live, port: http, scheme: {{ . }}}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 150
livenessProbe:
  httpGet: {path: /health/live, port: http, scheme: {{ . }}}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /health/ready, port: http, scheme: {{ . }}}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 3
{{- end }}
