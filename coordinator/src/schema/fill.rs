//! Giving a new index the entries of the objects that exist, and checking a unique key on the way.

use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Footprint, Index, Provenance, Result};
use yoredb_cypher::{Cursor, When};
use yoredb_proto::Write;

use super::listed::Listed;
use crate::database::Database;
use crate::transaction::{Transaction, duplicate_key};

pub(super) const OBJECTS_PER_STEP: usize = 2048;
/// A step that has conflicted this often runs while other commits wait.
const CONFLICTS_BEFORE_FLOOR: u32 = 3;
const MOST_CONFLICTS: u32 = 10;
pub(super) const STEP_TIMEOUT: Duration = Duration::from_secs(60);

impl Database {
    /// Gives entries to the objects that had the label or the type when the fence went up. Later ones have theirs.
    pub(super) async fn fill(&self, index: &Index) -> Result<()> {
        let mut cursor = Some(Cursor::default());
        while let Some(from) = cursor {
            // Each page at a time of its own, or a long build would fall behind the retention horizon.
            let listing = Transaction::begin(&self.cluster).await?;
            let (page, next) = Listed::page(&listing, index, When::Present, from, OBJECTS_PER_STEP).await?;
            for objects in page.chunks(OBJECTS_PER_STEP) {
                self.take_step(index, objects).await?;
            }
            cursor = next;
        }
        Ok(())
    }

    async fn take_step(&self, index: &Index, objects: &[Listed]) -> Result<()> {
        let mut conflicts = 0;
        loop {
            let _floor =
                if conflicts < CONFLICTS_BEFORE_FLOOR { None } else { Some(self.turns.take_floor().await) };
            match self.add_entries(index, objects).await {
                Err(error) if error.code() == ErrorCode::Conflict && conflicts < MOST_CONFLICTS => {
                    conflicts += 1
                }
                result => return result,
            }
        }
    }

    async fn add_entries(&self, index: &Index, objects: &[Listed]) -> Result<()> {
        let txn = Transaction::begin(&self.cluster).await?.writable();
        let footprint = Footprint::Only(index.properties.clone().into());
        txn.start_statement(&footprint, &footprint);
        let (objects, mut entries) = (Listed::again(&txn, objects).await?, Vec::new());
        for object in &objects {
            let keys = object.state.slices().iter().filter_map(|slice| index.key_of(slice));
            entries.extend(keys.map(|key| (index.set(key), object)));
        }
        if index.unique {
            let holders = txn.members(entries.iter().map(|(set, _)| set.clone())).await?;
            let claims = holders
                .into_iter()
                .chain(entries.iter().enumerate().map(|(number, (_, object))| (number, object.id)));
            let mut owners = HashMap::default();
            for (number, claimant) in claims {
                let (set, object) = &entries[number];
                if *owners.entry(set).or_insert(claimant) != claimant {
                    return Err(duplicate_key(index, set, &object.state));
                }
            }
        }
        let mut proposal = txn.into_proposal(Provenance::default());
        let entry = |(set, object): (_, &Listed)| Write::entry(set, object.id, object.link.as_ref(), true);
        proposal.writes = entries.into_iter().map(entry).collect();
        match proposal.catalog.backfilled {
            // An ordinary commit would close the past, which a schema command must not do.
            Some(through) if !proposal.writes.is_empty() => {
                self.cluster.backfill(&proposal.catalog, [(through, proposal.writes)].into(), None).await
            }
            _ => proposal.commit(&self.cluster, Instant::now() + STEP_TIMEOUT).await.map(drop),
        }
    }
}
