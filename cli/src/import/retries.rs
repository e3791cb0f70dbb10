//! When an import sends a transaction again: only after a refusal that says nothing was committed, and a few times.

use std::time::Duration;

use yoredb_loadgen::client;

const PAUSES_MS: [u64; 5] = [100, 300, 1_000, 3_000, 5_000];

/// Those of one transaction.
#[derive(Default)]
pub(super) struct Retries {
    used: usize,
}

impl Retries {
    /// Whether to try again after `error`. If so, the pause has been waited out.
    pub(super) async fn allow(&mut self, error: &client::Error) -> bool {
        let may_pass = error.server().is_some_and(|refusal| refusal.retryable);
        let Some(&pause_ms) = PAUSES_MS.get(self.used).filter(|_| may_pass) else { return false };
        self.used += 1;
        tokio::time::sleep(Duration::from_millis(pause_ms)).await;
        true
    }
}
