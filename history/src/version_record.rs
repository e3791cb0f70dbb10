//! The value of a vertex's or an edge's record: versions that follow each other, newest first.
//!
//! Each [`Entry`] is its duration, a code byte and a body. The first ends at the time in the key, and each
//! further one where the last began, so a record states its own start. Only the first may be an anchor.
//!
//! The duration's two low bits may stand in for the code: a patch of one to three bytes, for the same position as the
//! patch before it in the record. A hot object nearly always changes in the same way again.
//!
//! An entry can be stepped over without knowing any state.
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
const REPEAT_BITS: u32 = 2;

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
}

/// A record that is being written, from its newest entry back.
#[derive(Default)]
pub(crate) struct Writer {
    pub(crate) out: Encoder,
    /// Of the last patch.
    position: Option<usize>,
}

impl Writer {
    pub(crate) fn put(&mut self, entry: &Entry<'_>) {
        let (first, duration) = (u8::from(entry.is_first) * FIRST, distance(entry.tt.from, entry.tt.to));
        // No version lasts no time, so a zero can say that a duration follows that leaves no room for the bits.
        let head = if duration.leading_zeros() < REPEAT_BITS { 0 } else { duration << REPEAT_BITS };
        if let Form::Patch(Patch { position, payload }) = entry.form
            && self.position.replace(position) == Some(position)
            && payload.len() < 1 << REPEAT_BITS
            && !entry.is_first
            && head > 0
        {
            self.out.unsigned(head | payload.len() as u64).raw(payload);
            return;
        }
        let out = if head > 0 { self.out.unsigned(head) } else { self.out.byte(0).unsigned(duration) };
        match entry.form {
            Form::Patch(Patch { position, payload }) => {
                out.byte(PATCH | first | (position as u8) << 3 | (payload.len() as u8 - 1)).raw(payload)
            }
            Form::Delta(steps) => out.byte(first | DELTA).bytes(steps),
            Form::Anchor(body) => out.byte(first | ANCHOR).bytes(body),
            Form::Deletion(body) => out.byte(first | DELETION).bytes(body),
        };
    }
}

/// A record that is being read.
pub(crate) struct Reader<'a> {
    pub(crate) input: Decoder<'a>,
    /// Of the next entry.
    pub(crate) end: Timestamp,
    position: Option<usize>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(end: Timestamp, value: &'a [u8]) -> Self {
        Self { input: Decoder::new(value), end, position: None }
    }

    pub(crate) fn entry(&mut self) -> Result<Entry<'a>> {
        let (head, input) = (self.input.unsigned()?, &mut self.input);
        let duration = if head == 0 { input.unsigned()? } else { head >> REPEAT_BITS };
        let tt = Period::new(step_back(self.end, duration)?, self.end);
        if tt.is_empty() {
            return Err(corrupt("a version lasts no time"));
        }
        self.end = tt.from;
        let code = match (head % (1 << REPEAT_BITS)) as u8 {
            0 => input.byte()?,
            length => {
                PATCH
                    | (self.position.ok_or_else(|| corrupt("a patch repeats none"))? as u8) << 3
                    | (length - 1)
            }
        };
        let form = match code & !FIRST {
            DELTA => Form::Delta(input.bytes()?),
            ANCHOR => Form::Anchor(input.bytes()?),
            DELETION => Form::Deletion(input.bytes()?),
            PATCH.. => Form::Patch(Patch {
                position: *self.position.insert(usize::from(code >> 3 & 7)),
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
    for (end, value) in records {
        let (mut record, start) = (Reader::new(end, value), entries.len());
        entries.reserve(value.len() / 4);
        while !record.input.is_empty() {
            entries.push(record.entry()?);
        }
        entries[start..].reverse();
    }
    entries.sort_by_key(|entry| entry.tt.to);
    entries.dedup_by_key(|entry| entry.tt);
    Ok(entries)
}

/// Whether a record can be decoded with no newer one.
pub(crate) fn ends_in_anchor(end: Timestamp, value: &[u8]) -> Result<bool> {
    Ok(Reader::new(end, value).entry()?.is_anchor())
}

pub(crate) fn missing_after(end: Timestamp) -> yoredb_common::Error {
    corrupt(format!("the version that starts at {end} is missing"))
}
