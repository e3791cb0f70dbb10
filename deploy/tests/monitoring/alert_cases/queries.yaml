# Cases for `promtool test rules`, for the group yoredb-queries.
# Where there are two namespaces, b is healthy, and must neither hide the fault of a nor share it.
rule_files:
  - ../../../../helm/monitoring/alerts.yaml

tests:
  - name: a tenth of statements find no leader, while others are only wrong
    interval: 1m
    input_series:
      - series: yoredb_queries_total{namespace="a", outcome="ok"}
        values: 0+540x20
      - series: yoredb_queries_total{namespace="a", outcome="Unavailable"}
        values: 0+60x20
      - series: yoredb_queries_total{namespace="b", outcome="ok"}
        values: 0+6000x20
      - series: yoredb_queries_total{namespace="b", outcome="Timeout"}
        values: 0+60x20
      - series: yoredb_queries_total{namespace="b", outcome="SyntaxError"}
        values: 0+6000x20
      - series: yoredb_queries_total{namespace="b", outcome="Conflict"}
        values: 0+6000x20
    alert_rule_test:
      - {alertname: YoreDBQueriesFailing, eval_time: 5m, exp_alerts: []}
      - alertname: YoreDBQueriesFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: a}
            exp_annotations:
              summary: 10% of statements time out or find the cluster unavailable.
              runbook: docs/runbook.md#yoredbqueriesfailing

  - name: an idle cluster fails nothing
    interval: 1m
    input_series:
      - series: yoredb_queries_total{outcome="ok"}
        values: 5x20
      - series: yoredb_queries_total{outcome="Unavailable"}
        values: 5x20
    alert_rule_test:
      - {alertname: YoreDBQueriesFailing, eval_time: 20m, exp_alerts: []}

  - name: the first error of its kind counts, and so does a later one
    interval: 1m
    input_series:
      - series: yoredb_queries_total{namespace="a", outcome="DataCorrupt"}
        values: _x5 1x34 2x10
      - series: yoredb_queries_total{namespace="b", outcome="SyntaxError"}
        values: _x5 1+1x45
    alert_rule_test:
      - {alertname: YoreDBInternalErrors, eval_time: 4m, exp_alerts: []}
      - alertname: YoreDBInternalErrors
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: a, outcome: DataCorrupt}
            exp_annotations:
              summary: A statement has failed with DataCorrupt.
              runbook: docs/runbook.md#yoredbinternalerrors
      - {alertname: YoreDBInternalErrors, eval_time: 30m, exp_alerts: []}
      - alertname: YoreDBInternalErrors
        eval_time: 41m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: a, outcome: DataCorrupt}
            exp_annotations:
              summary: A statement has failed with DataCorrupt.
              runbook: docs/runbook.md#yoredbinternalerrors

  - name: an old error is not new after a gap in the scrapes
    interval: 1m
    input_series:
      - series: yoredb_queries_total{outcome="Internal"}
        values: 1x20 stale _x9 1x30
    alert_rule_test:
      - {alertname: YoreDBInternalErrors, eval_time: 40m, exp_alerts: []}

  - name: commits take seconds
    interval: 1m
    input_series:
      - series: yoredb_commit_duration_seconds_bucket{namespace="a", le="1"}
        values: 0+98x20
      - series: yoredb_commit_duration_seconds_bucket{namespace="a", le="5"}
        values: 0+100x20
      - series: yoredb_commit_duration_seconds_bucket{namespace="a", le="+Inf"}
        values: 0+100x20
      - series: yoredb_commit_duration_seconds_bucket{namespace="b", le="1"}
        values: 0+9990x20
      - series: yoredb_commit_duration_seconds_bucket{namespace="b", le="5"}
        values: 0+10000x20
      - series: yoredb_commit_duration_seconds_bucket{namespace="b", le="+Inf"}
        values: 0+10000x20
    alert_rule_test:
      - {alertname: YoreDBCommitsSlow, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBCommitsSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a}
            exp_annotations:
              summary: One commit in a hundred takes over 3s.
              runbook: docs/runbook.md#yoredbcommitsslow

  - name: one node has a slow disk
    interval: 1m
    input_series:
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s1", le="0.25"}
        values: 0+98x20
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s1", le="1"}
        values: 0+100x20
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s1", le="+Inf"}
        values: 0+100x20
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s2", le="0.25"}
        values: 0+9990x20
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s2", le="1"}
        values: 0+10000x20
      - series: yoredb_log_fsync_seconds_bucket{namespace="a", instance="s2", le="+Inf"}
        values: 0+10000x20
    alert_rule_test:
      - {alertname: YoreDBDiskSlow, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBDiskSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, instance: s1}
            exp_annotations:
              summary: One fsync in a hundred on s1 takes over 625ms.
              runbook: docs/runbook.md#yoredbdiskslow

  - name: conflicts outnumber commits
    interval: 1m
    input_series:
      - series: yoredb_conflicts_total{namespace="a"}
        values: 0+1200x30
      - series: yoredb_commits_total{namespace="a", shards="one"}
        values: 0+300x30
      - series: yoredb_commits_total{namespace="a", shards="several"}
        values: 0+300x30
      - series: yoredb_conflicts_total{namespace="b"}
        values: 0+1200x30
      - series: yoredb_commits_total{namespace="b", shards="one"}
        values: 0+6000x30
    alert_rule_test:
      - {alertname: YoreDBContention, eval_time: 15m, exp_alerts: []}
      - alertname: YoreDBContention
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a}
            exp_annotations:
              summary: There are 20 conflicts a second, which is more than there are commits.
              runbook: docs/runbook.md#yoredbcontention

  - name: a few conflicts on a quiet cluster do not matter
    interval: 1m
    input_series:
      - series: yoredb_conflicts_total{instance="c1"}
        values: 0+20x30
      - series: yoredb_commits_total{instance="c1", shards="one"}
        values: 0+10x30
    alert_rule_test:
      - {alertname: YoreDBContention, eval_time: 30m, exp_alerts: []}
