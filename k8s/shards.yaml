# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: v1
kind: Service
metadata:
  name: yoredb-shard
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
  ports:
    - {name: http, port: 7474, targetPort: http}
    - {name: rpc, port: 7400, targetPort: rpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: yoredb-shard-0
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    yoredb/shard: "0"
    app.kubernetes.io/version: "0.1.0"
spec:
  serviceName: yoredb-shard
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: shard
      yoredb/shard: "0"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: yoredb
        app.kubernetes.io/instance: "yoredb"
        app.kubernetes.io/component: shard
        yoredb/shard: "0"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      terminationGracePeriodSeconds: 35
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: yoredb
                    app.kubernetes.io/instance: "yoredb"
                    app.kubernetes.io/component: shard
                    yoredb/shard: "0"
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
              app.kubernetes.io/component: shard
              yoredb/shard: "0"
      containers:
        - name: shard
          image: "yoredb:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              memory: 2Gi
            requests:
              cpu: 500m
              memory: 2Gi
          args:
            - shard
            - --data=/var/lib/yoredb/data
            - --http=0.0.0.0:7474
            - --rpc=0.0.0.0:7400
            - --advertise=$(POD_NAME).yoredb-shard.$(POD_NAMESPACE).svc.cluster.local:7400
            - --join=yoredb-coordinator-0.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-1.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-2.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400
            - --shard=0
          ports:
            - {name: http, containerPort: 7474}
            - {name: rpc, containerPort: 7400}
          startupProbe:
            httpGet: {path: /health/live, port: http, scheme: HTTP}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /health/live, port: http, scheme: HTTP}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /health/ready, port: http, scheme: HTTP}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: YOREDB_MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: "1"}
            - {name: YOREDB_LOG, value: info}
            - {name: YOREDB_LOG_FORMAT, value: json}
            - {name: YOREDB_CLUSTER_SECRET_FILE, value: /etc/yoredb/auth/cluster-secret}
          volumeMounts:
            - {name: data, mountPath: /var/lib/yoredb}
            - {name: tmp, mountPath: /tmp}
            - {name: auth, mountPath: /etc/yoredb/auth, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: auth
          secret:
            secretName: "yoredb-auth"
            defaultMode: 288
            items:
              - {key: cluster-secret, path: cluster-secret}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: "20Gi"
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: yoredb-shard-0
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    yoredb/shard: "0"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: shard
      yoredb/shard: "0"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: yoredb-shard-1
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    yoredb/shard: "1"
    app.kubernetes.io/version: "0.1.0"
spec:
  serviceName: yoredb-shard
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: shard
      yoredb/shard: "1"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: yoredb
        app.kubernetes.io/instance: "yoredb"
        app.kubernetes.io/component: shard
        yoredb/shard: "1"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      terminationGracePeriodSeconds: 35
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: yoredb
                    app.kubernetes.io/instance: "yoredb"
                    app.kubernetes.io/component: shard
                    yoredb/shard: "1"
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
              app.kubernetes.io/component: shard
              yoredb/shard: "1"
      containers:
        - name: shard
          image: "yoredb:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              memory: 2Gi
            requests:
              cpu: 500m
              memory: 2Gi
          args:
            - shard
            - --data=/var/lib/yoredb/data
            - --http=0.0.0.0:7474
            - --rpc=0.0.0.0:7400
            - --advertise=$(POD_NAME).yoredb-shard.$(POD_NAMESPACE).svc.cluster.local:7400
            - --join=yoredb-coordinator-0.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-1.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-2.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400
            - --shard=1
          ports:
            - {name: http, containerPort: 7474}
            - {name: rpc, containerPort: 7400}
          startupProbe:
            httpGet: {path: /health/live, port: http, scheme: HTTP}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /health/live, port: http, scheme: HTTP}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /health/ready, port: http, scheme: HTTP}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: YOREDB_MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: "1"}
            - {name: YOREDB_LOG, value: info}
            - {name: YOREDB_LOG_FORMAT, value: json}
            - {name: YOREDB_CLUSTER_SECRET_FILE, value: /etc/yoredb/auth/cluster-secret}
          volumeMounts:
            - {name: data, mountPath: /var/lib/yoredb}
            - {name: tmp, mountPath: /tmp}
            - {name: auth, mountPath: /etc/yoredb/auth, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: auth
          secret:
            secretName: "yoredb-auth"
            defaultMode: 288
            items:
              - {key: cluster-secret, path: cluster-secret}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: "20Gi"
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: yoredb-shard-1
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: shard
    yoredb/shard: "1"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: shard
      yoredb/shard: "1"
