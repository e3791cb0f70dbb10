//! The steps of moving slots, as the control group's leader asks them of the two shards.

use bytes::Bytes;
use yoredb_common::codec::{Codec, Decoder, Encoder};
use yoredb_common::{Location, Result, SlotMap, Term, Timestamp, stored_as, stored_by_tag};

use crate::Layout;

/// In the order in which they are taken. Each is safe to repeat.
#[derive(Clone, Debug)]
pub enum MoveStep {
    /// Both: stop migrating. Their history must be at `location`.
    Begin {
        layout: Layout,
        location: Location,
    },
    /// Both: migrate through exactly this time, so that memory ends at the same time on each.
    Align {
        through: Timestamp,
    },
    /// The source: give the next records of the slots' embedded history.
    ReadHistory {
        from: Option<Bookmark>,
    },
    AddHistory {
        parcel: Parcel,
    },
    /// The source: give all that memory has of the slots.
    ReadFacts {},
    /// The target: set aside the parcel with this number, counted from 0.
    AddFacts {
        number: u32,
        parcel: Parcel,
    },
    /// The source: refuse writes to the slots, wait for those under way, and give what has changed since aligning.
    Freeze {
        patience_ms: u64,
    },
    /// The source and then the target: go by this map. History may have expired up to `horizon`.
    Switch {
        slots: SlotMap,
        horizon: Timestamp,
    },
    /// Both: the move will never be decided.
    Abandon {},
}
stored_by_tag!(MoveStep, "step of a move" {
    0 => Begin { layout, location },
    1 => Align { through },
    2 => ReadHistory { from },
    3 => AddHistory { parcel },
    4 => ReadFacts {},
    5 => AddFacts { number, parcel },
    6 => Freeze { patience_ms },
    7 => Switch { slots, horizon },
    8 => Abandon {},
});

impl MoveStep {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Begin { .. } => "begin",
            Self::Align { .. } => "align",
            Self::ReadHistory { .. } => "read_history",
            Self::AddHistory { .. } => "add_history",
            Self::ReadFacts {} => "read_facts",
            Self::AddFacts { .. } => "add_facts",
            Self::Freeze { .. } => "freeze",
            Self::Switch { .. } => "switch",
            Self::Abandon {} => "abandon",
        }
    }
}

/// What a source gives.
#[derive(Clone, Debug, Default)]
pub struct Shipment {
    pub parcels: Vec<Parcel>,
    /// Where its history goes on.
    pub rest: Option<Bookmark>,
}
stored_as!(Shipment { parcels, rest });

/// A place in the store of the replica that leads in `term`.
#[derive(Clone, Debug)]
pub struct Bookmark {
    pub term: Term,
    pub key: Parcel,
}
stored_as!(Bookmark { term, key });

/// Bytes that only shards can read.
#[derive(Clone, Debug)]
pub struct Parcel(pub Bytes);

impl Codec for Parcel {
    fn encode(&self, out: &mut Encoder) {
        out.bytes(&self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.bytes().map(Bytes::copy_from_slice).map(Self)
    }
}
