# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: v1
kind: ConfigMap
metadata:
  name: yoredb-shape
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shape
    app.kubernetes.io/version: "0.1.0"
data:
  shards: "2"
  shard-replicas: "3"
  coordinator-replicas: "3"
  history: bundled
  pd-replicas: "3"
