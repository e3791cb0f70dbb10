//! A shard's part in moving slots, as the source or as the target.
//!
//! Both migrate through the same time and then no further, so that the slots' memory and history fit the target's as
//! they are. The target sets aside what it is sent. The source gives the slots up before the target takes them, so
//! no two shards ever answer for one. Until the control group has decided, either may forget it all.

mod ownership;
mod state;
mod strays;

use std::time::Duration;

use tokio::time::{sleep, timeout};
use yoredb_common::codec::Encoder;
use yoredb_common::memory::Claim;
use yoredb_common::{ErrorCode, Location, Move, Result, ShardId, Timestamp, memory};
use yoredb_history::Portion;
use yoredb_proto::{Bookmark, Layout, MoveStep, Parcel, Shipment};

use self::state::overtaken;
pub(crate) use self::state::{Entry, Moving};
pub(crate) use self::strays::Intake;
use crate::command::{Command, Seal};
use crate::shard::Shard;
use crate::store::Fact;

const PARCEL_BYTES: usize = 512 << 10;
/// More than this is refused, unless it is one slot's, and the coordinator then moves fewer.
const SHIPMENT_BYTES: usize = 32 << 20;
/// How much more room facts take in memory than in a parcel.
const UNPACKING_FACTOR: usize = 4;
const WATCH_INTERVAL: Duration = Duration::from_millis(500);

impl Shard {
    pub(crate) async fn take_step(&self, order: Move, step: MoveStep) -> Result<Shipment> {
        let entry = match step {
            MoveStep::Begin { layout, location } => self.beginning(layout, &location).await?,
            MoveStep::Align { through } => {
                return self.align(order, through).await.map(|()| Shipment::default());
            }
            MoveStep::ReadHistory { from } => return self.ship_history(order, from).await,
            MoveStep::AddHistory { parcel } => Entry::History { parcel },
            MoveStep::ReadFacts {} => {
                self.confirm_leading().await?;
                return self.ship_facts(order, false).await;
            }
            MoveStep::AddFacts { parcel, .. }
                if !memory::has_room_for_data(parcel.0.len() * UNPACKING_FACTOR) =>
            {
                return Err(memory::full());
            }
            MoveStep::AddFacts { number, parcel } => Entry::Facts { number, parcel },
            MoveStep::Freeze { patience_ms } => {
                return self.freeze(order, Duration::from_millis(patience_ms)).await;
            }
            MoveStep::Switch { slots, horizon } => Entry::Switch { slots, horizon },
            MoveStep::Abandon {} => Entry::Abandon {},
        };
        self.log_move(order, entry).await.map(|()| Shipment::default())
    }

    /// Forgets a move that has been given up without a word to this shard, until the future is dropped.
    pub(crate) async fn watch_moves(&self) {
        loop {
            sleep(WATCH_INTERVAL).await;
            let Some(order) = self.machine.view().moving.as_ref().map(|moving| moving.order) else {
                continue;
            };
            if self.control.overview().await.is_ok_and(|overview| overview.moving != Some(order.id)) {
                self.report("giving up a move", self.log_move(order, Entry::Abandon {}).await);
            }
        }
    }

    /// Tells a shared tier how far the slots that a move has brought may have expired. The entry does it for an own.
    async fn log_move(&self, order: Move, entry: Entry) -> Result<()> {
        if let Entry::Switch { horizon, .. } = entry
            && horizon > Timestamp::MIN
            && let tier = self.machine.archive.tier(&self.machine.view())?
            && tier.is_shared()
            && order.to == self.id
        {
            tier.raise_horizon(self.id, horizon).await?;
        }
        self.group.propose(Command::Move { order, entry }).await?
    }

    async fn beginning(&self, layout: Layout, location: &Location) -> Result<Entry> {
        self.confirm_leading().await?;
        self.relocate_if_blank(location).await?;
        if self.machine.view().history.location != *location {
            return Err(ErrorCode::Conflict.because(format!("history is still moving to {location}")));
        }
        Ok(Entry::Begin { layout })
    }

    async fn align(&self, order: Move, through: Timestamp) -> Result<()> {
        let _alone = self.migrating.lock().await;
        self.confirm_leading().await?;
        self.migrate_sealed().await?;
        self.close().await?;
        let seal = Seal { through, anchors: self.control.settings().await?.anchors };
        self.log_move(order, Entry::Seal { seal }).await?;
        self.migrate_sealed().await?;
        let view = self.machine.view();
        if view.store.released() == through && view.sealed.is_none() { Ok(()) } else { Err(overtaken()) }
    }

    async fn ship_history(&self, order: Move, from: Option<Bookmark>) -> Result<Shipment> {
        let (term, view) = (self.confirm_leading().await?, self.machine.view());
        view.part_in(order)?;
        if from.as_ref().is_some_and(|from| from.term != term) {
            return Err(overtaken());
        }
        let slots = view.layout()?.slots.clone();
        drop(view);
        let logs = slots.logs_of(self.id).filter(|_| slots.is_emptied_by(order));
        let writers: Vec<ShardId> = logs.map(|(writer, _)| writer).collect();
        let portion = Portion { slots: &|slot| order.takes(slot), logs: &|writer| writers.contains(&writer) };
        let from = from.map_or_else(Vec::new, |from| from.key.0.to_vec());
        let (parcel, rest) = self.machine.archive.tiers.embedded.export_portion(&portion, from).await?;
        Ok(Shipment {
            parcels: (!parcel.is_empty()).then(|| Parcel(parcel.into())).into_iter().collect(),
            rest: rest.map(|key| Bookmark { term, key: Parcel(key.into()) }),
        })
    }

    async fn freeze(&self, order: Move, patience: Duration) -> Result<Shipment> {
        let term = self.leading()?;
        self.log_move(order, Entry::Freeze {}).await?;
        let moving = self.machine.view().part_in(order)?.clone();
        let finishing = async {
            for holder in self.machine.locks.holders() {
                if holder.intent.writes.iter().any(|write| moving.is_concerned_by(write)) {
                    holder.wait_for_end().await;
                }
            }
        };
        let busy = |_| ErrorCode::Timeout.because("a transaction on the slots is taking long to commit");
        timeout(patience, finishing).await.map_err(busy)?;
        self.check_still_leading(term)?;
        self.ship_facts(order, true).await
    }

    /// All that memory has of the slots, or at the last what has changed since the shards aligned.
    async fn ship_facts(&self, order: Move, is_last: bool) -> Result<Shipment> {
        let view = self.machine.view();
        view.part_in(order)?;
        let with_log = is_last && view.layout()?.slots.is_emptied_by(order);
        let most_parcels = if order.first == order.last { usize::MAX } else { SHIPMENT_BYTES / PARCEL_BYTES };
        let packing = tokio::task::spawn_blocking(move || {
            let (mut parcels, claim, mut outcome) = (vec![Encoder::default()], Claim::default(), Ok(()));
            let mut pack = |fact: Fact| {
                let count = parcels.len();
                if outcome.is_ok() && parcels[count - 1].put(&fact).as_bytes().len() >= PARCEL_BYTES {
                    let too_much =
                        || ErrorCode::LimitExceeded.because("the slots hold too much to move together");
                    outcome = if count < most_parcels {
                        claim.cover(count * PARCEL_BYTES)
                    } else {
                        Err(too_much())
                    };
                    parcels.push(Encoder::default());
                }
            };
            view.store.facts(order, is_last.then(|| view.store.released()), &mut pack);
            if with_log {
                view.store.log_facts(pack);
            }
            outcome.map(|()| parcels)
        });
        let parcels = packing.await.map_err(|error| ErrorCode::Internal.because(error.to_string()))??;
        Ok(Shipment {
            parcels: parcels.into_iter().map(|it| Parcel(it.into_bytes().into())).collect(),
            rest: None,
        })
    }
}
