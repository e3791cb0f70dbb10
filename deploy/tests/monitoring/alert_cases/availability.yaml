# Cases for `promtool test rules`, for the group yoredb-availability.
# Where there are two namespaces, b is healthy, and must neither hide the fault of a nor share it.
rule_files:
  - ../../../../helm/monitoring/alerts.yaml

tests:
  - name: only other jobs are scraped
    interval: 1m
    input_series:
      - series: up{job="node", instance="n"}
        values: 1x20
    alert_rule_test:
      - {alertname: YoreDBNotScraped, eval_time: 9m, exp_alerts: []}
      - alertname: YoreDBNotScraped
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: No scrape job has yoredb in its name.
              runbook: docs/runbook.md#yoredbnotscraped

  - name: a job with yoredb in its name is scraped
    interval: 1m
    input_series:
      - series: up{job="graph-yoredb-shards", instance="s1"}
        values: 1x20
    alert_rule_test:
      - {alertname: YoreDBNotScraped, eval_time: 20m, exp_alerts: []}

  - name: a node stays down, another restarts, and a third is not ours
    interval: 1m
    input_series:
      - series: up{namespace="a", job="yoredb", instance="s1"}
        values: 1 0x20
      - series: up{namespace="b", job="yoredb", instance="s1"}
        values: 1 1 1 1 0 0 0 1x20
      - series: up{namespace="a", job="node", instance="n"}
        values: 0x20
    alert_rule_test:
      - {alertname: YoreDBNodeDown, eval_time: 5m, exp_alerts: []}
      - alertname: YoreDBNodeDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, instance: s1}
            exp_annotations:
              summary: s1 does not answer scrapes.
              runbook: docs/runbook.md#yoredbnodedown

  - name: a replica vanishes, while another comes back at a new address
    interval: 1m
    input_series:
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s1"}
        values: 1x90
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s2"}
        values: 0x90
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s3"}
        values: 0x59 stale
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s1"}
        values: 1x90
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s2"}
        values: 0x90
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s3"}
        values: 0x60 stale
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s4"}
        values: _x60 0x30
    alert_rule_test:
      - {alertname: YoreDBReplicaMissing, eval_time: 74m, exp_alerts: []}
      - alertname: YoreDBReplicaMissing
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, group: shard-0}
            exp_annotations:
              summary: Group shard-0 is down to 2 of its replicas.
              runbook: docs/runbook.md#yoredbreplicamissing

  - name: a group loses its leader
    interval: 1m
    input_series:
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s1"}
        values: 1 1 0x10
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s2"}
        values: 0x12
      - series: yoredb_raft_leader{namespace="a", group="control", instance="c1"}
        values: 1x12
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s1"}
        values: 1x12
    alert_rule_test:
      - {alertname: YoreDBNoLeader, eval_time: 2m, exp_alerts: []}
      - alertname: YoreDBNoLeader
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: a, group: shard-0}
            exp_annotations:
              summary: Group shard-0 has no leader.
              runbook: docs/runbook.md#yoredbnoleader

  - name: all of a group vanishes, where there are no namespaces
    interval: 1m
    input_series:
      - series: yoredb_raft_leader{group="shard-0", instance="s1"}
        values: 1 1 stale
    alert_rule_test:
      - alertname: YoreDBNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, group: shard-0}
            exp_annotations:
              summary: Group shard-0 has no leader.
              runbook: docs/runbook.md#yoredbnoleader

  - name: an election is seen in one scrape
    interval: 1m
    input_series:
      - series: yoredb_raft_leader{group="shard-0", instance="s1"}
        values: 1 1 stale
      - series: yoredb_raft_leader{group="shard-0", instance="s2"}
        values: 0 0 0 1x5
    alert_rule_test:
      - {alertname: YoreDBNoLeader, eval_time: 2m, exp_alerts: []}
      - {alertname: YoreDBNoLeader, eval_time: 3m, exp_alerts: []}

  - name: the lead goes back and forth, beside a rolling restart
    interval: 1m
    input_series:
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s1"}
        values: 1 0 1 0 1 0x30
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s2"}
        values: 0 1 0 1 0 1x30
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s1"}
        values: 1 0 0 1x30
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s2"}
        values: 0 1 0 0x30
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s3"}
        values: 0 0 1 0x30
    alert_rule_test:
      - {alertname: YoreDBLeaderFlapping, eval_time: 4m, exp_alerts: []}
      - alertname: YoreDBLeaderFlapping
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, group: shard-0}
            exp_annotations:
              summary: Group shard-0 has lost its leader 5 times in 15 minutes.
              runbook: docs/runbook.md#yoredbleaderflapping
      - {alertname: YoreDBLeaderFlapping, eval_time: 25m, exp_alerts: []}

  - name: one replica stays behind, and another catches up
    interval: 1m
    input_series:
      - series: yoredb_raft_lag_entries{namespace="a", group="shard-0", instance="s1"}
        values: 5000x20
      - series: yoredb_raft_lag_entries{namespace="a", group="shard-0", instance="s2"}
        values: 0x20
      - series: yoredb_raft_lag_entries{namespace="b", group="shard-0", instance="s1"}
        values: 9000x5 20x15
    alert_rule_test:
      - {alertname: YoreDBReplicaLagging, eval_time: 9m, exp_alerts: []}
      - alertname: YoreDBReplicaLagging
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, group: shard-0}
            exp_annotations:
              summary: A replica of shard-0 lacks 5k log entries.
              runbook: docs/runbook.md#yoredbreplicalagging
