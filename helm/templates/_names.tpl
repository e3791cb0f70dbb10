{{/* Names, labels and addresses. A "part" is a dict of root, component and, for one shard, shard. */}}

{{/* A StatefulSet's name has at most 52 characters, and "-coordinator" takes twelve. */}}
{{- define "yoredb.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-yoredb" .Release.Name) (contains "yoredb" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 40 | trimSuffix "-" -}}
{{- end }}

{{- define "yoredb.name" -}}
{{ include "yoredb.fullname" .root }}-{{ .component }}{{ if hasKey . "shard" }}-{{ .shard }}{{ end }}
{{- end }}

{{- define "yoredb.authSecret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-auth" (include "yoredb.fullname" .)) }}
{{- end }}

{{- define "yoredb.releaseSelector" -}}
app.kubernetes.io/name: yoredb
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "yoredb.selector" -}}
{{ include "yoredb.releaseSelector" .root }}
app.kubernetes.io/component: {{ .component }}
{{- if hasKey . "shard" }}
yoredb/shard: {{ .shard | quote }}
{{- end }}
{{- end }}

{{/* A label selector for this release's objects of any of .components. */}}
{{- define "yoredb.anyOf" -}}
matchLabels:
  {{- include "yoredb.releaseSelector" .root | nindent 2 }}
matchExpressions:
  - key: app.kubernetes.io/component
    operator: In
    values: [{{ join ", " .components }}]
{{- end }}

{{/* The metadata of a part, which may also have a name and further labels. */}}
{{- define "yoredb.metadata" -}}
name: {{ .name | default (include "yoredb.name" .) }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "yoredb.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
  helm.sh/chart: {{ printf "%s-%s" .root.Chart.Name .root.Chart.Version | replace "+" "_" }}
  {{- with .labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/*
The domain of a component's pods. All shards share one, so one wildcard certificate covers those that come later.
The kubelet fills in the namespace, so the rendered manifests work in any.
*/}}
{{- define "yoredb.domain" -}}
{{ include "yoredb.fullname" .root }}-{{ .component }}.$(POD_NAMESPACE).svc.{{ .root.Values.clusterDomain }}
{{- end }}

{{/* Every pod of a component, as HOST:PORT,HOST:PORT. */}}
{{- define "yoredb.members" -}}
{{- range $ordinal := until (int (get .root.Values .component).replicas) -}}
{{ if $ordinal }},{{ end }}{{ include "yoredb.name" $ }}-{{ $ordinal }}.{{ include "yoredb.domain" $ }}:{{ $.port }}
{{- end -}}
{{- end }}

{{- define "yoredb.clientHost" -}}
{{ include "yoredb.fullname" . }}.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{- define "yoredb.clientScheme" -}}
{{ if .Values.tls.clientSecretName }}https{{ else }}http{{ end }}
{{- end }}
