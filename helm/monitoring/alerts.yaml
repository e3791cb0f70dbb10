# Prometheus's alerting rules for YoreDB. docs/monitoring.md says which labels they expect.
#
# A cluster is one value of `namespace`, so every aggregation and every join keeps that label. Where there is no
# such label it is empty, and the rules work the same.
groups:
  - name: yoredb-availability
    rules:
      - alert: YoreDBNotScraped
        expr: absent(up{job=~".*yoredb.*"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No scrape job has yoredb in its name.
          runbook: docs/runbook.md#yoredbnotscraped

      - alert: YoreDBNodeDown
        expr: max by (namespace, instance) (up{job=~".*yoredb.*"}) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook: docs/runbook.md#yoredbnodedown

      # A pod that cannot be scheduled is no target at all, so `up` does not show it.
      - alert: YoreDBReplicaMissing
        expr: |
          count by (namespace, group) (yoredb_raft_leader)
            < quantile_over_time(0.9, count by (namespace, group) (yoredb_raft_leader)[1d:5m])
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Group {{ $labels.group }} is down to {{ $value }} of its replicas."
          runbook: docs/runbook.md#yoredbreplicamissing

      # Going by the groups of the last hour also finds one whose replicas are all gone.
      - alert: YoreDBNoLeader
        expr: |
          group by (namespace, group) (last_over_time(yoredb_raft_leader[1h]))
            unless on (namespace, group) yoredb_raft_leader == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Group {{ $labels.group }} has no leader."
          runbook: docs/runbook.md#yoredbnoleader

      # A rolling restart moves the lead up to three times.
      - alert: YoreDBLeaderFlapping
        expr: sum by (namespace, group) (resets(yoredb_raft_leader[15m])) > 4
        labels:
          severity: warning
        annotations:
          summary: "Group {{ $labels.group }} has lost its leader {{ $value }} times in 15 minutes."
          runbook: docs/runbook.md#yoredbleaderflapping

      - alert: YoreDBReplicaLagging
        expr: max by (namespace, group) (yoredb_raft_lag_entries) > 1000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "A replica of {{ $labels.group }} lacks {{ $value | humanize }} log entries."
          runbook: docs/runbook.md#yoredbreplicalagging

  - name: yoredb-queries
    rules:
      - alert: YoreDBQueriesFailing
        expr: |
          sum by (namespace) (
            rate(yoredb_queries_total{outcome=~"Unavailable|HistoryUnavailable|OutcomeUnknown|Timeout"}[5m])
          ) / sum by (namespace) (rate(yoredb_queries_total[5m])) > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of statements time out or find the cluster unavailable."
          runbook: docs/runbook.md#yoredbqueriesfailing

      # An outcome's series begins with its first error, which `increase` does not see. The second part does.
      - alert: YoreDBInternalErrors
        expr: |
          group by (namespace, outcome) (
            increase(yoredb_queries_total{outcome=~"DataCorrupt|StorageFailure|Internal"}[15m]) > 0
            or (
              yoredb_queries_total{outcome=~"DataCorrupt|StorageFailure|Internal"}
                unless last_over_time(yoredb_queries_total[1h] offset 15m)
            )
          )
        labels:
          severity: critical
        annotations:
          summary: "A statement has failed with {{ $labels.outcome }}."
          runbook: docs/runbook.md#yoredbinternalerrors

      - alert: YoreDBCommitsSlow
        expr: histogram_quantile(0.99, sum by (namespace, le) (rate(yoredb_commit_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One commit in a hundred takes over {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#yoredbcommitsslow

      - alert: YoreDBDiskSlow
        expr: |
          histogram_quantile(0.99, sum by (namespace, instance, le) (rate(yoredb_log_fsync_seconds_bucket[5m])))
            > 0.25
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One fsync in a hundred on {{ $labels.instance }} takes over {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#yoredbdiskslow

      - alert: YoreDBContention
        expr: |
          sum by (namespace) (rate(yoredb_conflicts_total[5m]))
            > clamp_min(sum by (namespace) (rate(yoredb_commits_total[5m])), 1)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "There are {{ $value | humanize }} conflicts a second, which is more than there are commits."
          runbook: docs/runbook.md#yoredbcontention

  - name: yoredb-time
    rules:
      - alert: YoreDBClockOffset
        expr: max by (namespace, instance) (abs(yoredb_clock_offset_seconds)) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The wall clock of {{ $labels.instance }} is off by {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#yoredbclockoffset

      # The least lag is the shard's own. One replica that is behind is YoreDBReplicaLagging.
      - alert: YoreDBClosedTimeStalled
        expr: min by (namespace, shard) (yoredb_closed_time_lag_seconds) > 30
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The closed time of shard {{ $labels.shard }} is {{ $value | humanizeDuration }} old."
          runbook: docs/runbook.md#yoredbclosedtimestalled

      # Only a leader counts what migrates. `serve` reports no role, so followers are left out, not leaders kept.
      - alert: YoreDBMigrationStalled
        expr: |
          max by (namespace, shard) (
            yoredb_unmigrated_versions > 0
              and on (namespace, instance) increase(yoredb_migrated_versions_total[5m]) == 0
              unless on (namespace, instance) yoredb_raft_leader == 0
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Shard {{ $labels.shard }} holds {{ $value | humanize }} ended versions and migrates none."
          runbook: docs/runbook.md#yoredbmigrationstalled

      - alert: YoreDBHistoryErrors
        expr: sum by (namespace) (rate(yoredb_history_request_errors_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Requests to the history tier keep failing.
          runbook: docs/runbook.md#yoredbhistoryerrors

  - name: yoredb-limits
    rules:
      - alert: YoreDBMemoryHigh
        expr: max by (namespace, instance) (yoredb_resident_memory_bytes / (yoredb_memory_limit_bytes > 0)) > 0.7
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory limit."
          runbook: docs/runbook.md#yoredbmemoryhigh

      - alert: YoreDBMemoryFull
        expr: sum by (namespace, instance) (rate(yoredb_refusals_total{limit="memory-limit"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} refuses requests for lack of memory."
          runbook: docs/runbook.md#yoredbmemoryfull

      - alert: YoreDBOverloaded
        expr: sum by (namespace, limit) (rate(yoredb_refusals_total{limit!="memory-limit"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Requests keep being turned away at --{{ $labels.limit }}."
          runbook: docs/runbook.md#yoredboverloaded

      - alert: YoreDBLoginFailures
        expr: 60 * sum by (namespace) (rate(yoredb_login_failures_total[5m])) > 10
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanize }} logins a minute fail."
          runbook: docs/runbook.md#yoredbloginfailures
