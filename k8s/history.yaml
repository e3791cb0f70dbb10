# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: v1
kind: ConfigMap
metadata:
  name: yoredb-history
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: history
    app.kubernetes.io/version: "0.1.0"
data:
  pd.toml: ""
  tikv.toml: |
    [rocksdb]
    max-open-files = 10000
    [raftdb]
    max-open-files = 1000
---
apiVersion: v1
kind: Service
metadata:
  name: yoredb-pd
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: pd
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: pd
  ports:
    - {name: client, port: 2379, targetPort: client}
    - {name: peer, port: 2380, targetPort: peer}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: yoredb-pd
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: pd
    app.kubernetes.io/version: "0.1.0"
spec:
  serviceName: yoredb-pd
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: pd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: yoredb
        app.kubernetes.io/instance: "yoredb"
        app.kubernetes.io/component: pd
      annotations:
        checksum/config: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855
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
                    app.kubernetes.io/component: pd
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
              app.kubernetes.io/component: pd
      containers:
        - name: pd
          image: "pingcap/pd:v8.5.7"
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
              cpu: 250m
              memory: 1Gi
          command: [/pd-server]
          args:
            - --name=$(POD_NAME)
            - --config=/etc/yoredb/config/pd.toml
            - --data-dir=/var/lib/yoredb/data
            - --client-urls=http://0.0.0.0:2379
            - --advertise-client-urls=http://$(POD_NAME).yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379
            - --peer-urls=http://0.0.0.0:2380
            - --advertise-peer-urls=http://$(POD_NAME).yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2380
            - --initial-cluster=yoredb-pd-0=http://yoredb-pd-0.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2380,yoredb-pd-1=http://yoredb-pd-1.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2380,yoredb-pd-2=http://yoredb-pd-2.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2380
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
          startupProbe:
            tcpSocket: {port: client}
            periodSeconds: 5
            failureThreshold: 360
          livenessProbe:
            tcpSocket: {port: client}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            tcpSocket: {port: client}
            periodSeconds: 5
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          volumeMounts:
            - {name: data, mountPath: /var/lib/yoredb}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/yoredb/config, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: config
          configMap:
            name: yoredb-history
            items:
              - {key: pd.toml, path: pd.toml}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: "10Gi"
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: yoredb-pd
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: pd
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: pd
---
apiVersion: v1
kind: Service
metadata:
  name: yoredb-tikv
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: tikv
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: tikv
  ports:
    - {name: client, port: 20160, targetPort: client}
    - {name: status, port: 20180, targetPort: status}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: yoredb-tikv
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: tikv
    app.kubernetes.io/version: "0.1.0"
spec:
  serviceName: yoredb-tikv
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: tikv
  template:
    metadata:
      labels:
        app.kubernetes.io/name: yoredb
        app.kubernetes.io/instance: "yoredb"
        app.kubernetes.io/component: tikv
      annotations:
        checksum/config: ce23afc9992d3d659ded24e2f6cd724f3c2bd4de1382b823c15ba691907de3ac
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
                    app.kubernetes.io/component: tikv
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: yoredb
              app.kubernetes.io/instance: "yoredb"
              app.kubernetes.io/component: tikv
      containers:
        - name: tikv
          image: "pingcap/tikv:v8.5.7"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              memory: 4Gi
            requests:
              cpu: "1"
              memory: 4Gi
          command: [/tikv-server]
          args:
            - --config=/etc/yoredb/config/tikv.toml
            - --data-dir=/var/lib/yoredb/data
            - --addr=0.0.0.0:20160
            - --advertise-addr=$(POD_NAME).yoredb-tikv.$(POD_NAMESPACE).svc.cluster.local:20160
            - --status-addr=0.0.0.0:20180
            - --advertise-status-addr=$(POD_NAME).yoredb-tikv.$(POD_NAMESPACE).svc.cluster.local:20180
            - --pd-endpoints=yoredb-pd-0.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379,yoredb-pd-1.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379,yoredb-pd-2.yoredb-pd.$(POD_NAMESPACE).svc.cluster.local:2379
          ports:
            - {name: client, containerPort: 20160}
            - {name: status, containerPort: 20180}
          startupProbe:
            tcpSocket: {port: client}
            periodSeconds: 5
            failureThreshold: 360
          livenessProbe:
            tcpSocket: {port: client}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            tcpSocket: {port: client}
            periodSeconds: 5
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          volumeMounts:
            - {name: data, mountPath: /var/lib/yoredb}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/yoredb/config, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: config
          configMap:
            name: yoredb-history
            items:
              - {key: tikv.toml, path: tikv.toml}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: "100Gi"
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: yoredb-tikv
  namespace: "yoredb"
  labels:
    app.kubernetes.io/name: yoredb
    app.kubernetes.io/instance: "yoredb"
    app.kubernetes.io/component: tikv
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: yoredb
      app.kubernetes.io/instance: "yoredb"
      app.kubernetes.io/component: tikv
