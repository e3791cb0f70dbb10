//! Counting edges without listing them. It waits for the same locks as the reads that would list them.

use yoredb_common::{Name, Period, Result, Set, Spell, Timestamp};
use yoredb_history::{SpellLimits, TurnoverProbe};
use yoredb_proto::{Counted, Degree};

use crate::locks::Locks;
use crate::read::Reader;
use crate::shard::Shard;
use crate::store::Selection;

/// How much of the commit log a count may read for the first time: about what listing the edges would cost.
const LOG_BYTES: usize = 1 << 20;
const LOG_BYTES_PER_EDGE: usize = 32;
/// After counting more edges of one vertex, other tasks get their turn.
const EDGES_PER_TURN: u64 = 2_000;

impl Shard {
    /// `None` if the edges must be listed.
    pub(crate) async fn count_edges(
        &self,
        reader: &Reader,
        counted: &Counted,
        kinds: &[Name],
    ) -> Result<Option<Vec<u64>>> {
        match counted {
            Counted::Degrees(degrees) => self.degrees(reader, degrees, kinds).await,
            // Boxed, to keep the usual future small.
            Counted::All(instant) => Box::pin(self.all_edges(reader, *instant, kinds)).await,
        }
    }

    async fn degrees(&self, reader: &Reader, degrees: &[Degree], kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        let sets = degrees.iter().map(|degree| Set::Edges(degree.vertex, degree.side));
        let view = self.settled_view(reader, |locks| locks.holders_of_sets(sets)).await?;
        if view.store.has_timed(kinds) {
            return Ok(None);
        }
        let (mut counts, mut owners, mut older) = (Vec::with_capacity(degrees.len()), Vec::new(), Vec::new());
        for degree in degrees {
            let (count, probe) = view.store.degree(degree, kinds);
            if let Some(probe) = probe {
                owners.push(counts.len());
                older.push(probe);
            }
            counts.push(count);
            if count > EDGES_PER_TURN {
                tokio::task::yield_now().await;
            }
        }
        if !older.is_empty() {
            let (tier, slots) = (self.machine.archive.tier(&view)?, view.layout()?.slots.clone());
            let (erased, selection) = (view.store.erased.clone(), Selection { kinds, ..Selection::ALL });
            drop(view);
            let wanted = |spell: &Spell| selection.admits(spell) && !erased.contains_key(&spell.member);
            let limits = SpellLimits { wanted: &wanted, ..SpellLimits::default() };
            let answers = tier.spells_within(self.id, &slots, &older, &limits).await?;
            reader.count_history(&answers);
            for (owner, spells) in owners.into_iter().zip(answers) {
                counts[owner] +=
                    spells.iter().filter(|spell| !degrees[owner].except.contains(&spell.member)).count()
                        as u64;
            }
        }
        Ok(Some(counts))
    }

    /// The edges of now, less those that have come since and with those that have gone. An edge that has
    /// moved is counted by one shard and logged by another, so only the sum over all shards means anything.
    async fn all_edges(
        &self,
        reader: &Reader,
        instant: Timestamp,
        kinds: &[Name],
    ) -> Result<Option<Vec<u64>>> {
        let view = self.settled_view(reader, Locks::holders).await?;
        let (store, tier) = (&view.store, self.machine.archive.tier(&view)?);
        if store.has_timed(kinds) {
            return Ok(None);
        }
        let (slots, migrated) = (&view.layout()?.slots, Period::new(instant.next(), store.released().next()));
        let mut count = store.edges_before_backlog(instant, kinds);
        for (writer, times) in slots.logs_of(self.id) {
            let Some(commits) = times.intersection(migrated) else { continue };
            let probe = TurnoverProbe {
                writer,
                edition: slots.edition(self.id),
                commits,
                kinds,
                is_erased: &|id| store.erased.contains_key(&id),
                erasures: store.erased.len(),
                most_bytes: LOG_BYTES + LOG_BYTES_PER_EDGE * store.edge_count() as usize,
            };
            let Some(added) = tier.edges_added(self.id, &probe).await? else { return Ok(None) };
            count -= added;
        }
        Ok(Some(vec![count.cast_unsigned(), store.erased.len() as u64]))
    }
}
