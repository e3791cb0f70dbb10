{{- if not .Values.auth.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "yoredb.authSecret" .)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "yoredb.metadata" (dict "root" . "component" "auth") | nindent 2 }}
  annotations:
    {{- /* The volumes outlive the release, and so must the password of the admin on them. */}}
    helm.sh/resource-policy: keep
type: Opaque
data:
  {{- range $key, $given := dict "admin-password" .Values.auth.adminPassword "cluster-secret" .Values.auth.clusterSecret }}
  {{ $key }}: {{ b64enc $given | default (get $kept $key) | default (randAlphaNum 32 | b64enc) | quote }}
  {{- end }}
{{- end }}
