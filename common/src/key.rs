//! Index keys: property values as bytes that are equal exactly where Cypher calls the values equal.
//!
//! Keys of one type also sort as their values do, and no key is a prefix of another of the same arity.

use std::ops::Bound;

use smallvec::SmallVec;

use crate::calendar::nanos_of_day;
use crate::codec::{Codec, Decoder, Encoder};
use crate::{CalendarDuration, Result, Value, stored_as};

/// The values of an index's properties for one vertex.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexKey(SmallVec<[u8; 16]>);

/// A derived one would copy byte by byte.
impl Clone for IndexKey {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

const END_OF_LIST: u8 = 0;
/// Sorts after the first byte of any value, and after any byte of a text.
const BEYOND: u8 = 0xff;

impl IndexKey {
    /// The key of `values`, or `None` if one equals no property value: null, NaN, a map, a node.
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Option<Self> {
        let mut key = Self(SmallVec::new());
        for value in values {
            if let Value::List(items) = value {
                key.0.push(1);
                items.iter().try_for_each(|item| key.push_scalar(item))?;
                key.0.push(END_OF_LIST);
            } else {
                key.push_scalar(value)?;
            }
        }
        Some(key)
    }

    /// The key whose [bytes](Self::as_bytes) these are.
    pub fn from_raw(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn push_scalar(&mut self, value: &Value) -> Option<()> {
        let local =
            |datetime: jiff::civil::DateTime| datetime.duration_since(jiff::civil::DateTime::MIN).as_nanos();
        match value {
            Value::Boolean(boolean) => self.0.extend([2, u8::from(*boolean)]),
            Value::Integer(integer) => {
                let nearest = *integer as f64;
                self.push_number(nearest, (i128::from(*integer) - nearest as i128) as i16);
            }
            Value::Float(float) if !float.is_nan() => self.push_number(*float, 0),
            Value::String(text) => {
                self.push_open_text(text);
                self.0.push(0);
            }
            Value::Date(date) => self.push_wide(5, &[local((*date).into())]),
            Value::LocalDateTime(datetime) => self.push_wide(6, &[local(*datetime)]),
            Value::DateTime(datetime) => self.push_wide(7, &[datetime.timestamp().as_nanosecond()]),
            Value::Duration(duration) => {
                let CalendarDuration { months, days, .. } = **duration;
                self.push_wide(8, &[months.into(), days.into(), duration.clock_nanos()]);
            }
            Value::LocalTime(time) => self.push_wide(9, &[nanos_of_day(*time)]),
            Value::Time(time) => self.push_wide(10, &[time.utc_nanos()]),
            _ => return None,
        }
        Some(())
    }

    /// UTF-8 has no 0xff, so adding one to each byte frees zero to end the text.
    fn push_open_text(&mut self, text: &str) {
        self.0.push(4);
        self.0.extend(text.bytes().map(|byte| byte + 1));
    }

    fn followed_by(&self, bytes: &[u8]) -> Self {
        Self(self.0.iter().chain(bytes).copied().collect())
    }

    /// A number is its nearest float, and what an integer beyond 2^53 differs from that by.
    fn push_number(&mut self, nearest: f64, excess: i16) {
        let bits = (nearest + 0.0).to_bits(); // Adding zero turns -0.0 into 0.0.
        let sortable = if bits >> 63 == 0 { bits | 1 << 63 } else { !bits };
        self.0.push(3);
        self.0.extend_from_slice(&sortable.to_be_bytes());
        self.0.extend_from_slice(&(excess ^ i16::MIN).to_be_bytes());
    }

    /// Integers of up to 96 bits.
    fn push_wide(&mut self, tag: u8, parts: &[i128]) {
        self.0.push(tag);
        for part in parts {
            self.0.extend_from_slice(&(part + (1 << 95)).to_be_bytes()[4..]);
        }
    }
}

impl IndexKey {
    /// How many values it holds. `None` if it ends within one, as the bound of a range may.
    pub fn arity(&self) -> Option<usize> {
        let (mut rest, mut values, mut is_in_list) = (&self.0[..], 0, false);
        while let Some((&tag, payload)) = rest.split_first() {
            let payload_bytes = match tag {
                END_OF_LIST | 1 => {
                    is_in_list = tag != END_OF_LIST;
                    0
                }
                2 => 1,
                3 => 10,
                4 => payload.iter().position(|byte| *byte == 0)? + 1,
                5..=7 | 9 | 10 => 12,
                8 => 36,
                _ => return None,
            };
            rest = payload.get(payload_bytes..)?;
            values += usize::from(!is_in_list);
        }
        (!is_in_list).then_some(values)
    }
}

/// The keys from `from` up to, but not including, `to`. Neither need be the key of any value.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyRange {
    pub from: IndexKey,
    pub to: IndexKey,
}
stored_as!(KeyRange { from, to });

impl KeyRange {
    /// The keys that begin with the values of `leading`: only that key, if it has a value for every property.
    pub fn under(leading: IndexKey) -> Self {
        Self { to: leading.followed_by(&[BEYOND]), from: leading }
    }

    /// The keys under `leading` whose next value lies within the bounds, and so has their type. `None` if
    /// there can be none. Neither bound may be a list, and one at least must be given.
    pub fn between(leading: &IndexKey, lower: Bound<&Value>, upper: Bound<&Value>) -> Option<Self> {
        let packed = |bound: Bound<&Value>| match bound {
            Bound::Included(value) => IndexKey::of([value]).map(|key| Some((key, true))),
            Bound::Excluded(value) => IndexKey::of([value]).map(|key| Some((key, false))),
            Bound::Unbounded => Some(None),
        };
        let (lower, upper) = (packed(lower)?, packed(upper)?);
        let mut tags = lower.iter().chain(&upper).map(|(key, _)| key.0[0]);
        let tag = tags.next()?;
        let end =
            |key: &IndexKey, after: bool| leading.followed_by(&key.0).followed_by(&[BEYOND][..after.into()]);
        let range = Self {
            from: lower.as_ref().map_or_else(|| leading.followed_by(&[tag]), |(key, taken)| end(key, !taken)),
            to: upper
                .as_ref()
                .map_or_else(|| leading.followed_by(&[tag + 1]), |(key, taken)| end(key, *taken)),
        };
        (tags.all(|other| other == tag) && range.from < range.to).then_some(range)
    }

    /// The keys under `leading` whose next value is a string that starts with `prefix`.
    pub fn starting_with(leading: &IndexKey, prefix: &str) -> Self {
        let mut from = leading.clone();
        from.push_open_text(prefix);
        Self::under(from)
    }

    pub fn contains(&self, key: &IndexKey) -> bool {
        self.from <= *key && *key < self.to
    }
}

impl Codec for IndexKey {
    fn encode(&self, out: &mut Encoder) {
        out.bytes(&self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.bytes().map(|bytes| Self(bytes.into()))
    }
}
