# Cases for `promtool test rules`, for the group yoredb-limits.
# Where there are two namespaces, b is healthy, and must neither hide the fault of a nor share it.
rule_files:
  - ../../../../helm/monitoring/alerts.yaml

tests:
  - name: one node is near its limit
    interval: 1m
    input_series:
      - series: yoredb_resident_memory_bytes{namespace="a", instance="s1"}
        values: 750x20
      - series: yoredb_memory_limit_bytes{namespace="a", instance="s1"}
        values: 1000x20
      - series: yoredb_resident_memory_bytes{namespace="b", instance="s1"}
        values: 750x20
      - series: yoredb_memory_limit_bytes{namespace="b", instance="s1"}
        values: 2000x20
    alert_rule_test:
      - {alertname: YoreDBMemoryHigh, eval_time: 9m, exp_alerts: []}
      - alertname: YoreDBMemoryHigh
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, instance: s1}
            exp_annotations:
              summary: s1 uses 75% of its memory limit.
              runbook: docs/runbook.md#yoredbmemoryhigh

  - name: a limit of zero is none
    interval: 1m
    input_series:
      - series: yoredb_resident_memory_bytes{instance="s1"}
        values: 750x20
      - series: yoredb_memory_limit_bytes{instance="s1"}
        values: 0x20
    alert_rule_test:
      - {alertname: YoreDBMemoryHigh, eval_time: 20m, exp_alerts: []}

  - name: one node keeps refusing for memory, and another does once
    interval: 1m
    input_series:
      - series: yoredb_refusals_total{namespace="a", instance="s1", limit="memory-limit"}
        values: 0+10x20
      - series: yoredb_refusals_total{namespace="a", instance="s2", limit="memory-limit"}
        values: 0 1x20
      - series: yoredb_refusals_total{namespace="a", instance="c1", limit="max-queries"}
        values: 0+10x20
    alert_rule_test:
      - {alertname: YoreDBMemoryFull, eval_time: 5m, exp_alerts: []}
      - alertname: YoreDBMemoryFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: a, instance: s1}
            exp_annotations:
              summary: s1 refuses requests for lack of memory.
              runbook: docs/runbook.md#yoredbmemoryfull

  - name: one limit is met all the time, and another in a burst
    interval: 1m
    input_series:
      - series: yoredb_refusals_total{namespace="a", limit="max-queries"}
        values: 0+10x20
      - series: yoredb_refusals_total{namespace="a", limit="max-connections"}
        values: 0x7 900x12
      - series: yoredb_refusals_total{namespace="a", limit="memory-limit"}
        values: 0+10x20
    alert_rule_test:
      - {alertname: YoreDBOverloaded, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBOverloaded
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a, limit: max-queries}
            exp_annotations:
              summary: Requests keep being turned away at --max-queries.
              runbook: docs/runbook.md#yoredboverloaded

  - name: logins fail on two coordinators, and elsewhere someone mistypes
    interval: 1m
    input_series:
      - series: yoredb_login_failures_total{namespace="a", instance="c1"}
        values: 0+9x20
      - series: yoredb_login_failures_total{namespace="a", instance="c2"}
        values: 0+9x20
      - series: yoredb_login_failures_total{namespace="b", instance="c1"}
        values: 0+2x20
    alert_rule_test:
      - {alertname: YoreDBLoginFailures, eval_time: 10m, exp_alerts: []}
      - alertname: YoreDBLoginFailures
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: a}
            exp_annotations:
              summary: 18 logins a minute fail.
              runbook: docs/runbook.md#yoredbloginfailures
