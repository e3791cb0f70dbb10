//! Filling an index backwards: listing the keys that objects had before it was made.
//!
//! The past cannot change, so this reads no present and conflicts with no writer. What it lists is logged
//! and migrated like any spell that has ended. After a crash it starts again, and readers drop the repeats.

use std::collections::BTreeMap;
use std::time::Duration;

use fail::fail_point;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Index, Period, Provenance, Result};
use yoredb_cypher::{Cursor, Graph, When};
use yoredb_proto::Write;

use super::fill::{OBJECTS_PER_STEP, STEP_TIMEOUT};
use super::listed::Listed;
use crate::control::Amendment;
use crate::database::Database;
use crate::transaction::Transaction;

/// Few, because each comes with all its versions.
const VERTICES_PER_STEP: usize = 512;
const INTERVAL: Duration = Duration::from_millis(250);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

impl Database {
    /// Fills backwards every index that needs it, until the future is dropped.
    pub(crate) async fn list_pasts(&self) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let catalog = self.cluster.control.catalog();
            // Its commits would close the past to backfills.
            if catalog.backfilled.is_some() {
                continue;
            }
            for index in catalog.schema.indexes.iter().filter(|index| index.lacks_its_past()) {
                if let Err(error) = self.list_past(index).await {
                    tracing::warn!(index = index.name, %error, "filling an index backwards failed");
                    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                }
            }
        }
    }

    async fn list_past(&self, index: &Index) -> Result<()> {
        let control = &self.cluster.control;
        let is_dropped = || !control.catalog().schema.indexes.contains(index);
        let mut cursor = Some(Cursor::default());
        while let Some(from) = cursor.filter(|_| !is_dropped()) {
            match self.list_page(index, from).await {
                Ok(next) => cursor = next,
                // Another schema command has begun a new epoch.
                Err(error) if error.code() == ErrorCode::Conflict => tokio::time::sleep(INTERVAL).await,
                Err(error) => return Err(error),
            }
        }
        fail_point!("index.past_listed");
        let _alone = self.amending.lock().await;
        if !is_dropped() {
            let listed = control.tick().await?;
            control.amend_latest(Amendment::ListPast { id: index.id, listed }).await?;
        }
        Ok(())
    }

    async fn list_page(&self, index: &Index, from: Cursor) -> Result<Option<Cursor>> {
        let txn = Transaction::begin(&self.cluster).await?.in_id_order();
        let covers_from = index.covers_from.unwrap_or(txn.present);
        if covers_from <= txn.horizon() {
            return Ok(None);
        }
        let past = When::During(Period::new(txn.horizon(), covers_from));
        let (page, next) = Listed::page(&txn, index, past, from, VERTICES_PER_STEP).await?;
        let mut firsts = BTreeMap::new();
        for version in &page {
            for key in version.state.slices().iter().filter_map(|slice| index.key_of(slice)) {
                let (_, first) = firsts.entry((key, version.id)).or_insert((&version.link, version.since));
                *first = version.since.min(*first);
            }
        }
        let mut spells = Vec::new();
        for ((key, member), (link, from)) in firsts {
            spells.push(Write::spell(index.past_set(key), member, link.as_ref(), from));
        }
        for step in spells.chunks(OBJECTS_PER_STEP) {
            let mut proposal = Transaction::begin(&self.cluster).await?.into_proposal(Provenance::default());
            proposal.writes = step.to_vec();
            proposal.commit(&self.cluster, Instant::now() + STEP_TIMEOUT).await?;
        }
        Ok(next)
    }
}
