{{/*
A Raft group: its StatefulSet and its disruption budget. Takes a part with:
  container  the template that gives its command, ports and probes
  env        the template that gives its variables, if it has any
  files      its file sets
Its settings are the values under its component's name.

Nothing here may depend on the number of shards, or adding one would restart the others.
*/}}
{{- define "yoredb.group" -}}
{{- $values := .root.Values -}}
{{- $own := get $values .component -}}
{{- $selector := include "yoredb.selector" . -}}
{{- $isStore := eq .component "tikv" -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "yoredb.metadata" . | nindent 2 }}
spec:
  serviceName: {{ include "yoredb.name" (omit . "shard") }}
  replicas: {{ int $own.replicas }}
  {{- /* No replica is ready before its peers have started. */}}
  podManagementPolicy: Parallel
  {{- if $own.image }}
  {{- /* PD's and TiKV's probes do not wait for them to catch up. */}}
  minReadySeconds: 30
  {{- end }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $selector | nindent 8 }}
      {{- $annotations := $own.podAnnotations | default dict | deepCopy }}
      {{- if hasKey $own "config" }}
      {{- $_ := set $annotations "checksum/config" (sha256sum $own.config) }}
      {{- end }}
      {{- with $annotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "yoredb.podBasics" .root | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $values.shutdown.delaySeconds $values.shutdown.drainSeconds }}
      {{- with include "yoredb.placement" . | trim }}
      {{- . | nindent 6 }}
      {{- end }}
      containers:
        - name: {{ .component }}
          {{- include "yoredb.containerBasics" (dict "root" .root "image" $own.image "resources" $own.resources) | nindent 10 }}
          {{- include .container . | nindent 10 }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            {{- with .env }}
            {{- include . $ | nindent 12 }}
            {{- end }}
            {{- with $own.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/yoredb}
            {{- include "yoredb.volumeMounts" .files | nindent 12 }}
      volumes:
        {{- include "yoredb.volumes" .files | nindent 8 }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $own.storage.className }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ $own.storage.size | quote }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "yoredb.metadata" . | nindent 2 }}
spec:
  {{- /* A minority, though a group of one must not block a drain. Any two stores may share a region. */}}
  maxUnavailable: {{ ternary 1 (max 1 (div (sub $own.replicas 1) 2)) $isStore }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
{{- end }}

{{- define "yoredb.placement" -}}
{{- $spread := .root.Values.spread -}}
{{- $selector := include "yoredb.selector" . -}}
{{- range $key, $value := pick (get .root.Values .component) "priorityClassName" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ toYaml (dict $key $value) }}
{{- end }}
{{- end }}
{{- if eq $spread.nodes "required" }}
affinity:
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector:
          matchLabels:
            {{- $selector | nindent 12 }}
{{- else if eq $spread.nodes "preferred" }}
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- $selector | nindent 14 }}
{{- end }}
{{- if ne $spread.zones "none" }}
topologySpreadConstraints:
  - topologyKey: topology.kubernetes.io/zone
    maxSkew: 1
    whenUnsatisfiable: {{ ternary "DoNotSchedule" "ScheduleAnyway" (eq $spread.zones "required") }}
    labelSelector:
      matchLabels:
        {{- $selector | nindent 8 }}
{{- end }}
{{- end }}

{{/* The service that gives a component's pods their names. Takes a part with ports, a dict of numbers by name. */}}
{{- define "yoredb.headlessService" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "yoredb.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  {{- /* Replicas have to find each other to become ready. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "yoredb.selector" . | nindent 4 }}
  ports:
    {{- range $name, $port := .ports }}
    - {name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }}}
    {{- end }}
{{- end }}
