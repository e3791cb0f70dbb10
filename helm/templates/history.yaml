{{- /* The bundled PD and TiKV. */ -}}

{{- define "yoredb.portProbes" -}}
startupProbe:
  tcpSocket: {port: client}
  periodSeconds: 5
  failureThreshold: 360
livenessProbe:
  tcpSocket: {port: client}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  tcpSocket: {port: client}
  periodSeconds: 5
{{- end }}

{{- define "yoredb.pdContainer" -}}
{{- $domain := include "yoredb.domain" . -}}
{{- $members := list -}}
{{- range $ordinal := until (int .root.Values.pd.replicas) -}}
{{- $pod := printf "%s-%d" (include "yoredb.name" $) $ordinal -}}
{{- $members = append $members (printf "%s=http://%s.%s:2380" $pod $pod $domain) -}}
{{- end -}}
command: [/pd-server]
args:
  - --name=$(POD_NAME)
  - --config=/etc/yoredb/config/pd.toml
  - --data-dir=/var/lib/yoredb/data
  - --client-urls=http://0.0.0.0:2379
  - --advertise-client-urls=http://$(POD_NAME).{{ $domain }}:2379
  - --peer-urls=http://0.0.0.0:2380
  - --advertise-peer-urls=http://$(POD_NAME).{{ $domain }}:2380
  - --initial-cluster={{ join "," $members }}
ports:
  - {name: client, containerPort: 2379}
  - {name: peer, containerPort: 2380}
{{ include "yoredb.portProbes" . }}
{{- end }}

{{- define "yoredb.tikvContainer" -}}
{{- $domain := include "yoredb.domain" . -}}
command: [/tikv-server]
args:
  - --config=/etc/yoredb/config/tikv.toml
  - --data-dir=/var/lib/yoredb/data
  - --addr=0.0.0.0:20160
  - --advertise-addr=$(POD_NAME).{{ $domain }}:20160
  - --status-addr=0.0.0.0:20180
  - --advertise-status-addr=$(POD_NAME).{{ $domain }}:20180
  - --pd-endpoints={{ include "yoredb.members" (dict "root" .root "component" "pd" "port" 2379) }}
ports:
  - {name: client, containerPort: 20160}
  - {name: status, containerPort: 20180}
{{ include "yoredb.portProbes" . }}
{{- end }}

{{- if eq .Values.history.mode "bundled" }}
{{- $config := dict "root" . "component" "history" }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "yoredb.metadata" $config | nindent 2 }}
data:
  {{- toYaml (dict "pd.toml" .Values.pd.config "tikv.toml" .Values.tikv.config) | nindent 2 }}
{{- range $component, $ports := dict "pd" (dict "client" 2379 "peer" 2380) "tikv" (dict "client" 20160 "status" 20180) }}
{{- $files := list (dict "name" "config" "configMap" (include "yoredb.name" $config) "keys" (list (printf "%s.toml" $component))) }}
---
{{ include "yoredb.headlessService" (dict "root" $ "component" $component "ports" $ports) }}
---
{{ include "yoredb.group" (dict "root" $ "component" $component "container" (printf "yoredb.%sContainer" $component) "files" $files) }}
{{- end }}
{{- end }}
