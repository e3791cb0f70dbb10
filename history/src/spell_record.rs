//! The value of a set's record: spells that have ended, from the latest end to the earliest.
//!
//! Each is its end as a step back from the one before, its duration, its member, and a number for its
//! neighbour: 0 for none, or else the edge's type, counted from 1 in the order of first use and spelled
//! out on that use.

use foldhash::HashMap;
use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow};
use yoredb_common::{Name, Neighbour, Period, Result, Spell, Timestamp};

use crate::key::{distance, step_back};

/// Orders spells of one set by their ends, and drops repeats.
pub(crate) fn sort(spells: &mut Vec<Spell>) {
    spells.sort_by_key(|spell| (spell.tt.to, spell.member));
    spells.dedup_by_key(|spell| (spell.tt.to, spell.member));
}

/// Encodes spells in the order that [`sort`] gives, for a key with the end of the last.
pub(crate) fn encode(spells: &[Spell]) -> Vec<u8> {
    let mut out = Encoder::default();
    let mut kinds = HashMap::<&Name, u64>::default();
    let mut later = None;
    for Spell { member, tt, neighbour } in spells.iter().rev() {
        if let Some(later) = later.replace(tt.to) {
            out.unsigned(distance(tt.to, later));
        }
        out.unsigned(distance(tt.from, tt.to)).put(member);
        let Some(Neighbour { kind, vertex }) = neighbour else {
            out.unsigned(0);
            continue;
        };
        let unused = kinds.len() as u64 + 1;
        let number = *kinds.entry(kind).or_insert(unused);
        out.unsigned(number);
        if number == unused {
            out.put(kind);
        }
        out.put(vertex);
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
    loop {
        let tt = Period::new(step_back(end, input.unsigned()?)?, end);
        let member = input.get()?;
        let neighbour = match narrow::<usize, _>(input.unsigned()?)?.checked_sub(1) {
            None => None,
            Some(index) => {
                if index == kinds.len() {
                    kinds.push(input.get()?);
                }
                let kind = kinds.get(index).ok_or_else(|| corrupt("an edge's type is unknown"))?;
                Some(Neighbour { kind: kind.clone(), vertex: input.get()? })
            }
        };
        if wanted(tt) {
            spells.push(Spell { member, tt, neighbour });
        }
        if input.is_empty() {
            return Ok(());
        }
        end = step_back(end, input.unsigned()?)?;
    }
}
