//! Ending the transactions whose coordinator has gone quiet, and forgetting those that nobody can ask for.
//!
//! A prepared shard asks the transaction's home. A home gives up on its own locks at the deadline. So a
//! dead coordinator strands nothing.

use std::time::Duration;

use futures_util::future::try_join_all;
use yoredb_common::{Result, Timestamp};
use yoredb_proto::{Intent, Outcome, Shards, Txn, TxnId};

use crate::command::Command;
use crate::shard::Shard;

/// How long locks may be held before anyone looks into them: far longer than a commit of that size takes.
fn patience(intent: &Intent) -> Duration {
    Duration::from_secs(1) + Duration::from_micros(50 * intent.writes.len() as u64)
}

impl Shard {
    /// Ends every overdue or inherited transaction whose outcome can be learned now.
    pub(crate) async fn recover(&self, peers: &Shards) -> Result<()> {
        self.leading()?;
        let holders = self.machine.locks.holders();
        let overdue = holders.iter().filter(|holder| holder.is_older_than(patience(&holder.intent)));
        let attempts = overdue.map(|holder| self.recover_one(holder.intent.txn, peers));
        // One home that is down must not keep the others' transactions waiting.
        futures_util::future::join_all(attempts).await.into_iter().collect()
    }

    async fn recover_one(&self, txn: Txn, peers: &Shards) -> Result<()> {
        let outcome = if txn.home == self.id {
            (self.control.now().await? > txn.deadline).then_some(Outcome::Aborted)
        } else {
            peers.get(txn.home).resolve(txn).await?
        };
        let Some(outcome) = outcome else { return Ok(()) };
        tracing::info!(shard = %self.id, ?outcome, "ending an unfinished transaction");
        metrics::counter!("yoredb_recovered_transactions_total").increment(1);
        self.finish_transaction(txn, outcome).await
    }

    /// Drops the outcomes that no shard still needs, and that no late message can contradict.
    pub(crate) async fn forget_outcomes(&self, peers: &Shards) -> Result<()> {
        if self.machine.view().outcomes.is_empty() {
            return Ok(());
        }
        // Whatever has a closed deadline was decided, and so prepared, before the peers are asked.
        let expired = self.close().await?;
        let statuses = try_join_all(peers.iter().map(|peer| peer.status())).await?;
        let before = statuses
            .iter()
            .filter_map(|status| status.oldest_prepared)
            .min()
            .unwrap_or(TxnId(Timestamp::MAX));
        self.group.propose(Command::Forget { before, expired }).await?
    }
}
