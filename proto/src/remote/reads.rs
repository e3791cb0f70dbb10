//! Reads and their answers, to and from the wire. An answer is checked against the probes that were sent.

use bytes::Bytes;
use yoredb_common::codec::{Codec, Encoder};
use yoredb_common::{Edition, Footprint, Gid, Name, Result, Set, Timestamp};

use crate::wire::{self, malformed, pack, required, unpack};
use crate::{Hit, MemberRequest, Members, Read, Span, TxnId, Validation, Versions};

/// Parts numbered items into the numbers and one sequence.
fn split<T: Codec>(items: impl ExactSizeIterator<Item = (usize, T)>) -> (Vec<u32>, Bytes) {
    let (mut numbers, mut out) = (Vec::with_capacity(items.len()), Encoder::default());
    out.unsigned(items.len() as u64);
    for (number, item) in items {
        numbers.push(number as u32);
        out.put(&item);
    }
    (numbers, out.into_bytes().into())
}

/// Undoes [`split`] for an answer to `probes` probes.
fn join<T: Codec>(
    numbers: Vec<u32>,
    items: &[u8],
    probes: usize,
) -> Result<impl Iterator<Item = (usize, T)>> {
    let items: Vec<T> = unpack(items)?;
    if items.len() != numbers.len() || numbers.iter().any(|number| *number as usize >= probes) {
        return Err(malformed("an answer does not fit its probes"));
    }
    Ok(numbers.into_iter().map(|number| number as usize).zip(items))
}

/// A limit, which on a narrow machine may be beyond any count.
pub(super) fn count(limit: u64) -> usize {
    limit.try_into().unwrap_or(usize::MAX)
}

pub(super) fn gid(number: Option<i64>) -> Result<Option<Gid>> {
    number
        .map(|number| Gid::from_number(number).ok_or_else(|| malformed("an id is out of range")))
        .transpose()
}

pub(super) fn span(after: Option<i64>, until: i64, limit: u64) -> Result<Span> {
    Ok(Span { after: gid(after)?, until: required(gid(Some(until))?)?, limit: count(limit) })
}

pub(super) fn texts(names: &[Name]) -> Vec<String> {
    names.iter().map(Name::to_string).collect()
}

pub(super) fn names<T: FromIterator<Name>>(texts: &[String]) -> T {
    texts.iter().map(|text| Name::from(text.as_str())).collect()
}

impl From<Versions> for wire::VersionsReply {
    fn from(Versions { found, history_records }: Versions) -> Self {
        let (probes, versions) = split(found.into_iter());
        Self { probes, versions, history_records }
    }
}

impl wire::VersionsReply {
    pub(super) fn answering(self, probes: usize) -> Result<Versions> {
        let found = join(self.probes, &self.versions, probes)?.collect();
        Ok(Versions { found, history_records: self.history_records })
    }
}

impl From<&MemberRequest> for wire::MembersRequest {
    fn from(request: &MemberRequest) -> Self {
        Self {
            at: request.at.micros(),
            edition: request.edition.0,
            until: request.span.until.number(),
            probes: pack(&request.probes),
            kinds: texts(&request.kinds),
            after: request.span.after.map(Gid::number),
            limit: request.span.limit as u64,
            with_versions: request.with_versions,
            max_spells: request.max_spells as u64,
            valid: pack(&request.valid),
            begun_within: request.begun_within,
        }
    }
}

impl TryFrom<wire::MembersRequest> for MemberRequest {
    type Error = yoredb_common::Error;

    fn try_from(request: wire::MembersRequest) -> Result<Self> {
        Ok(Self {
            at: Timestamp::from_micros(request.at),
            edition: Edition(request.edition),
            probes: unpack(&request.probes)?,
            kinds: names(&request.kinds),
            span: span(request.after, request.until, request.limit)?,
            with_versions: request.with_versions,
            max_spells: count(request.max_spells),
            valid: unpack(&request.valid)?,
            begun_within: request.begun_within,
        })
    }
}

impl From<Members> for wire::MembersReply {
    fn from(Members { here, elsewhere, last, are_too_many, are_timed, history_records }: Members) -> Self {
        let hits = here.into_iter().map(|hit| (hit.probe, ((hit.member, hit.neighbour), hit.version)));
        let ((here_probes, here), (elsewhere_probes, elsewhere)) =
            (split(hits), split(elsewhere.into_iter()));
        let last = last.map(Gid::number);
        Self {
            here_probes,
            here,
            elsewhere_probes,
            elsewhere,
            last,
            are_too_many,
            are_timed,
            history_records,
        }
    }
}

impl wire::MembersReply {
    pub(super) fn answering(self, probes: usize) -> Result<Members> {
        let hit = |(probe, ((member, neighbour), version))| Hit { probe, member, neighbour, version };
        Ok(Members {
            here: join(self.here_probes, &self.here, probes)?.map(hit).collect(),
            elsewhere: join(self.elsewhere_probes, &self.elsewhere, probes)?.collect(),
            last: gid(self.last)?,
            are_too_many: self.are_too_many,
            are_timed: self.are_timed,
            history_records: self.history_records,
        })
    }
}

impl From<&Validation> for wire::ValidateRequest {
    fn from(Validation { txn, edition, since, time, reads }: &Validation) -> Self {
        let (mut objects, mut sets, mut commits) = (Vec::new(), Vec::new(), false);
        for read in reads {
            match read {
                Read::Commits => commits = true,
                Read::Set(set) => sets.push(set.clone()),
                Read::Object(object, footprint) => objects.push(wire::ObjectRead {
                    object: pack(object),
                    whole: *footprint == Footprint::Whole,
                    properties: if let Footprint::Only(names) = footprint {
                        texts(names)
                    } else {
                        Vec::new()
                    },
                }),
            }
        }
        Self {
            txn: txn.0.micros(),
            edition: edition.0,
            since: since.micros(),
            time: time.micros(),
            objects,
            sets: pack(&sets),
            commits,
        }
    }
}

impl TryFrom<wire::ValidateRequest> for Validation {
    type Error = yoredb_common::Error;

    fn try_from(request: wire::ValidateRequest) -> Result<Self> {
        let mut reads: Vec<Read> = unpack::<Vec<Set>>(&request.sets)?.into_iter().map(Read::Set).collect();
        reads.extend(request.commits.then_some(Read::Commits));
        for wire::ObjectRead { object, whole, properties } in request.objects {
            let footprint = if whole { Footprint::Whole } else { Footprint::Only(names(&properties)) };
            reads.push(Read::Object(unpack(&object)?, footprint));
        }
        let [txn, since, time] = [request.txn, request.since, request.time].map(Timestamp::from_micros);
        Ok(Self { txn: TxnId(txn), edition: Edition(request.edition), since, time, reads })
    }
}
