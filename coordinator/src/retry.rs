//! Committing a write that is its own transaction. It is run again on conflict, so that the client never sees one.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use yoredb_common::{ErrorCode, Provenance, Result};
use yoredb_cypher::Statement;

use crate::database::Database;
use crate::statement::{Performed, Run, expect_plan, perform, timed_out};
use crate::transaction::Transaction;
use crate::turns::Turn;

/// After this many conflicts a statement runs while other commits wait.
const CONFLICTS_BEFORE_FLOOR: u32 = 6;
const FIRST_BACKOFF_MICROS: u64 = 100;

impl Database {
    /// Runs a write until it commits, fails for a reason other than a conflict, or runs out of time.
    pub(crate) async fn write(
        &self,
        run: &Run<'_>,
        provenance: &Provenance,
        first: (Transaction, Arc<Statement>),
    ) -> Result<Performed> {
        let mut contender = Contender { turn: None, conflicts: 0, fresh: Some(first) };
        loop {
            match self.attempt(run, provenance, &mut contender).await {
                Ok(Some(performed)) => return Ok(performed),
                Ok(None) => {}
                Err(error) if error.code() == ErrorCode::Conflict => {
                    run.activity.reopen();
                    self.metrics.conflicts.increment(1);
                    contender.conflicts += 1;
                    // The first retry is at once: its reads wait for whoever won.
                    if contender.conflicts > 1 {
                        let longest = FIRST_BACKOFF_MICROS << contender.conflicts.min(10);
                        tokio::time::sleep(Duration::from_micros(rand::random_range(0..longest))).await;
                    }
                }
                Err(error) => return Err(error),
            }
            if Instant::now() >= run.input.deadline {
                return Err(timed_out());
            }
        }
    }

    /// One run of a write. `None` means that it has waited for its turn, and must read again.
    async fn attempt<'a>(
        &'a self,
        run: &Run<'_>,
        provenance: &Provenance,
        contender: &mut Contender<'a>,
    ) -> Result<Option<Performed>> {
        let preparing = async {
            let floor = match contender.conflicts {
                ..CONFLICTS_BEFORE_FLOOR => None,
                _ => Some(self.turns.take_floor().await),
            };
            let (txn, statement) = match contender.fresh.take() {
                Some(first) => first,
                None => self.begin_statement(run.query).await?,
            };
            let txn = txn.serving(run.activity).writable();
            let performed = perform(&txn, expect_plan(&statement)?, &run.input).await?;
            let proposal = txn.into_proposal(provenance.clone());
            if floor.is_some() || proposal.writes.is_empty() {
                return Ok(Some((performed, proposal, floor, None)));
            }
            if let (None, Some(object)) = (&contender.turn, proposal.contended) {
                contender.turn = self.turns.try_take(object);
                if contender.turn.is_none() {
                    contender.turn = Some(self.turns.take(object).await);
                    return Ok(None);
                }
            }
            Ok(Some((performed, proposal, None, Some(self.turns.share_floor().await))))
        };
        let Some((mut performed, proposal, _floor, _share)) = run.within(preparing).await? else {
            return Ok(None);
        };
        run.activity.permit_commit(&self.renew(&run.activity.caller)?)?;
        run.activity.start_committing()?;
        performed.summary.commit_time = proposal.commit(&self.cluster, run.input.deadline).await?;
        Ok(Some(performed))
    }
}

/// What a write keeps from one attempt to the next.
struct Contender<'a> {
    turn: Option<Turn<'a>>,
    conflicts: u32,
    /// A transaction that has begun and read nothing, and the statement as compiled for it.
    fresh: Option<(Transaction, Arc<Statement>)>,
}
