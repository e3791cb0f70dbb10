//! The value of a set's record: spells that have ended, from the latest end to the earliest.
//!
//! Each is its end as a step back from the one before or from the key's time, its duration, a number, and its member.
//! The number is 0 for a vertex. For an edge it is four times its type, counted from 1 in the order of first use and
//! spelled out on that use, plus a code for what follows: the edge's other end, perhaps its start, and its id.

use foldhash::HashMap;
use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow};
use yoredb_common::{Gid, Name, Neighbour, Period, Result, Slot, Spell, Timestamp};

use crate::key::{distance, step_back};

// An edge lies in the slot of its start, so that of its id is seldom news.
const WHOLE_ID: u64 = 0;
/// The start follows the other end, as in an index.
const WITH_START: u64 = 1;
const IN_SLOT_OF_OTHER_END: u64 = 2;
const IN_SLOT_OF_PREVIOUS: u64 = 3;
const CODES: u64 = 4;

pub(crate) fn id_in(slot: Slot, serial: u64) -> Result<Gid> {
    if serial < Gid::SERIALS { Ok(Gid::new(slot, serial)) } else { Err(corrupt("an id is out of range")) }
}

/// Orders spells of one set by their ends, and drops repeats.
pub(crate) fn sort(spells: &mut Vec<Spell>) {
    spells.sort_by_key(|spell| (spell.tt.to, spell.member, spell.tt.from));
    spells.dedup_by_key(|spell| (spell.tt, spell.member));
}

/// Encodes spells in the order that [`sort`] gives, for a key whose time is no earlier than their ends.
pub(crate) fn encode(mut later: Timestamp, spells: &[Spell]) -> Vec<u8> {
    let mut out = Encoder::default();
    let mut kinds = HashMap::<&Name, u64>::default();
    let mut previous = None;
    for Spell { member, tt, neighbour } in spells.iter().rev() {
        out.unsigned(distance(tt.to, std::mem::replace(&mut later, tt.to)))
            .unsigned(distance(tt.from, tt.to));
        let Some(Neighbour { kind, vertex, start }) = neighbour else {
            out.unsigned(0).put(member);
            continue;
        };
        let code = match (start, previous.replace(member.slot())) {
            (Some(_), _) => WITH_START,
            _ if vertex.slot() == member.slot() => IN_SLOT_OF_OTHER_END,
            (_, Some(slot)) if slot == member.slot() => IN_SLOT_OF_PREVIOUS,
            _ => WHOLE_ID,
        };
        let unused = kinds.len() as u64 + 1;
        let number = *kinds.entry(kind).or_insert(unused);
        out.unsigned(number * CODES + code);
        if number == unused {
            out.put(kind);
        }
        out.put(vertex);
        match start {
            Some(start) => out.put(start).put(member),
            None if code == WHOLE_ID => out.put(member),
            None => out.unsigned(member.serial()),
        };
    }
    out.into_bytes()
}

/// Appends those spells of the record that ends at `end` whose periods are `wanted`.
pub(crate) fn decode(
    mut end: Timestamp,
    value: &[u8],
    wanted: impl Fn(Period) -> bool,
    spells: &mut Vec<Spell>,
) -> Result<()> {
    let mut input = Decoder::new(value);
    let (mut kinds, mut previous) = (Vec::<Name>::new(), None);
    while !input.is_empty() {
        end = step_back(end, input.unsigned()?)?;
        let tt = Period::new(step_back(end, input.unsigned()?)?, end);
        let number = input.unsigned()?;
        let (member, neighbour) = match narrow::<usize, _>(number / CODES)?.checked_sub(1) {
            None => (input.get()?, None),
            Some(index) => {
                if index == kinds.len() {
                    kinds.push(input.get()?);
                }
                let kind = kinds.get(index).ok_or_else(|| corrupt("an edge's type is unknown"))?.clone();
                let vertex: Gid = input.get()?;
                let start = (number % CODES == WITH_START).then(|| input.get()).transpose()?;
                let member = match number % CODES {
                    IN_SLOT_OF_OTHER_END => id_in(vertex.slot(), input.unsigned()?)?,
                    IN_SLOT_OF_PREVIOUS => {
                        id_in(previous.ok_or_else(|| corrupt("an edge has no slot"))?, input.unsigned()?)?
                    }
                    _ => input.get()?,
                };
                previous = Some(member.slot());
                (member, Some(Neighbour { kind, vertex, start }))
            }
        };
        if wanted(tt) {
            spells.push(Spell { member, tt, neighbour });
        }
    }
    Ok(())
}
