//! PackStream to values. Lists and maps grow as their items arrive, and each item is charged to a budget:
//! three bytes of input can stand for a map that takes hundreds.

use jiff::tz::TimeZone;
use yoredb_common::memory::Claim;
use yoredb_common::{Error, ErrorCode, Map, Result, Text, Value};

use crate::marker::{self, Family, tag};
use crate::temporal;

/// How many lists and maps may enclose a value, the request's own among them.
pub const MAX_DEPTH: usize = 100;

/// A growing list has up to twice the room that it needs, and the nodes of a map may be half empty.
const ITEM_BYTES: usize = 2 * size_of::<Value>();
const ENTRY_BYTES: usize = 3 * size_of::<(Text, Value)>();
/// What a list, a datetime or a duration takes before its items, and what the first node of a map does.
const BOX_BYTES: usize = 64 + 4 * size_of::<Value>();
const MAP_BYTES: usize = 64 + 11 * size_of::<(Text, Value)>();

pub(crate) struct Unpacker<'a> {
    rest: &'a [u8],
    budget_bytes: usize,
    charged_bytes: usize,
    claim: Claim,
}

pub(crate) fn malformed(why: impl std::fmt::Display) -> Error {
    ErrorCode::BadRequest.because(format!("this is not a Bolt 5 request: {why}."))
}

impl<'a> Unpacker<'a> {
    pub(crate) fn new(bytes: &'a [u8], budget_bytes: usize) -> Self {
        Self { rest: bytes, budget_bytes, charged_bytes: 0, claim: Claim::default() }
    }

    /// The tag of the structure that comes next, and its number of fields.
    pub(crate) fn structure(&mut self) -> Result<(u8, u8)> {
        match self.array()? {
            [marker, tag] if marker & 0xf0 == marker::STRUCTURE => Ok((tag, marker & 0x0f)),
            _ => Err(malformed("it is no structure")),
        }
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { Err(malformed("bytes follow its end")) }
    }

    /// The next value, which lies inside `depth` lists and maps.
    pub(crate) fn value(&mut self, depth: usize) -> Result<Value> {
        let [marker] = self.array()?;
        if let Some(integer) = self.integer_after(marker)? {
            return Ok(integer.into());
        }
        if let Some(length) = self.length_after(marker, marker::STRING)? {
            return self.text_of(length).map(Value::from);
        }
        if let Some(count) = self.length_after(marker, marker::LIST)? {
            return self.list(count, depth);
        }
        if let Some(count) = self.length_after(marker, marker::MAP)? {
            return self.map(count, depth);
        }
        match marker {
            marker::NULL => Ok(Value::Null),
            marker::FALSE => Ok(false.into()),
            marker::TRUE => Ok(true.into()),
            marker::FLOAT => Ok(f64::from_be_bytes(self.array()?).into()),
            marker::BYTES_8..=marker::BYTES_32 => Err(ErrorCode::TypeError
                .because("YoreDB has no byte arrays. Pass a Base64 string, or a list of integers.")),
            _ if marker & 0xf0 == marker::STRUCTURE => self.structured(marker & 0x0f),
            _ => Err(malformed(format_args!("no value starts with the byte {marker:#04x}"))),
        }
    }

    fn list(&mut self, count: usize, depth: usize) -> Result<Value> {
        self.enter(depth, BOX_BYTES)?;
        let mut items = Vec::new();
        for _ in 0..count {
            let item = self.value(depth + 1)?;
            self.charge(ITEM_BYTES)?;
            items.push(item);
        }
        Ok(items.into())
    }

    fn map(&mut self, count: usize, depth: usize) -> Result<Value> {
        self.enter(depth, if count == 0 { BOX_BYTES } else { MAP_BYTES })?;
        let mut map = Map::new();
        for _ in 0..count {
            let key = self.text()?;
            // The outermost key is a parameter's name.
            let place =
                |error: Error| if depth == 0 { error.within(format_args!("`{key:.64}`")) } else { error };
            let value = self.value(depth + 1).map_err(place)?;
            // The first node has been paid for.
            self.charge(if map.len() < 4 { 0 } else { ENTRY_BYTES })?;
            map.insert(key.into(), value);
        }
        Ok(map.into())
    }

    /// No structure that is accepted holds another, so this does not recurse.
    fn structured(&mut self, fields: u8) -> Result<Value> {
        self.charge(BOX_BYTES)?;
        let [tag] = self.array()?;
        match (tag, fields) {
            (tag::DATE, 1) => temporal::date(self.integer()?),
            (tag::LOCAL_TIME, 1) => temporal::time_of_day(self.integer()?).map(Value::LocalTime),
            (tag::TIME, 2) => temporal::time(self.integer()?, self.integer()?),
            (tag::LOCAL_DATETIME, 2) => temporal::local_datetime(self.integer()?, self.integer()?),
            (tag::DATETIME, 3) => {
                let (seconds, nanos) = (self.integer()?, self.integer()?);
                temporal::datetime(seconds, nanos, TimeZone::fixed(temporal::offset(self.integer()?)?))
            }
            (tag::ZONED_DATETIME, 3) => {
                temporal::datetime(self.integer()?, self.integer()?, temporal::zone(self.text()?)?)
            }
            (tag::DURATION, 4) => {
                temporal::duration([self.integer()?, self.integer()?, self.integer()?, self.integer()?])
            }
            (tag::POINT_2D | tag::POINT_3D, _) => Err(ErrorCode::TypeError
                .because("YoreDB has no points. Pass the coordinates as numbers, or as a list of them.")),
            (tag::NODE | tag::RELATIONSHIP | tag::PATH_STEP | tag::PATH, _) => Err(ErrorCode::TypeError
                .because("a node, a relationship or a path cannot be sent. Pass its id, and match that.")),
            _ => Err(malformed(format_args!("no value has the tag {tag:#04x} and {fields} fields"))),
        }
    }

    fn integer(&mut self) -> Result<i64> {
        let [marker] = self.array()?;
        self.integer_after(marker)?.ok_or_else(|| malformed("an integer is missing"))
    }

    fn integer_after(&mut self, marker: u8) -> Result<Option<i64>> {
        Ok(Some(match marker {
            0x00..=0x7f | 0xf0..=0xff => marker.cast_signed().into(),
            marker::INT_8 => i8::from_be_bytes(self.array()?).into(),
            marker::INT_16 => i16::from_be_bytes(self.array()?).into(),
            marker::INT_32 => i32::from_be_bytes(self.array()?).into(),
            marker::INT_64 => i64::from_be_bytes(self.array()?),
            _ => return Ok(None),
        }))
    }

    pub(crate) fn text(&mut self) -> Result<&'a str> {
        let [marker] = self.array()?;
        let length = self.length_after(marker, marker::STRING)?;
        self.text_of(length.ok_or_else(|| malformed("a string is missing"))?)
    }

    fn text_of(&mut self, length: usize) -> Result<&'a str> {
        let bytes = self.rest.split_off(..length).ok_or_else(cut_short)?;
        self.charge(length)?;
        str::from_utf8(bytes).map_err(|_| malformed("a string is not UTF-8"))
    }

    /// The length that is claimed, if `marker` is of this family.
    fn length_after(&mut self, marker: u8, family: Family) -> Result<Option<usize>> {
        Ok(Some(match marker.wrapping_sub(family.long) {
            _ if marker & 0xf0 == family.tiny => (marker & 0x0f).into(),
            0 => u8::from_be_bytes(self.array()?).into(),
            1 => u16::from_be_bytes(self.array()?).into(),
            2 => u32::from_be_bytes(self.array()?) as usize,
            _ => return Ok(None),
        }))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(*first)
    }

    fn enter(&mut self, depth: usize, bytes: usize) -> Result<()> {
        if depth >= MAX_DEPTH {
            let message = format!("lists and maps are nested more than {MAX_DEPTH} deep. Flatten them.");
            return Err(ErrorCode::RequestTooLarge.because(message));
        }
        self.charge(bytes)
    }

    fn charge(&mut self, bytes: usize) -> Result<()> {
        self.charged_bytes = self.charged_bytes.saturating_add(bytes);
        if self.charged_bytes > self.budget_bytes {
            return Err(ErrorCode::RequestTooLarge
                .because("the request's values outgrow --query-memory. Send fewer at a time."));
        }
        self.claim.cover(self.charged_bytes)
    }
}

fn cut_short() -> Error {
    malformed("it ends in the middle of a value")
}
