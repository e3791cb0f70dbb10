//! Counts of edges, to and from the wire.

use yoredb_common::{Direction, Edition, Gid, Result, Timestamp};

use super::reads::{names, texts};
use crate::wire::{self, malformed, pack, unpack};
use crate::{CountRequest, Counted, Counts, Degree};

impl From<CountRequest> for wire::CountRequest {
    fn from(CountRequest { at, edition, kinds, counted }: CountRequest) -> Self {
        let (all, degrees) = match counted {
            Counted::All(instant) => (Some(instant.micros()), Vec::new()),
            Counted::Degrees(degrees) => (None, degrees),
        };
        let degree = |Degree { vertex, side, instant, except }| {
            (((vertex, side == Direction::Incoming), instant), except.into_vec())
        };
        let degrees = pack(&degrees.into_iter().map(degree).collect::<Vec<_>>());
        Self { at: at.micros(), edition: edition.0, kinds: texts(&kinds), all, degrees }
    }
}

impl TryFrom<wire::CountRequest> for CountRequest {
    type Error = yoredb_common::Error;

    fn try_from(wire::CountRequest { at, edition, kinds, all, degrees }: wire::CountRequest) -> Result<Self> {
        let degree = |(((vertex, is_incoming), instant), except): (_, Vec<Gid>)| {
            let side = if is_incoming { Direction::Incoming } else { Direction::Outgoing };
            Degree { vertex, side, instant, except: except.into() }
        };
        let counted = match all {
            Some(instant) => Counted::All(Timestamp::from_micros(instant)),
            None => Counted::Degrees(unpack::<Vec<_>>(&degrees)?.into_iter().map(degree).collect()),
        };
        Ok(Self { at: Timestamp::from_micros(at), edition: Edition(edition), kinds: names(&kinds), counted })
    }
}

impl From<Counts> for wire::CountReply {
    fn from(Counts { counts, history_records }: Counts) -> Self {
        Self { declined: counts.is_none(), counts: counts.unwrap_or_default(), history_records }
    }
}

impl wire::CountReply {
    pub(super) fn answering(self, answers: usize) -> Result<Counts> {
        if !self.declined && self.counts.len() != answers {
            return Err(malformed("an answer does not fit its probes"));
        }
        Ok(Counts { counts: (!self.declined).then_some(self.counts), history_records: self.history_records })
    }
}
