{{- /* Who may connect to each component. Outgoing connections are not limited. */ -}}

{{/* A peer: this release's pods of any of .components. */}}
{{- define "yoredb.peer" -}}
- podSelector:
    {{- include "yoredb.anyOf" . | nindent 4 }}
{{- end }}

{{- define "yoredb.policy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "yoredb.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "yoredb.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        {{- range .ports }}
        - port: {{ . }}
        {{- end }}
      from:
        {{- include "yoredb.peer" . | nindent 8 }}
{{- end }}

{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
{{- $nodes := list "coordinator" "shard" }}
{{ include "yoredb.policy" (dict "root" . "component" "coordinator" "ports" (list 7400) "components" $nodes) }}
    - ports:
        - port: 7474
        {{- if .Values.bolt.enabled }}
        - port: 7687
        {{- end }}
      {{- with $policy.clients }}
      from:
        {{- include "yoredb.peer" (dict "root" $ "components" (list "loadgen" "test")) | nindent 8 }}
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- with $policy.scrapers }}
    - ports:
        - port: 7474
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
---
{{ include "yoredb.policy" (dict "root" . "component" "shard" "ports" (list 7400) "components" $nodes) }}
    - ports:
        - port: 7474
      {{- with $policy.scrapers }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- if eq .Values.history.mode "bundled" }}
{{- /* They ask for no credentials, so this is all that guards the history. */}}
{{- range $component, $ports := dict "pd" (list 2379 2380) "tikv" (list 20160 20180) }}
---
{{ include "yoredb.policy" (dict "root" $ "component" $component "ports" $ports "components" (list "shard" "pd" "tikv")) }}
{{- end }}
{{- end }}
{{- end }}
