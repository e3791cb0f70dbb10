global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: yoredb-coordinator
    static_configs:
      - targets: ["coordinator-0:7474", "coordinator-1:7474", "coordinator-2:7474"]
  - job_name: yoredb-shard
    static_configs:
      - targets: ["shard-0-0:7474", "shard-0-1:7474", "shard-0-2:7474"]
      - targets: ["shard-1-0:7474", "shard-1-1:7474", "shard-1-2:7474"]
