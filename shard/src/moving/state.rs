//! What the replicas of a shard agree on about a move of slots, and what each of its log entries does. No I/O.

use std::sync::Arc;

use yoredb_common::codec::Decoder;
use yoredb_common::{Error, ErrorCode, Move, Result, SlotMap, Timestamp, stored_by_tag};
use yoredb_consensus::{RecordReader, RecordWriter};
use yoredb_proto::{Layout, Parcel, Write};

use crate::command::Seal;
use crate::replicated::Replicated;
use crate::store::{Fact, Store};

/// A move that this shard takes part in. While there is one, nothing else is sealed.
#[derive(Clone, Debug)]
pub(crate) struct Moving {
    pub(crate) order: Move,
    /// Whether the source takes no more locks in the slots.
    is_frozen: bool,
    /// What the target has been sent, which no read sees yet, and in how many parcels.
    pub(crate) arrived: Store,
    parcels: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Entry {
    Begin {
        layout: Layout,
    },
    Seal {
        seal: Seal,
    },
    /// Every replica of the target has put this into its own store before it applies the entry.
    History {
        parcel: Parcel,
    },
    Facts {
        number: u32,
        parcel: Parcel,
    },
    Freeze {},
    Switch {
        slots: SlotMap,
        horizon: Timestamp,
    },
    Abandon {},
}
stored_by_tag!(Entry, "entry of a move" {
    0 => Begin { layout },
    1 => Seal { seal },
    2 => History { parcel },
    3 => Facts { number, parcel },
    4 => Freeze {},
    5 => Switch { slots, horizon },
    6 => Abandon {},
});

impl Moving {
    /// Whether `write` must be over before the slots are handed on. An erasure changes every slot.
    pub(crate) fn is_concerned_by(&self, write: &Write) -> bool {
        matches!(write, Write::Erase { .. }) || self.order.takes(write.slot())
    }

    pub(crate) fn refuses(&self, write: &Write) -> bool {
        self.is_frozen && self.is_concerned_by(write)
    }

    pub(crate) fn save(moving: Option<&Self>, out: &mut RecordWriter) -> Result<()> {
        out.put(&moving.map(|it| (it.order, (it.is_frozen, it.parcels))))?;
        moving.map_or(Ok(()), |moving| moving.arrived.save(out))
    }

    pub(crate) fn load(input: &mut RecordReader) -> Result<Option<Self>> {
        let Some((order, (is_frozen, parcels))) = input.get()? else { return Ok(None) };
        Ok(Some(Self { order, is_frozen, parcels, arrived: Store::load(input)? }))
    }
}

pub(super) fn overtaken() -> Error {
    ErrorCode::Conflict.because("the move has been given up")
}

impl Replicated {
    pub(crate) fn part_in(&self, order: Move) -> Result<&Moving> {
        self.moving.as_deref().filter(|moving| moving.order == order).ok_or_else(overtaken)
    }

    pub(crate) fn apply_move(&mut self, order: Move, entry: Entry) -> Result<()> {
        let Some(moving) = self.moving.as_mut().filter(|moving| moving.order == order) else {
            return match entry {
                Entry::Begin { layout } if order.id > self.last_move => {
                    self.begin_move(order, layout);
                    Ok(())
                }
                Entry::Switch { slots, .. } => {
                    let own = &self.layout()?.slots;
                    let is_done =
                        [order.from, order.to].iter().all(|it| own.edition(*it) >= slots.edition(*it));
                    if is_done { Ok(()) } else { Err(overtaken()) }
                }
                Entry::Abandon {} => Ok(()),
                _ => Err(overtaken()),
            };
        };
        match entry {
            Entry::Begin { .. } => {}
            Entry::Seal { seal } => self.seal(seal),
            Entry::History { .. } => self.received_through = self.store.released(),
            Entry::Facts { number, .. } if number < moving.parcels => {}
            Entry::Facts { number, .. } if number > moving.parcels => return Err(overtaken()),
            Entry::Facts { parcel, .. } => {
                let (mut input, mut facts) = (Decoder::new(&parcel.0), Vec::<Fact>::new());
                while !input.is_empty() {
                    facts.push(input.get()?);
                }
                let moving = Arc::make_mut(moving);
                facts.into_iter().for_each(|fact| moving.arrived.take_in(fact));
                moving.parcels += 1;
            }
            Entry::Freeze {} => Arc::make_mut(moving).is_frozen = true,
            Entry::Switch { slots, .. } => self.switch(order, slots)?,
            Entry::Abandon {} => self.moving = None,
        }
        Ok(())
    }

    fn begin_move(&mut self, order: Move, layout: Layout) {
        let slots = layout.slots.clone();
        // A shard without slots misses fences.
        self.adopt(layout);
        self.place(slots);
        self.moving =
            Some(Arc::new(Moving { order, is_frozen: false, arrived: Store::default(), parcels: 0 }));
        self.last_move = order.id;
    }

    fn switch(&mut self, order: Move, slots: SlotMap) -> Result<()> {
        let layout = self.layout()?.clone();
        let Moving { is_frozen, mut arrived, .. } = self.part_in(order)?.clone();
        // A move is decided only once its source is frozen.
        if is_frozen {
            self.store.give_up(order, layout.slots.is_emptied_by(order));
        } else {
            arrived.drop_entries(|set| layout.has_dropped(set));
            arrived.facts(order, None, |fact| self.store.take_in(fact));
            arrived.log_facts(|fact| self.store.take_in(fact));
        }
        self.place(slots);
        self.moving = None;
        Ok(())
    }

    fn place(&mut self, slots: SlotMap) {
        if let Some(layout) = &mut self.layout {
            Arc::make_mut(layout).slots = slots;
        }
    }
}
