//! The value of a set's record: spells that have ended, from the latest end to the earliest.
//!
//! Each is its end as a step back from the one before or from the key's time, its duration, its member, and a number for its
//! neighbour: 0 for none, or else twice the edge's type, counted from 1 in the order of first use and spelled
//! out on that use. One more says that the edge's start follows its other end, as it does in an index.

use foldhash::HashMap;
use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow};
use yoredb_common::{Name, Neighbour, Period, Result, Spell, Timestamp};

use crate::key::{distance, step_back};

/// Orders spells of one set by their ends, and drops repeats.
pub(crate) fn sort(spells: &mut Vec<Spell>) {
    spells.sort_by_key(|spell| (spell.tt.to, spell.member, spell.tt.from));
    spells.dedup_by_key(|spell| (spell.tt, spell.member));
}

/// Encodes spells in the order that [`sort`] gives, for a key whose time is no earlier than their ends.
pub(crate) fn encode(mut later: Timestamp, spells: &[Spell]) -> Vec<u8> {
    let mut out = Encoder::default();
    let mut kinds = HashMap::<&Name, u64>::default();
    for Spell { member, tt, neighbour } in spells.iter().rev() {
        out.unsigned(distance(tt.to, std::mem::replace(&mut later, tt.to)));
        out.unsigned(distance(tt.from, tt.to)).put(member);
        let Some(Neighbour { kind, vertex, start }) = neighbour else {
            out.unsigned(0);
            continue;
        };
        let unused = kinds.len() as u64 + 1;
        let number = *kinds.entry(kind).or_insert(unused);
        out.unsigned(number * 2 + u64::from(start.is_some()));
        if number == unused {
            out.put(kind);
        }
        out.put(vertex);
        if let Some(start) = start {
            out.put(start);
        }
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
    let mut kinds: Vec<Name> = Vec::new();
    while !input.is_empty() {
        end = step_back(end, input.unsigned()?)?;
        let tt = Period::new(step_back(end, input.unsigned()?)?, end);
        let member = input.get()?;
        let number: usize = narrow(input.unsigned()?)?;
        let neighbour = match (number / 2).checked_sub(1) {
            None => None,
            Some(index) => {
                if index == kinds.len() {
                    kinds.push(input.get()?);
                }
                let kind = kinds.get(index).ok_or_else(|| corrupt("an edge's type is unknown"))?;
                let (vertex, start) = (input.get()?, (number % 2 == 1).then(|| input.get()).transpose()?);
                Some(Neighbour { kind: kind.clone(), vertex, start })
            }
        };
        if wanted(tt) {
            spells.push(Spell { member, tt, neighbour });
        }
    }
    Ok(())
}
