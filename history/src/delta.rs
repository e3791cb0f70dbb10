//! The difference that leads from a state to the one before it.
//!
//! A [`Patch`] covers the usual change, a new short value for one property. Any other is a list of steps
//! that each yield slices of the older state from slices of the newer, so unchanged slices cost two bytes
//! for a whole run of them. Slices and properties are named by their position in the newer state.

use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow, unknown_tag};
use yoredb_common::{Properties, Result, Slice, State};

/// One property of a state's only slice had another value of the same type.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patch<'a> {
    /// Below [`Self::LIMIT`].
    pub(crate) position: usize,
    /// The packed value after its type tag: from one to [`Self::LIMIT`] bytes.
    pub(crate) payload: &'a [u8],
}

impl<'a> Patch<'a> {
    pub(crate) const LIMIT: usize = 8;

    pub(crate) fn between(older: &'a State, newer: &State) -> Option<Self> {
        let ([older], [newer]) = (older.slices(), newer.slices()) else { return None };
        if (older.vt, older.kept_since, &older.labels) != (newer.vt, newer.kept_since, &newer.labels) {
            return None;
        }
        let (mut patch, mut theirs) = (None, newer.properties.packed());
        for (position, (name, value)) in older.properties.packed().enumerate() {
            let (_, other) = theirs.next().filter(|(other, _)| *other == name)?;
            if value != other {
                let (tag, payload) = value.split_first()?;
                let fits = position < Self::LIMIT && (1..=Self::LIMIT).contains(&payload.len());
                if patch.is_some() || !fits || other.first() != Some(tag) {
                    return None;
                }
                patch = Some(Self { position, payload });
            }
        }
        patch.filter(|_| theirs.next().is_none())
    }
}

/// What patches that follow each other come to: for each position, the payload of the oldest.
#[derive(Default)]
pub(crate) struct Patches<'a>([Option<&'a [u8]>; Patch::LIMIT]);

impl<'a> Patches<'a> {
    pub(crate) fn add_later(&mut self, patch: Patch<'a>) {
        self.0[patch.position].get_or_insert(patch.payload);
    }

    /// The state in front of them all, given the one behind them.
    pub(crate) fn apply(&self, newer: &State) -> Result<State> {
        let Some(last) = self.0.iter().rposition(Option::is_some) else { return Ok(newer.clone()) };
        let [slice] = newer.slices() else { return Err(misfit()) };
        let properties = slice.properties.with_payloads(&self.0[..=last])?;
        Ok(Slice { vt: slice.vt, kept_since: slice.kept_since, labels: slice.labels.clone(), properties }
            .into())
    }
}

// Steps. Each is followed by a count of slices, or by an edit.
const COPY: u8 = 0;
/// Copies slices that the older version wrote and the newer one kept.
const COPY_AS_WRITTEN: u8 = 1;
const EDIT: u8 = 2;

// The parts of a slice that an edit replaces.
const VALID_TIME: u8 = 1;
const KEPT_SINCE: u8 = 2;
const LABELS: u8 = 4;

// What an edit does at a property's position.
const END: u8 = 0;
const REPLACE: u8 = 1;
const REMOVE: u8 = 2;
const INSERT: u8 = 3;

/// The steps that make `older` out of `newer`.
pub(crate) fn between(older: &State, newer: &State) -> Vec<u8> {
    let (mut rest, bases) = (older.slices(), newer.slices());
    let mut out = Encoder::default();
    while let Some(slice) = rest.first() {
        let position = bases.partition_point(|base| base.vt.to <= slice.vt.from).min(bases.len() - 1);
        let step = step_between(slice, &bases[position]);
        put_action(&mut out, step, position);
        let count = if step == EDIT {
            put_edit(&mut out, slice, &bases[position]);
            1
        } else {
            let pairs = rest.iter().zip(&bases[position..]);
            let count = pairs.take_while(|(slice, base)| step_between(slice, base) == step).count();
            out.unsigned(count as u64);
            count
        };
        rest = &rest[count..];
    }
    out.into_bytes()
}

pub(crate) fn apply(steps: &[u8], newer: &State) -> Result<State> {
    let (mut input, mut slices) = (Decoder::new(steps), Vec::new());
    while !input.is_empty() {
        let (step, position) = get_action(&mut input)?;
        let bases = newer.slices().get(position..).ok_or_else(misfit)?;
        match step {
            EDIT => slices.push(get_edit(&mut input, bases.first().ok_or_else(misfit)?)?),
            COPY | COPY_AS_WRITTEN => {
                for base in bases.get(..narrow(input.unsigned()?)?).ok_or_else(misfit)? {
                    slices
                        .push(Slice { kept_since: base.kept_since.filter(|_| step == COPY), ..base.clone() });
                }
            }
            _ => return Err(unknown_tag("delta step", step)),
        }
    }
    State::from_slices(slices).ok_or_else(misfit)
}

fn step_between(slice: &Slice, base: &Slice) -> u8 {
    let alike = (slice.vt, &slice.labels, &slice.properties) == (base.vt, &base.labels, &base.properties);
    match slice.kept_since {
        since if alike && since == base.kept_since => COPY,
        None if alike => COPY_AS_WRITTEN,
        _ => EDIT,
    }
}

fn put_edit(out: &mut Encoder, slice: &Slice, base: &Slice) {
    let parts = (u8::from(slice.vt != base.vt) * VALID_TIME)
        | (u8::from(slice.kept_since != base.kept_since) * KEPT_SINCE)
        | (u8::from(slice.labels != base.labels) * LABELS);
    out.byte(parts);
    if parts & VALID_TIME != 0 {
        out.put(&slice.vt);
    }
    if parts & KEPT_SINCE != 0 {
        out.put(&slice.kept_since);
    }
    if parts & LABELS != 0 {
        out.put(&slice.labels);
    }

    let mut wanted = slice.properties.packed().peekable();
    let mut position = 0;
    for (name, value) in base.properties.packed() {
        while let Some((earlier, value)) = wanted.next_if(|(other, _)| *other < name) {
            put_action(out, INSERT, position).text(earlier).bytes(value);
        }
        match wanted.next_if(|(other, _)| *other == name) {
            Some((_, other)) if other == value => {}
            Some((_, other)) => _ = put_action(out, REPLACE, position).bytes(other),
            None => _ = put_action(out, REMOVE, position),
        }
        position += 1;
    }
    for (later, value) in wanted {
        put_action(out, INSERT, position).text(later).bytes(value);
    }
    put_action(out, END, 0);
}

fn get_edit(input: &mut Decoder<'_>, base: &Slice) -> Result<Slice> {
    let parts = input.byte()?;
    if parts > VALID_TIME | KEPT_SINCE | LABELS {
        return Err(unknown_tag("slice edit", parts));
    }
    let vt = if parts & VALID_TIME == 0 { base.vt } else { input.get()? };
    let kept_since = if parts & KEPT_SINCE == 0 { base.kept_since } else { input.get()? };
    let labels = if parts & LABELS == 0 { base.labels.clone() } else { input.get()? };

    let theirs: Vec<_> = base.properties.packed().collect();
    let (mut pairs, mut used) = (Vec::with_capacity(theirs.len()), 0);
    loop {
        let (action, position) = get_action(input)?;
        if action == END {
            pairs.extend_from_slice(&theirs[used..]);
            return Ok(Slice { vt, kept_since, labels, properties: Properties::from_packed(pairs)? });
        }
        pairs.extend_from_slice(theirs.get(used..position).ok_or_else(misfit)?);
        used = position;
        if action == INSERT {
            pairs.push((input.text()?, input.bytes()?));
            continue;
        }
        let (name, _) = theirs.get(position).ok_or_else(misfit)?;
        used += 1;
        if action == REPLACE {
            pairs.push((name, input.bytes()?));
        }
    }
}

fn put_action(out: &mut Encoder, action: u8, position: usize) -> &mut Encoder {
    out.unsigned((position as u64) << 2 | u64::from(action))
}

fn get_action(input: &mut Decoder<'_>) -> Result<(u8, usize)> {
    let word = input.unsigned()?;
    Ok(((word & 3) as u8, narrow(word >> 2)?))
}

fn misfit() -> yoredb_common::Error {
    corrupt("a delta does not fit the version that follows it")
}
