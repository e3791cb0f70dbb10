//! The embedded history that comes and goes with slots.
//!
//! Records of slots that a replica does not own are *strays*: given up, or sent by a move that was abandoned. They are
//! deleted only after a checkpoint, so that no restart replays a state that owned them, and never while the store may
//! be ahead of the state, as when a move or a snapshot is bringing records in, nor while an older state is being sent.

use yoredb_common::{Epoch, Location, Move, Result, Timestamp};
use yoredb_history::Portion;

use super::Entry;
use crate::machine::ShardMachine;
use crate::shard::Shard;

/// Locked to add records from elsewhere, and to delete strays.
#[derive(Default)]
pub(crate) struct Intake {
    /// How many snapshots the machine had been restored from when it last got a parcel of one.
    pub(crate) awaits_snapshot: Option<u64>,
    /// The latest move after which there were no strays.
    swept: Epoch,
}

impl ShardMachine {
    /// Does to this replica's own store what an entry of a move takes to be done.
    pub(crate) async fn prepare_move(&self, order: Move, entry: &Entry) -> Result<()> {
        let (archive, view) = (&self.archive, self.view());
        if view.part_in(order).is_err() || order.to != archive.shard {
            return Ok(());
        }
        match entry {
            Entry::History { parcel } => {
                let _alone = archive.intake.lock().await;
                archive.tiers.embedded.import(archive.shard, &parcel.0).await
            }
            Entry::Switch { horizon, .. } if view.history.location == Location::Embedded => {
                archive.tiers.embedded.forget_cached();
                archive.tiers.embedded.raise_horizon(archive.shard, *horizon).await
            }
            _ => Ok(()),
        }
    }
}

impl Shard {
    /// Deletes the strays, or says that this is no time for it. The replica must have its store to itself.
    pub(crate) async fn sweep(&self) -> Result<bool> {
        let (archive, view) = (&self.machine.archive, self.machine.view());
        let (store, last_move) = (&archive.tiers.embedded, view.last_move);
        let written = view.sealed.map_or(view.store.released(), |seal| seal.through);
        if archive.intake.lock().await.swept == last_move {
            return Ok(true);
        }
        if view.moving.is_some() || store.written_through(self.id).await?.unwrap_or(Timestamp::MIN) > written
        {
            return Ok(false);
        }
        let slots = view.layout()?.slots.clone();
        drop(view);
        let strays = Portion {
            slots: &|slot| slots.owner(slot) != self.id,
            logs: &|log| slots.logs_of(self.id).all(|(writer, _)| writer != log),
        };
        let (mut rest, mut has_checkpoint) = (Some(Vec::new()), false);
        while let Some(from) = rest {
            let keys;
            (keys, rest) = store.keys_in(&strays, from).await?;
            if self.group.is_sending_snapshot() {
                return Ok(false);
            }
            if !keys.is_empty() && !std::mem::replace(&mut has_checkpoint, true) {
                self.group.checkpoint().await?;
            }
            let intake = archive.intake.lock().await;
            if self.group.is_sending_snapshot()
                || intake.awaits_snapshot == Some(self.machine.restores())
                || self.machine.view().last_move != last_move
            {
                return Ok(false);
            }
            store.discard(keys).await?;
        }
        archive.intake.lock().await.swept = last_move;
        Ok(true)
    }
}
