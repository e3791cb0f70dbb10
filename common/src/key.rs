//! Index keys: property values as bytes that are equal exactly where Cypher calls the values equal.
//!
//! Keys of one type also sort as their values do, and no key is a prefix of another of the same arity.

use smallvec::SmallVec;

use crate::codec::{Codec, Decoder, Encoder};
use crate::{CalendarDuration, Result, Value};

/// The values of an index's properties for one vertex.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexKey(SmallVec<[u8; 16]>);

const END_OF_LIST: u8 = 0;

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
                // UTF-8 has no 0xff, so adding one to each byte frees zero to end the text.
                self.0.push(4);
                self.0.extend(text.bytes().map(|byte| byte + 1));
                self.0.push(0);
            }
            Value::Date(date) => self.push_wide(5, &[local((*date).into())]),
            Value::LocalDateTime(datetime) => self.push_wide(6, &[local(*datetime)]),
            Value::DateTime(datetime) => self.push_wide(7, &[datetime.timestamp().as_nanosecond()]),
            Value::Duration(duration) => {
                let CalendarDuration { months, days, .. } = **duration;
                self.push_wide(8, &[months.into(), days.into(), duration.clock_nanos()]);
            }
            _ => return None,
        }
        Some(())
    }

    /// A number is its nearest float, and what an integer beyond 2^53 differs from that by.
    fn push_number(&mut self, nearest: f64, excess: i16) {
        let bits = (nearest + 0.0).to_bits(); // Adding zero turns -0.0 into 0.0.
        let sortable = if bits >> 63 == 0 { bits | 1 << 63 } else { !bits };
        self.0.push(3);
        self.0.extend(sortable.to_be_bytes());
        self.0.extend((excess ^ i16::MIN).to_be_bytes());
    }

    /// Integers of up to 96 bits.
    fn push_wide(&mut self, tag: u8, parts: &[i128]) {
        self.0.push(tag);
        for part in parts {
            self.0.extend_from_slice(&(part + (1 << 95)).to_be_bytes()[4..]);
        }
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
