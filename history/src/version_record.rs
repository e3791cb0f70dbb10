//! The value of a vertex's or an edge's record: versions that follow each other, newest first.
//!
//! Each [`Entry`] is its duration, a code byte and a body. The first ends at the time in the key, and each
//! further one where the last began, so a record states its own start. Only the first may be an anchor.
//!
//! An entry is the same in whichever record it stands, and can be stepped over without knowing any state.
//! So repacking never decodes a state, and a reader can begin in the middle of a record.

use yoredb_common::codec::{Codec, Decoder, Encoder, corrupt, unknown_tag};
use yoredb_common::{Period, Result, State, Timestamp};

use crate::delta::{self, Patch, Patches};
use crate::key::{distance, step_back};

/// One stored version.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry<'a> {
    pub(crate) tt: Period,
    /// The object began, or came back, with this version, so nothing is missing in front of it.
    pub(crate) is_first: bool,
    pub(crate) form: Form<'a>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Form<'a> {
    Patch(Patch<'a>),
    Delta(&'a [u8]),
    /// See [`anchor_body`].
    Anchor(&'a [u8]),
    /// An anchor that no version follows.
    Deletion(&'a [u8]),
}

// The code byte is `1Fppplll` for a patch, with its position and its length less one, or else `0F0000kk`.
const PATCH: u8 = 0x80;
const FIRST: u8 = 0x40;
const DELTA: u8 = 0;
const ANCHOR: u8 = 1;
const DELETION: u8 = 2;

impl Entry<'_> {
    pub(crate) fn is_anchor(&self) -> bool {
        matches!(self.form, Form::Anchor(_) | Form::Deletion(_))
    }

    pub(crate) fn is_deletion(&self) -> bool {
        matches!(self.form, Form::Deletion(_))
    }

    /// The state of this version, given that of the version that starts where it ends.
    pub(crate) fn state(&self, next: Option<&State>) -> Result<State> {
        match (self.form, next) {
            (Form::Anchor([]) | Form::Deletion([]), _) => Ok(State::bare().clone()),
            (Form::Anchor(body) | Form::Deletion(body), _) => State::from_bytes(body),
            (Form::Patch(patch), Some(next)) => {
                let mut patches = Patches::default();
                patches.add_later(patch);
                patches.apply(next)
            }
            (Form::Delta(steps), Some(next)) => delta::apply(steps, next),
            (_, None) => Err(missing_after(self.tt.to)),
        }
    }

    pub(crate) fn encode(&self, out: &mut Encoder) {
        let first = u8::from(self.is_first) * FIRST;
        out.unsigned(distance(self.tt.from, self.tt.to));
        match self.form {
            Form::Patch(Patch { position, payload }) => {
                out.byte(PATCH | first | (position as u8) << 3 | (payload.len() as u8 - 1)).raw(payload)
            }
            Form::Delta(steps) => out.byte(first | DELTA).bytes(steps),
            Form::Anchor(body) => out.byte(first | ANCHOR).bytes(body),
            Form::Deletion(body) => out.byte(first | DELETION).bytes(body),
        };
    }

    /// Reads the entry that ends at `end`.
    pub(crate) fn decode<'a>(input: &mut Decoder<'a>, end: Timestamp) -> Result<Entry<'a>> {
        let tt = Period::new(step_back(end, input.unsigned()?)?, end);
        if tt.is_empty() {
            return Err(corrupt("a version lasts no time"));
        }
        let code = input.byte()?;
        let form = match code & !FIRST {
            DELTA => Form::Delta(input.bytes()?),
            ANCHOR => Form::Anchor(input.bytes()?),
            DELETION => Form::Deletion(input.bytes()?),
            PATCH.. => Form::Patch(Patch {
                position: usize::from(code >> 3 & 7),
                payload: input.raw(usize::from(code & 7) + 1)?,
            }),
            _ => return Err(unknown_tag("version", code)),
        };
        Ok(Entry { tt, is_first: code & FIRST != 0, form })
    }
}

/// An encoded state, or nothing for one without labels and properties, which most edges have.
pub(crate) fn anchor_body(state: &State) -> Vec<u8> {
    if state == State::bare() { Vec::new() } else { state.to_bytes() }
}

/// The entries of one object's records, given with their ends: oldest first, and each once.
pub(crate) fn entries<'a>(
    records: impl IntoIterator<Item = (Timestamp, &'a [u8])>,
) -> Result<Vec<Entry<'a>>> {
    let mut entries = Vec::new();
    for (mut end, value) in records {
        let (mut input, start) = (Decoder::new(value), entries.len());
        while !input.is_empty() {
            let entry = Entry::decode(&mut input, end)?;
            end = entry.tt.from;
            entries.push(entry);
        }
        entries[start..].reverse();
    }
    entries.sort_by_key(|entry| entry.tt.to);
    entries.dedup_by_key(|entry| entry.tt);
    Ok(entries)
}

/// Whether a record can be decoded with no newer one.
pub(crate) fn ends_in_anchor(end: Timestamp, value: &[u8]) -> Result<bool> {
    Ok(Entry::decode(&mut Decoder::new(value), end)?.is_anchor())
}

pub(crate) fn missing_after(end: Timestamp) -> yoredb_common::Error {
    corrupt(format!("the version that starts at {end} is missing"))
}
