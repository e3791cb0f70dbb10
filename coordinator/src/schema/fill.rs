//! Giving a new index the entries of the vertices that exist, and checking a unique key on the way.

use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Footprint, Gid, Index, Provenance, Result};
use yoredb_cypher::{Cursor, Graph, When};
use yoredb_proto::Write;

use crate::database::Database;
use crate::transaction::{Transaction, duplicate_key};

const VERTICES_PER_STEP: usize = 2048;
/// A step that has conflicted this often runs while other commits wait.
const CONFLICTS_BEFORE_FLOOR: u32 = 3;
const MOST_CONFLICTS: u32 = 10;
pub(super) const STEP_TIMEOUT: Duration = Duration::from_secs(60);

impl Database {
    /// Gives entries to the vertices that had the label when the fence went up. Later ones have theirs.
    pub(super) async fn fill(&self, index: &Index) -> Result<()> {
        let mut cursor = Some(Cursor::default());
        while let Some(from) = cursor {
            // Each page at a time of its own, or a long build would fall behind the retention horizon.
            let listing = Transaction::begin(&self.cluster).await?;
            let page = listing.scan(Some(&index.label), When::Present, from, VERTICES_PER_STEP).await?;
            let vertices: Vec<_> = page.nodes.iter().map(|node| (node.id, When::Present)).collect();
            let mut conflicts = 0;
            loop {
                let _floor = if conflicts < CONFLICTS_BEFORE_FLOOR {
                    None
                } else {
                    Some(self.turns.take_floor().await)
                };
                match self.add_entries(index, &vertices).await {
                    Err(error) if error.code() == ErrorCode::Conflict && conflicts < MOST_CONFLICTS => {
                        conflicts += 1
                    }
                    result => break result?,
                }
            }
            cursor = page.next;
        }
        Ok(())
    }

    async fn add_entries(&self, index: &Index, vertices: &[(Gid, When)]) -> Result<()> {
        let txn = Transaction::begin(&self.cluster).await?.writable();
        txn.start_statement(&Footprint::Only(index.properties.clone().into()), &Footprint::Whole);
        let mut entries = Vec::new();
        for (_, node) in txn.nodes(vertices).await? {
            entries.extend(index.key_of(node.slice()).map(|key| (index.set(key), node.clone())));
        }
        if index.unique {
            let holders = txn.members(entries.iter().map(|(set, _)| set.clone())).await?;
            let claims = holders
                .into_iter()
                .chain(entries.iter().enumerate().map(|(number, (_, node))| (number, node.id)));
            let mut owners = HashMap::default();
            for (number, vertex) in claims {
                let (set, node) = &entries[number];
                if *owners.entry(set).or_insert(vertex) != vertex {
                    return Err(duplicate_key(index, &node.state));
                }
            }
        }
        let mut proposal = txn.into_proposal(Provenance::default());
        proposal.writes = entries
            .into_iter()
            .map(|(set, node)| Write::Entry { set, vertex: node.id, present: true })
            .collect();
        match proposal.catalog.backfilled {
            // An ordinary commit would close the past, which a schema command must not do.
            Some(through) if !proposal.writes.is_empty() => {
                self.cluster.backfill(&proposal.catalog, [(through, proposal.writes)].into()).await
            }
            _ => proposal.commit(&self.cluster, Instant::now() + STEP_TIMEOUT).await.map(drop),
        }
    }
}
