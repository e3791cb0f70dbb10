//! What each metric means, for its `# HELP` line.

use metrics::{counter, describe_counter, describe_gauge, describe_histogram};

/// These have no labels, and are there from the start so that their first rise shows.
const PLAIN_COUNTERS: &[(&str, &str)] = &[
    ("yoredb_conflicts_total", "Commits that met a conflict, those retried inside the server too."),
    ("yoredb_slow_queries_total", "Statements that took --slow-query or longer."),
    ("yoredb_login_failures_total", "Logins with a wrong user or password."),
    ("yoredb_recovered_transactions_total", "Transactions that shards ended without their coordinator."),
    ("yoredb_migrated_versions_total", "Versions moved from memory to the history tier."),
    ("yoredb_history_cache_hits_total", "Reads of history that the cache answered."),
    ("yoredb_history_cache_misses_total", "Reads of history that went to the tier."),
    ("yoredb_history_records_read_total", "Records read from the history tier."),
    ("yoredb_history_request_errors_total", "Requests to the history tier that failed."),
    ("yoredb_snapshots_received_total", "Snapshots received from a leader."),
    ("yoredb_rpc_retries_total", "Calls to other nodes that were tried again."),
    ("yoredb_checkpoints_total", "Checkpoints written."),
];

const LABELLED_COUNTERS: &[(&str, &str)] = &[
    ("yoredb_queries_total", "Statements, by kind and by ok or the code of their error."),
    ("yoredb_commits_total", "Commits, by whether they wrote one shard or several."),
    ("yoredb_refusals_total", "Requests turned away as overload, by the flag of the limit."),
];

const GAUGES: &[(&str, &str)] = &[
    ("yoredb_running_queries", "Statements that are running."),
    ("yoredb_open_transactions", "Explicit transactions that are open."),
    ("yoredb_connections", "Open connections of clients."),
    ("yoredb_vertices", "Vertices in the present graph."),
    ("yoredb_edges", "Edges in the present graph."),
    ("yoredb_unmigrated_versions", "Versions that have ended and are still in memory."),
    ("yoredb_lock_holders", "Transactions that hold locks."),
    ("yoredb_history_bytes", "The size of the history tier."),
    ("yoredb_raft_leader", "1 if this replica leads its group."),
    ("yoredb_raft_applied_entries", "Log entries that this replica has applied."),
    ("yoredb_raft_lag_entries", "On a leader, the log entries that its slowest voter lacks."),
    ("yoredb_clock_offset_seconds", "How far this wall clock is ahead of the coordinators' median."),
    ("yoredb_closed_time_lag_seconds", "How far the closed time of this replica is behind its wall clock."),
    ("yoredb_log_bytes", "The size of the Raft log on disk."),
    ("yoredb_resident_memory_bytes", "The resident memory of the process."),
    ("yoredb_memory_limit_bytes", "The --memory-limit of the process."),
];

const HISTOGRAMS: &[(&str, &str)] = &[
    ("yoredb_query_duration_seconds", "How long statements take."),
    ("yoredb_commit_duration_seconds", "How long commits that succeed take, from locking to the decision."),
    ("yoredb_log_fsync_seconds", "How long a sync of the Raft log takes."),
    ("yoredb_history_request_seconds", "How long requests to the history tier take."),
];

pub(crate) fn describe() {
    PLAIN_COUNTERS.iter().chain(LABELLED_COUNTERS).for_each(|(name, help)| describe_counter!(*name, *help));
    GAUGES.iter().for_each(|(name, help)| describe_gauge!(*name, *help));
    HISTOGRAMS.iter().for_each(|(name, help)| describe_histogram!(*name, *help));

    PLAIN_COUNTERS.iter().for_each(|(name, _)| counter!(*name).increment(0));
    for flag in ["max-connections", "max-queries", "memory-limit"] {
        counter!("yoredb_refusals_total", "limit" => flag).increment(0);
    }
}
