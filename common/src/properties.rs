//! Packed properties, and the part of them that a query reads.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{Name, Result, Value};

/// An object's properties in one allocation: pairs of a name and a packed value, sorted by name.
///
/// The bytes in memory are the stored bytes. They are checked once, when they are made or decoded, and
/// equal properties have equal bytes, so comparing versions and finding deltas unpack nothing.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Properties(Box<[u8]>);

const CHECKED: &str = "properties are checked when they are made";

impl Properties {
    /// Packs `pairs`. The last value for a name counts, and null means absent.
    pub fn new<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Result<Self> {
        Self::default().with(pairs)
    }

    /// A copy with `updates` applied, in which null removes. Refuses a value that cannot be stored.
    pub fn with<'a>(&self, updates: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Result<Self> {
        let updates: BTreeMap<&str, &Value> = updates.into_iter().collect();
        let mut kept = self.packed().filter(|(name, _)| !updates.contains_key(name)).peekable();
        let (mut out, mut packed) = (Encoder::default(), Encoder::default());
        for (name, value) in updates.iter().filter(|(_, value)| !value.is_null()) {
            while let Some((earlier, bytes)) = kept.next_if(|(other, _)| other < name) {
                out.text(earlier).bytes(bytes);
            }
            packed.clear();
            value.pack(&mut packed).map_err(|error| error.within(format_args!("`{name}`")))?;
            out.text(name).bytes(packed.as_bytes());
        }
        for (later, bytes) in kept {
            out.text(later).bytes(bytes);
        }
        Ok(Self(out.into_bytes().into()))
    }

    /// Assembles what [`Self::packed`] gave, which must be in order.
    pub fn from_packed<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Result<Self> {
        let mut out = Encoder::default();
        for (name, bytes) in pairs {
            out.text(name).bytes(bytes);
        }
        Self::checked(out.into_bytes().into())
    }

    /// A copy in which the first values have other bytes behind their type's tag, where `payloads` has any.
    pub fn with_payloads(&self, payloads: &[Option<&[u8]>]) -> Result<Self> {
        let room = self.0.len() + payloads.iter().flatten().map(|payload| payload.len()).sum::<usize>();
        let (mut input, mut out) = (Decoder::new(&self.0), Encoder::with_capacity(room));
        for payload in payloads {
            let (name, old) = (input.bytes()?, input.bytes()?);
            let payload = payload.unwrap_or(&old[1..]);
            let start = out.bytes(name).unsigned(payload.len() as u64 + 1).as_bytes().len();
            Value::unpack(&mut Decoder::new(&out.byte(old[0]).raw(payload).as_bytes()[start..]))?;
        }
        Ok(Self(out.raw(input.rest()).as_bytes().into()))
    }

    fn checked(bytes: Box<[u8]>) -> Result<Self> {
        let (mut input, mut previous) = (Decoder::new(&bytes), None);
        while !input.is_empty() {
            let name = Some(input.text()?);
            if name <= previous {
                return Err(corrupt("properties are out of order"));
            }
            previous = name;
            Value::unpack(&mut Decoder::new(input.bytes()?))?;
        }
        Ok(Self(bytes))
    }

    /// The value of a property, or null.
    pub fn get(&self, name: &str) -> Value {
        self.packed_value(name).map_or(Value::Null, unpack)
    }

    /// Names and values, in the order of the names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Value)> {
        self.packed().map(|(name, bytes)| (name, unpack(bytes)))
    }

    /// Names and packed values, in the order of the names.
    pub fn packed(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.raw().map(|(name, bytes)| (str::from_utf8(name).expect(CHECKED), bytes))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn size_bytes(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn packed_value(&self, name: &str) -> Option<&[u8]> {
        self.raw().find(|(other, _)| *other == name.as_bytes()).map(|(_, bytes)| bytes)
    }

    fn raw(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || (!rest.is_empty()).then(|| (take_field(&mut rest), take_field(&mut rest))))
    }
}

/// [`Decoder::bytes`] for bytes that have been checked, of which nearly all have a length of one byte.
#[inline]
fn take_field<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let field;
    (field, *rest) = match rest[0] {
        length @ ..0x80 => rest[1..].split_at(length.into()),
        _ => {
            let mut input = Decoder::new(rest);
            (input.bytes().expect(CHECKED), input.rest())
        }
    };
    field
}

fn unpack(bytes: &[u8]) -> Value {
    Value::unpack(&mut Decoder::new(bytes)).expect(CHECKED)
}

impl fmt::Debug for Properties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl Codec for Properties {
    fn encode(&self, out: &mut Encoder) {
        out.bytes(&self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Self::checked(input.bytes()?.into())
    }
}

/// How much of an object a transaction has looked at, and so which changes conflict with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Footprint {
    /// Its existence, its labels, and these properties.
    Only(Arc<[Name]>),
    /// All of it, its transaction time too.
    Whole,
}

impl Footprint {
    /// What has been looked at after looking at both.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let (Self::Only(ours), Self::Only(theirs)) = (self, other) else { return Self::Whole };
        let mut more = theirs.iter().filter(|name| !ours.contains(name)).peekable();
        match more.peek() {
            None => self.clone(),
            Some(_) => Self::Only(ours.iter().chain(more).cloned().collect()),
        }
    }
}
