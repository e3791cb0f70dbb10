# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: yoredb-coordinator
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: coordinator
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 7400
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [coordinator, shard]
    - ports:
        - port: 7474
        - port: 7687
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: yoredb-shard
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    app.kubernetes.io/version: "0.1.0"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: shard
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 7400
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [coordinator, shard]
    - ports:
        - port: 7474
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: yoredb-pd
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: pd
    app.kubernetes.io/version: "0.1.0"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: pd
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 2379
        - port: 2380
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [shard, pd, tikv]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: yoredb-tikv
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: tikv
    app.kubernetes.io/version: "0.1.0"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: tikv
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 20160
        - port: 20180
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [shard, pd, tikv]
