coordinator: {replicas: 1}
shard: {count: 1, replicas: 1}
history: {mode: embedded}
spread: {nodes: none, zones: none}
shutdown: {delaySeconds: 0}
bolt: {enabled: false}
networkPolicy: {enabled: false}
