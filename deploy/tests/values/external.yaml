fullnameOverride: graph
clusterDomain: east.test
auth: {existingSecret: own-auth}
history:
  mode: external
  external:
    address: tikv://pd-0.store:2379,pd-1.store:2379/graph?keyspace=history
    tlsSecretName: store-tls
