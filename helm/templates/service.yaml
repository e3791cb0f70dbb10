apiVersion: v1
kind: Service
metadata:
  {{- include "yoredb.metadata" (dict "root" . "component" "clients" "name" (include "yoredb.fullname" .)) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "yoredb.selector" (dict "root" . "component" "coordinator") | nindent 4 }}
  ports:
    - {name: http, port: 7474, targetPort: http, appProtocol: {{ include "yoredb.clientScheme" . }}}
    {{- if .Values.bolt.enabled }}
    - {name: bolt, port: 7687, targetPort: bolt}
    {{- end }}
