//! Hand-laid binary encodings, the building blocks of every stored format.
//!
//! Integers are LEB128 varints, zigzagged where signed; byte strings and sequences carry their length.
//! Decoding trusts nothing: it never panics, and never allocates more than the input could describe.

mod layout;
mod standard;

use crate::{Error, ErrorCode, Result};

/// A type with a stored form.
pub trait Codec: Sized {
    fn encode(&self, out: &mut Encoder);
    fn decode(input: &mut Decoder<'_>) -> Result<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Encoder::default();
        self.encode(&mut out);
        out.into_bytes()
    }

    /// Decodes a value that fills `bytes` exactly.
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes);
        let value = Self::decode(&mut input)?;
        if input.is_empty() { Ok(value) } else { Err(corrupt("bytes are left over after a record")) }
    }
}

/// The error for stored bytes that make no sense.
pub fn corrupt(what: impl Into<String>) -> Error {
    ErrorCode::DataCorrupt.because(what)
}

/// The error for a tag that this format does not have.
pub fn unknown_tag(what: &str, tag: u8) -> Error {
    corrupt(format!("{tag} is not a kind of {what}"))
}

/// A growing buffer. Its methods chain: `out.byte(1).put(&id).put(&state)`.
#[derive(Debug, Default)]
pub struct Encoder(Vec<u8>);

impl Encoder {
    pub fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    pub fn put(&mut self, value: &impl Codec) -> &mut Self {
        value.encode(self);
        self
    }

    pub fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    pub fn unsigned(&mut self, mut value: u64) -> &mut Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.byte(value as u8)
    }

    pub fn signed(&mut self, value: i64) -> &mut Self {
        self.unsigned(((value << 1) ^ (value >> 63)) as u64)
    }

    /// Bytes with no length in front.
    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.unsigned(bytes.len() as u64).raw(bytes)
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.bytes(text.as_bytes())
    }

    /// A count and the items, as a `Vec` encodes.
    pub fn sequence<T: Codec>(&mut self, items: &[T]) -> &mut Self {
        self.unsigned(items.len() as u64);
        items.iter().for_each(|item| item.encode(self));
        self
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}

/// The unread rest of some encoded bytes.
#[derive(Clone, Debug)]
pub struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub fn get<T: Codec>(&mut self) -> Result<T> {
        T::decode(self)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.raw(1)?[0])
    }

    #[inline]
    pub fn unsigned(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(corrupt("an integer is longer than 64 bits"))
    }

    #[inline]
    pub fn signed(&mut self) -> Result<i64> {
        let zigzag = self.unsigned()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A count of items that each take at least one byte, so that it is safe to allocate for.
    #[inline]
    pub fn count(&mut self) -> Result<usize> {
        match usize::try_from(self.unsigned()?) {
            Ok(count) if count <= self.0.len() => Ok(count),
            _ => Err(corrupt("a length reaches beyond the end of its record")),
        }
    }

    #[inline]
    pub fn raw(&mut self, length: usize) -> Result<&'a [u8]> {
        let (head, rest) = self.0.split_at_checked(length).ok_or_else(|| corrupt("a record ends early"))?;
        self.0 = rest;
        Ok(head)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.raw(N)?);
        Ok(array)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.raw(length)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| corrupt("a text is not UTF-8"))
    }
}

/// Narrows a decoded integer to the type that it was written from.
pub fn narrow<T: TryFrom<Wide>, Wide>(wide: Wide) -> Result<T> {
    T::try_from(wide).map_err(|_| corrupt("an integer is out of range"))
}
