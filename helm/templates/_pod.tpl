{{/* What every pod and container of the chart has. */}}

{{- define "yoredb.podBasics" -}}
automountServiceAccountToken: false
{{- /* A service named yoredb would set variables that begin with YOREDB_, as those of our flags do. */}}
enableServiceLinks: false
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- end }}

{{/* Takes root, resources and, unless it is YoreDB's, image. */}}
{{- define "yoredb.containerBasics" -}}
{{- $image := .image | default .root.Values.image -}}
image: {{ printf "%s:%s" $image.repository ($image.tag | default .root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
resources:
  {{- toYaml .resources | nindent 2 }}
{{- end }}

{{/*
A "file set" is a dict of name, either secret or configMap, and keys. Its keys appear in /etc/yoredb/NAME. None is
mounted by subPath, which would hide a renewed certificate.
*/}}
{{- define "yoredb.volumes" -}}
- name: tmp
  emptyDir: {}
{{- range . }}
- name: {{ .name }}
  {{- if .secret }}
  secret:
    secretName: {{ .secret | quote }}
    {{- /* 0440: the pod reads it through its fsGroup. */}}
    defaultMode: 288
  {{- else }}
  configMap:
    name: {{ .configMap }}
  {{- end }}
    items:
      {{- range .keys }}
      - {key: {{ . }}, path: {{ . }}}
      {{- end }}
{{- end }}
{{- end }}

{{- define "yoredb.volumeMounts" -}}
- {name: tmp, mountPath: /tmp}
{{- range . }}
- {name: {{ .name }}, mountPath: /etc/yoredb/{{ .name }}, readOnly: true}
{{- end }}
{{- end }}

{{/* The spec of a pod that runs one program as the admin. Takes root, program, args and resources. */}}
{{- define "yoredb.clientPod" -}}
{{- $files := list -}}
{{- with .root.Values.tls.clientSecretName }}
{{- $files = list (dict "name" "tls" "secret" . "keys" (list "ca.crt")) }}
{{- end -}}
{{ include "yoredb.podBasics" .root }}
restartPolicy: Never
containers:
  - name: {{ .program }}
    {{- include "yoredb.containerBasics" . | nindent 4 }}
    command: [{{ .program }}]
    args:
      {{- toYaml .args | nindent 6 }}
    env:
      - name: YOREDB_URL
        value: {{ include "yoredb.clientScheme" .root }}://{{ include "yoredb.clientHost" .root }}:7474
      - {name: YOREDB_USER, value: admin}
      - name: YOREDB_PASSWORD
        valueFrom:
          secretKeyRef: {name: {{ include "yoredb.authSecret" .root | quote }}, key: admin-password}
      {{- if $files }}
      - {name: YOREDB_CA_CERT, value: /etc/yoredb/tls/ca.crt}
      {{- end }}
      {{- with .env }}
      {{- toYaml . | nindent 6 }}
      {{- end }}
    volumeMounts:
      {{- include "yoredb.volumeMounts" $files | nindent 6 }}
volumes:
  {{- include "yoredb.volumes" $files | nindent 2 }}
{{- end }}
