image: {repository: images.test/yoredb, tag: "7", pullPolicy: Always}
imagePullSecrets: [{name: registry-login}]
auth: {adminPassword: "it's: #secret", clusterSecret: sixteen-characters}
tls: {clientSecretName: client-tls, nodeSecretName: node-tls}
coordinator:
  replicas: 5
  extraEnv: [{name: YOREDB_QUERY_TIMEOUT, value: 5m}]
  podAnnotations: {team: graph}
  priorityClassName: databases
shard:
  count: 11
  replicas: 5
  storage: {size: 1Ti, className: fast}
  nodeSelector: {disk: ssd}
  tolerations: [{key: databases, operator: Exists, effect: NoSchedule}]
history: {retention: 90d, gcInterval: 1s, anchorInterval: 20}
pd:
  config: |
    [replication]
    max-replicas = 3
tikv: {replicas: 6}
spread: {nodes: required, zones: required}
log: {level: debug, format: text, slowQuery: 250ms}
service: {type: LoadBalancer, annotations: {team: graph}}
ingress: {enabled: true, host: graph.test, className: edge, tlsSecretName: edge-tls, annotations: {team: graph}}
networkPolicy:
  clients: [{podSelector: {matchLabels: {role: client}}}]
  scrapers: [{podSelector: {matchLabels: {role: scraper}}}]
monitoring:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  prometheusRule: {enabled: true, labels: {release: prometheus}}
  dashboard: {enabled: true}
loadgen: {enabled: true}
