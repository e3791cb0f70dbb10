# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: v1
kind: Service
metadata:
  name: yoredb-coordinator
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: coordinator
  ports:
    - {name: http, port: 7474, targetPort: http}
    - {name: rpc, port: 7400, targetPort: rpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: yoredb-coordinator
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
spec:
  serviceName: yoredb-coordinator
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: yoredb
        app.kubernetes.io/instance: "yoredb"
        app.kubernetes.io/component: coordinator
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
                    app.kubernetes.io/component: coordinator
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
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
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 1Gi
          args:
            - coordinator
            - --data=/var/lib/yoredb/data
            - --http=0.0.0.0:7474
            - --rpc=0.0.0.0:7400
            - --advertise=$(POD_NAME).yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400
            - --peers=yoredb-coordinator-0.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-1.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400,yoredb-coordinator-2.yoredb-coordinator.$(POD_NAMESPACE).svc.cluster.local:7400
            - --replicas=3
            - --history=tikv://yoredb-pd-0.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379,yoredb-pd-1.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379,yoredb-pd-2.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379
            - --bolt=0.0.0.0:7687
          ports:
            - {name: http, containerPort: 7474}
            - {name: rpc, containerPort: 7400}
            - {name: bolt, containerPort: 7687}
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
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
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
            - name: YOREDB_SHARDS
              valueFrom:
                configMapKeyRef: {name: yoredb-shape, key: shards}
            - {name: YOREDB_ADMIN_PASSWORD_FILE, value: /etc/yoredb/auth/admin-password}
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
              - {key: admin-password, path: admin-password}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: "2Gi"
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: yoredb-coordinator
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: coordinator
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: coordinator
