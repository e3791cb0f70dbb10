{{- /* Logs in through the client service, and runs a read that asks the shards. It changes nothing. */ -}}
{{- $args := list "query" "MATCH (n:HelmTest) RETURN count(n) AS found" }}
{{- $resources := dict "requests" (dict "cpu" "50m" "memory" "64Mi") "limits" (dict "memory" "128Mi") }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "yoredb.metadata" (dict "root" . "component" "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "yoredb.clientPod" (dict "root" . "program" "yoredb" "args" $args "resources" $resources) | nindent 2 }}
