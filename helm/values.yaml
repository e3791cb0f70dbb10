# The manual is docs/kubernetes.md.

image:
  # No image is published: build the Dockerfile, push it, and name it here.
  repository: yoredb
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# For all pods, such as [{name: registry-login}].
imagePullSecrets: []

# What the names of all objects begin with. Empty means RELEASE-yoredb, or RELEASE if that contains "yoredb".
fullnameOverride: ""
clusterDomain: cluster.local

auth:
  # A Secret of your own, with the keys admin-password and cluster-secret. Otherwise the chart makes one.
  existingSecret: ""
  # Empty ones are drawn at random, and kept through upgrades.
  adminPassword: ""
  clusterSecret: ""

# Secrets with the keys tls.crt, tls.key and ca.crt. Naming one turns its TLS on.
tls:
  # For HTTP and Bolt.
  clientSecretName: ""
  # For mutual TLS between coordinators and shards.
  nodeSecretName: ""

coordinator:
  # Fixed once the cluster is founded.
  replicas: 3
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    # The server sizes its budgets from the memory limit.
    limits: {memory: 1Gi}
  # An empty className means the cluster's default.
  storage: {size: 2Gi, className: ""}
  # Any other flag, as its variable: [{name: YOREDB_QUERY_TIMEOUT, value: 5m}]
  extraEnv: []
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

shard:
  # After raising it, run `yoredb admin rebalance`. Before lowering it, drain the shards that go.
  count: 2
  # The shards that `yoredb admin drain-shard` has removed. Only with those named here may count be lowered.
  drained: []
  # Of each shard. Fixed once the cluster is founded.
  replicas: 3
  resources:
    requests: {cpu: 500m, memory: 2Gi}
    # A replica holds its shard's present graph in memory.
    limits: {memory: 2Gi}
  storage: {size: 20Gi, className: ""}
  extraEnv: []
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

history:
  # bundled: the PD and TiKV below. external: a TiKV of your own. embedded: on the shards' volumes.
  mode: bundled
  external:
    # tikv://HOST:PORT[,HOST:PORT...][/PREFIX][?keyspace=NAME]
    address: ""
    # For mutual TLS with it: a Secret with the keys tls.crt, tls.key and ca.crt.
    tlsSecretName: ""
  # These are set whenever a coordinator starts. Empty ones are left to `yoredb admin set`.
  retention: ""
  gcInterval: ""
  anchorInterval: ""

pd:
  image: {repository: pingcap/pd, tag: v8.5.7, pullPolicy: IfNotPresent}
  # Fixed once it is founded.
  replicas: 3
  # Its configuration file, in TOML.
  config: ""
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
  storage: {size: 10Gi, className: ""}
  extraEnv: []
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

tikv:
  image: {repository: pingcap/tikv, tag: v8.5.7, pullPolicy: IfNotPresent}
  replicas: 3
  # Its configuration file, in TOML. With its default numbers of open files, TiKV refuses to start under a
  # hard limit of 65,536.
  config: |
    [rocksdb]
    max-open-files = 10000
    [raftdb]
    max-open-files = 1000
  resources:
    requests: {cpu: "1", memory: 4Gi}
    limits: {memory: 4Gi}
  storage: {size: 100Gi, className: ""}
  extraEnv: []
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

# How the replicas of one group keep apart: preferred, required or none.
spread:
  nodes: preferred
  zones: preferred

shutdown:
  # How long a coordinator goes on serving while Kubernetes takes it out of the client service.
  delaySeconds: 5
  # How long a pod then has to hand over its lead and drain. The server needs up to eleven.
  drainSeconds: 30

log:
  level: info
  format: json
  # Statements that take longer are logged. Empty means the server's default.
  slowQuery: ""

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

bolt:
  enabled: true

service:
  type: ClusterIP
  annotations: {}

# For HTTP only.
ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecretName: ""
  annotations: {}

networkPolicy:
  enabled: true
  # Who may reach HTTP and Bolt, as NetworkPolicy peers. Empty means anyone.
  clients: []
  # Who may scrape metrics. Empty means anyone on shards, and the clients on coordinators.
  scrapers: []

monitoring:
  # These two need the Prometheus Operator, and the labels by which your Prometheus selects them.
  serviceMonitor:
    enabled: false
    interval: 15s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

# A Job that runs yoredb-loadgen at each install and upgrade. It leaves its data in the database.
loadgen:
  enabled: false
  args: [bank, --duration=1m]
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
