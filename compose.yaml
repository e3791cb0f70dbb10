# A replicated cluster on one machine: three coordinators, and two shards of three replicas.
# The manual is docs/kubernetes.md.
#
#   docker build --tag yoredb .
#   export YOREDB_ADMIN_PASSWORD=... YOREDB_CLUSTER_SECRET=...
#   docker compose up --detach

x-node: &node
  image: ${YOREDB_IMAGE:-yoredb}
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  mem_limit: ${YOREDB_MEMORY_BYTES:-1073741824}
  stop_grace_period: 30s
  healthcheck:
    # The image has no HTTP client but bash.
    test:
      - CMD
      - bash
      - -c
      - >-
        exec 3<>/dev/tcp/127.0.0.1/7474 &&
        printf 'GET /health/ready HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3 &&
        read -r _ status _ <&3 && [ "$$status" = 200 ]
    interval: 5s
    timeout: 3s
    start_period: 1m

x-node-environment: &node-environment
  YOREDB_DATA: /var/lib/yoredb/data
  YOREDB_HTTP: 0.0.0.0:7474
  YOREDB_RPC: 0.0.0.0:7400
  YOREDB_MEMORY_LIMIT: ${YOREDB_MEMORY_BYTES:-1073741824}
  YOREDB_CLUSTER_SECRET: ${YOREDB_CLUSTER_SECRET:?set it to a secret of at least 16 characters}

x-coordinator: &coordinator
  <<: *node
  environment:
    <<: *node-environment
    YOREDB_PEERS: &coordinators coordinator-0:7400,coordinator-1:7400,coordinator-2:7400
    YOREDB_SHARDS: "2"
    YOREDB_BOLT: 0.0.0.0:7687
    YOREDB_ADMIN_PASSWORD: ${YOREDB_ADMIN_PASSWORD:?set it to a password of at least 8 characters}
    # Passed on only if it is set, so that a start without it leaves history where it is.
    YOREDB_HISTORY:

x-shard: &shard
  <<: *node
  environment:
    <<: *node-environment
    YOREDB_JOIN: *coordinators

x-tikv: &tikv
  image: pingcap/tikv:v8.5.7
  profiles: [tikv]
  restart: unless-stopped
  depends_on: [pd]
  stop_grace_period: 30s

services:
  coordinator-0:
    <<: *coordinator
    command: coordinator --advertise=coordinator-0:7400
    volumes: ["coordinator-0:/var/lib/yoredb"]
    ports: ["127.0.0.1:7474:7474", "127.0.0.1:7687:7687"]
  coordinator-1:
    <<: *coordinator
    command: coordinator --advertise=coordinator-1:7400
    volumes: ["coordinator-1:/var/lib/yoredb"]
    ports: ["127.0.0.1:7475:7474", "127.0.0.1:7688:7687"]
  coordinator-2:
    <<: *coordinator
    command: coordinator --advertise=coordinator-2:7400
    volumes: ["coordinator-2:/var/lib/yoredb"]
    ports: ["127.0.0.1:7476:7474", "127.0.0.1:7689:7687"]

  shard-0-0:
    <<: *shard
    command: shard --shard=0 --advertise=shard-0-0:7400
    volumes: ["shard-0-0:/var/lib/yoredb"]
  shard-0-1:
    <<: *shard
    command: shard --shard=0 --advertise=shard-0-1:7400
    volumes: ["shard-0-1:/var/lib/yoredb"]
  shard-0-2:
    <<: *shard
    command: shard --shard=0 --advertise=shard-0-2:7400
    volumes: ["shard-0-2:/var/lib/yoredb"]
  shard-1-0:
    <<: *shard
    command: shard --shard=1 --advertise=shard-1-0:7400
    volumes: ["shard-1-0:/var/lib/yoredb"]
  shard-1-1:
    <<: *shard
    command: shard --shard=1 --advertise=shard-1-1:7400
    volumes: ["shard-1-1:/var/lib/yoredb"]
  shard-1-2:
    <<: *shard
    command: shard --shard=1 --advertise=shard-1-2:7400
    volumes: ["shard-1-2:/var/lib/yoredb"]

  pd:
    image: pingcap/pd:v8.5.7
    profiles: [tikv]
    restart: unless-stopped
    command: >-
      --name=pd --data-dir=/data
      --client-urls=http://0.0.0.0:2379 --advertise-client-urls=http://pd:2379
      --peer-urls=http://0.0.0.0:2380 --advertise-peer-urls=http://pd:2380
      --initial-cluster=pd=http://pd:2380
    volumes: ["pd:/data"]
  tikv-0:
    <<: *tikv
    command: --config=/etc/tikv.toml --data-dir=/data --pd-endpoints=pd:2379 --addr=0.0.0.0:20160 --advertise-addr=tikv-0:20160
    volumes: ["tikv-0:/data", "./deploy/compose/tikv.toml:/etc/tikv.toml:ro"]
  tikv-1:
    <<: *tikv
    command: --config=/etc/tikv.toml --data-dir=/data --pd-endpoints=pd:2379 --addr=0.0.0.0:20160 --advertise-addr=tikv-1:20160
    volumes: ["tikv-1:/data", "./deploy/compose/tikv.toml:/etc/tikv.toml:ro"]
  tikv-2:
    <<: *tikv
    command: --config=/etc/tikv.toml --data-dir=/data --pd-endpoints=pd:2379 --addr=0.0.0.0:20160 --advertise-addr=tikv-2:20160
    volumes: ["tikv-2:/data", "./deploy/compose/tikv.toml:/etc/tikv.toml:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    restart: unless-stopped
    volumes:
      - prometheus:/prometheus
      - ./deploy/compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./helm/monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${YOREDB_ADMIN_PASSWORD}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/yoredb.json
    volumes:
      - ./deploy/compose/grafana-datasource.yaml:/etc/grafana/provisioning/datasources/yoredb.yaml:ro
      - ./deploy/compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/yoredb.yaml:ro
      - ./helm/monitoring/dashboard.json:/etc/grafana/dashboards/yoredb.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  coordinator-0:
  coordinator-1:
  coordinator-2:
  shard-0-0:
  shard-0-1:
  shard-0-2:
  shard-1-0:
  shard-1-1:
  shard-1-2:
  pd:
  tikv-0:
  tikv-1:
  tikv-2:
  prometheus:
