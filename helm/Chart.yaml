apiVersion: v2
name: yoredb
description: A sharded temporal graph database, with its history in TiKV or on its own replicas
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [database, graph, temporal, cypher]
