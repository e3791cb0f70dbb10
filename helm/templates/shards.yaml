{{- define "yoredb.shardContainer" -}}
args:
  {{- include "yoredb.nodeArgs" . | nindent 2 }}
  - --join={{ include "yoredb.coordinators" . }}
  - --shard={{ .shard }}
ports:
  - {name: http, containerPort: 7474}
  - {name: rpc, containerPort: 7400}
{{ include "yoredb.nodeProbes" "HTTP" }}
{{- end }}

{{- define "yoredb.tikvSecret" -}}
{{ if eq .Values.history.mode "external" }}{{ .Values.history.external.tlsSecretName }}{{ end }}
{{- end }}

{{- define "yoredb.shardEnv" -}}
{{ include "yoredb.nodeEnv" . }}
{{- if include "yoredb.tikvSecret" .root }}
- {name: YOREDB_TIKV_CA, value: /etc/yoredb/tikv/ca.crt}
- {name: YOREDB_TIKV_CERT, value: /etc/yoredb/tikv/tls.crt}
- {name: YOREDB_TIKV_KEY, value: /etc/yoredb/tikv/tls.key}
{{- end }}
{{- end }}

{{- $files := list (dict "name" "auth" "secret" (include "yoredb.authSecret" .) "keys" (list "cluster-secret")) }}
{{- range $name, $secret := dict "rpc" .Values.tls.nodeSecretName "tikv" (include "yoredb.tikvSecret" .) }}
{{- if $secret }}
{{- $files = append $files (dict "name" $name "secret" $secret "keys" (list "ca.crt" "tls.crt" "tls.key")) }}
{{- end }}
{{- end }}
{{ include "yoredb.headlessService" (dict "root" . "component" "shard" "ports" (dict "http" 7474 "rpc" 7400)) }}
{{- range $shard := until (int .Values.shard.count) }}
---
{{ include "yoredb.group" (dict "root" $ "component" "shard" "shard" $shard "container" "yoredb.shardContainer" "env" "yoredb.shardEnv" "files" $files) }}
{{- end }}
