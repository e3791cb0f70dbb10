//! Ending the transactions whose coordinator has gone quiet, and forgetting those that nobody can ask for.
//!
//! A shard that has held locks for a while asks their coordinator whether it is still at work. If not, a
//! home gives them up, and any other shard asks the home. So a dead coordinator strands nothing.

use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use tokio::time::timeout;
use yoredb_common::{Result, Timestamp};
use yoredb_proto::{Outcome, Shards, Txn, TxnId};

use crate::command::Command;
use crate::shard::Shard;

/// How long locks may be held before anyone looks into them.
const OVERDUE_AFTER: Duration = Duration::from_millis(750);
/// Long enough to give up on a silent leader and find the next. A shard that is down holds up nothing else longer.
const ASKING_TIMEOUT: Duration = Duration::from_secs(3);

impl Shard {
    /// Ends every overdue or inherited transaction whose outcome can be learned now.
    pub(crate) async fn recover(&self, peers: &Shards) -> Result<()> {
        self.leading()?;
        let holders = self.machine.locks.holders();
        let overdue = holders.iter().filter(|holder| holder.is_older_than(OVERDUE_AFTER));
        join_all(overdue.map(|holder| self.recover_one(holder.intent.txn, peers))).await.into_iter().collect()
    }

    async fn recover_one(&self, txn: Txn, peers: &Shards) -> Result<()> {
        if let Some(earliest) = self.control.committing_from(txn).await {
            // An earlier leader may have been told, and a reader that holds locks of its own may be waiting.
            self.machine.locks.stamp(txn.id, earliest);
            return Ok(());
        }
        if !self.machine.locks.is_held_by(txn.id) {
            return Ok(());
        }
        let outcome = if txn.home == self.id {
            Some(Outcome::Aborted)
        } else {
            match timeout(ASKING_TIMEOUT, peers.get(txn.home).resolve(txn)).await {
                Ok(Ok(outcome)) => outcome,
                // A shard is removed only once all have heard of its commits.
                _ if !self.control.overview().await?.shards.contains(&txn.home) => Some(Outcome::Aborted),
                unanswered => unanswered.unwrap_or(Ok(None))?,
            }
        };
        let Some(outcome) = outcome else { return Ok(()) };
        tracing::info!(shard = %self.id, ?outcome, "ending an unfinished transaction");
        metrics::counter!("yoredb_recovered_transactions_total").increment(1);
        self.finish_transaction(txn, outcome).await
    }

    /// Drops the endings that no shard still needs, and that no late message can contradict.
    pub(crate) async fn forget_endings(&self, peers: &Shards) -> Result<()> {
        if self.machine.view().endings.is_empty() {
            return Ok(());
        }
        // Whatever has a closed deadline was decided, and so prepared, before the peers are asked.
        let expired = self.close().await?;
        let mut before = TxnId(Timestamp::MIN);
        let asking = async {
            let owners = self.control.overview().await?.owners;
            try_join_all(owners.into_iter().map(|owner| peers.get(owner).status())).await
        };
        if self.machine.view().endings.values().any(|ending| ending.is_shared)
            && let Ok(Ok(statuses)) = timeout(ASKING_TIMEOUT, asking).await
        {
            let oldest = statuses.iter().filter_map(|status| status.oldest_prepared).min();
            before = oldest.unwrap_or(TxnId(Timestamp::MAX));
        }
        self.group.propose(Command::Forget { before, expired }).await?
    }
}
