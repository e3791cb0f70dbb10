{{- $monitoring := .Values.monitoring }}
{{- if $monitoring.serviceMonitor.enabled }}
{{- range $component := list "coordinator" "shard" }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "yoredb.metadata" (dict "root" $ "component" $component "labels" $monitoring.serviceMonitor.labels) | nindent 2 }}
spec:
  {{- /* The headless service, which lists each pod once, ready or not. */}}
  selector:
    matchLabels:
      {{- include "yoredb.selector" (dict "root" $ "component" $component) | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ $monitoring.serviceMonitor.interval }}
      {{- if and (eq $component "coordinator") $.Values.tls.clientSecretName }}
      scheme: https
      tlsConfig:
        serverName: {{ include "yoredb.clientHost" $ }}
        ca:
          secret: {name: {{ quote $.Values.tls.clientSecretName }}, key: ca.crt}
      {{- end }}
      relabelings:
        {{- /* The dashboard and the alerts look for "yoredb" in the job, whatever the release is called. */}}
        - {action: replace, targetLabel: job, replacement: yoredb-{{ $component }}}
        {{- /* A pod keeps its name, though not its address. */}}
        - {action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name]}
{{- end }}
{{- end }}
{{- if $monitoring.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "yoredb.metadata" (dict "root" . "component" "alerts" "labels" $monitoring.prometheusRule.labels) | nindent 2 }}
spec:
  {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "yoredb.metadata" (dict "root" . "component" "dashboard" "labels" $monitoring.dashboard.labels) | nindent 2 }}
data:
  yoredb.json: {{ .Files.Get "monitoring/dashboard.json" | toJson }}
{{- end }}
