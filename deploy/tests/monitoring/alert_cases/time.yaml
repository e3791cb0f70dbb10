# Cases for `promtool test rules`, for the group yoredb-time.
# Where there are two namespaces, b is healthy, and must neither hide the fault of a nor share it.
rule_files:
  - ../../../../helm/monitoring/alerts.yaml

tests:
  - name: one clock is ahead, one behind and one close
    interval: 1m
    input_series:
      - series: yoredb_clock_offset_seconds{namespace="a", instance="c1"}
        values: 3x10
      - series: yoredb_clock_offset_seconds{namespace="a", instance="c2"}
        values: -90x10
      - series: yoredb_clock_offset_seconds{namespace="a", instance="c3"}
        values: 0.2x10
    alert_rule_test:
      - {alertname: YoreDBClockOffset, eval_time: 4m, exp_alerts: []}
      - alertname: YoreDBClockOffset
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, instance: c1}
            exp_annotations:
              summary: The wall clock of c1 is off by 3s.
              runbook: docs/runbook.md#yoredbclockoffset
          - exp_labels: {severity: warning, namespace: a, instance: c2}
            exp_annotations:
              summary: The wall clock of c2 is off by 1m 30s.
              runbook: docs/runbook.md#yoredbclockoffset

  - name: a whole shard closes no time, and elsewhere just one replica is behind
    interval: 1m
    input_series:
      - series: yoredb_closed_time_lag_seconds{namespace="a", shard="0", instance="s1"}
        values: 0+60x10
      - series: yoredb_closed_time_lag_seconds{namespace="a", shard="0", instance="s2"}
        values: 1+60x10
      - series: yoredb_closed_time_lag_seconds{namespace="b", shard="0", instance="s1"}
        values: 0.5x10
      - series: yoredb_closed_time_lag_seconds{namespace="b", shard="0", instance="s2"}
        values: 0+60x10
    alert_rule_test:
      - {alertname: YoreDBClosedTimeStalled, eval_time: 5m, exp_alerts: []}
      - alertname: YoreDBClosedTimeStalled
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, shard: "0"}
            exp_annotations:
              summary: The closed time of shard 0 is 7m 0s old.
              runbook: docs/runbook.md#yoredbclosedtimestalled

  - name: a leader migrates nothing, while a follower never does
    interval: 1m
    input_series:
      - series: yoredb_unmigrated_versions{namespace="a", shard="0", instance="s1"}
        values: 0+100x20
      - series: yoredb_migrated_versions_total{namespace="a", instance="s1"}
        values: 70x20
      - series: yoredb_raft_leader{namespace="a", group="shard-0", instance="s1"}
        values: 1x20
      - series: yoredb_unmigrated_versions{namespace="b", shard="0", instance="s1"}
        values: 500x20
      - series: yoredb_migrated_versions_total{namespace="b", instance="s1"}
        values: 0x20
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s1"}
        values: 0x20
      - series: yoredb_unmigrated_versions{namespace="b", shard="0", instance="s2"}
        values: 500x20
      - series: yoredb_migrated_versions_total{namespace="b", instance="s2"}
        values: 0+6000x20
      - series: yoredb_raft_leader{namespace="b", group="shard-0", instance="s2"}
        values: 1x20
    alert_rule_test:
      - {alertname: YoreDBMigrationStalled, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBMigrationStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, shard: "0"}
            exp_annotations:
              summary: Shard 0 holds 1.5k ended versions and migrates none.
              runbook: docs/runbook.md#yoredbmigrationstalled

  - name: serve reports no role, and one of its shards has nothing to migrate
    interval: 1m
    input_series:
      - series: yoredb_unmigrated_versions{shard="0", instance="one"}
        values: 0x20
      - series: yoredb_unmigrated_versions{shard="1", instance="one"}
        values: 40x20
      - series: yoredb_migrated_versions_total{instance="one"}
        values: 70x20
    alert_rule_test:
      - alertname: YoreDBMigrationStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, shard: "1"}
            exp_annotations:
              summary: Shard 1 holds 40 ended versions and migrates none.
              runbook: docs/runbook.md#yoredbmigrationstalled

  - name: one tier keeps failing, and another fails briefly
    interval: 1m
    input_series:
      - series: yoredb_history_request_errors_total{namespace="a"}
        values: 0+30x20
      - series: yoredb_history_request_errors_total{namespace="b"}
        values: 0x7 40x12
    alert_rule_test:
      - {alertname: YoreDBHistoryErrors, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBHistoryErrors
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a}
            exp_annotations:
              summary: Requests to the history tier keep failing.
              runbook: docs/runbook.md#yoredbhistoryerrors
