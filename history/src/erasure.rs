//! Removing the bytes of erased objects.
//!
//! Readers have stopped asking for these objects, and step over their spells, so records may go in any order and be
//! rewritten under their own keys. The commit log keeps their ids, and the types and ends of edges.

use std::mem;

use yoredb_common::{Gid, Result, ShardId, SlotMap};

use crate::key::{Kind, Subject};
use crate::share::{Found, Share, ShareCursor};
use crate::store::{MAX_WHOLE_BYTES, Record};
use crate::{History, spell_record};

/// How many records are changed with each durable write.
const STEP_RECORDS: usize = 512;

impl History {
    /// Deletes the versions and spells of the erased objects in the slots of `shards`. Their space comes back with
    /// the next [`Self::compact`].
    pub async fn erase(
        &self,
        shards: &[ShardId],
        slots: &SlotMap,
        is_erased: impl Fn(Gid) -> bool + Send + Sync,
    ) -> Result<()> {
        let (_alone, share) = (self.compacting.lock().await, Share { shards, slots });
        let (mut shortened, mut emptied) = (Vec::new(), Vec::new());
        for kind in [Kind::Vertex, Kind::Edge, Kind::Topology, Kind::Index] {
            let mut cursor = ShareCursor::new(self, share, kind);
            while let Some(found) = cursor.next().await? {
                match remainder(kind, &found, &is_erased)? {
                    Some(value) if value.is_empty() => emptied.push(found.record.key),
                    Some(value) => shortened.push(Record { value, ..found.record }),
                    None => {}
                }
                if shortened.len() + emptied.len() >= STEP_RECORDS {
                    self.store.put(mem::take(&mut shortened)).await?;
                    self.store.delete(mem::take(&mut emptied)).await?;
                }
            }
        }
        self.store.put(shortened).await?;
        self.store.delete(emptied).await?;
        if let Some(tikv) = &self.shared {
            tikv.drop_pieces(|key| Ok(Subject::parse(key)?.0.id().is_some_and(&is_erased))).await?;
        }
        self.cache.clear();
        Ok(())
    }
}

/// What is left of a record's value, unless it stays as it is.
fn remainder(kind: Kind, found: &Found, is_erased: impl Fn(Gid) -> bool) -> Result<Option<Vec<u8>>> {
    if let Kind::Vertex | Kind::Edge = kind {
        return Ok(found.subject.id().is_some_and(is_erased).then(Vec::new));
    }
    let mut spells = Vec::new();
    spell_record::decode(found.end, &found.record.value, |_| true, &mut spells)?;
    let count = spells.len();
    spells.retain(|spell| !is_erased(spell.member));
    spells.reverse();
    // A record in pieces cannot be rewritten. It has nothing of an object but ids and a type.
    let can_change = spells.is_empty() || found.record.value.len() <= MAX_WHOLE_BYTES;
    Ok((spells.len() < count && can_change).then(|| spell_record::encode(found.end, &spells)))
}
