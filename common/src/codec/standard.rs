//! The stored forms of the standard library's types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Codec, Decoder, Encoder, narrow, unknown_tag};
use crate::Result;

macro_rules! unsigned_codec {
    ($($type:ty),*) => {$(
        impl Codec for $type {
            fn encode(&self, out: &mut Encoder) {
                out.unsigned(u64::from(*self));
            }

            fn decode(input: &mut Decoder<'_>) -> Result<Self> {
                narrow(input.unsigned()?)
            }
        }
    )*};
}
unsigned_codec!(u16, u32, u64);

impl Codec for () {
    fn encode(&self, _: &mut Encoder) {}

    fn decode(_: &mut Decoder<'_>) -> Result<Self> {
        Ok(())
    }
}

impl Codec for bool {
    fn encode(&self, out: &mut Encoder) {
        out.byte(u8::from(*self));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(false),
            1 => Ok(true),
            tag => Err(unknown_tag("boolean", tag)),
        }
    }
}

impl Codec for String {
    fn encode(&self, out: &mut Encoder) {
        out.text(self);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.text().map(str::to_owned)
    }
}

impl<T: Codec> Codec for Option<T> {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.is_some());
        if let Some(value) = self {
            out.put(value);
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.get::<bool>()?.then(|| input.get()).transpose()
    }
}

impl<T: Codec> Codec for Vec<T> {
    fn encode(&self, out: &mut Encoder) {
        out.sequence(self);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        (0..input.count()?).map(|_| input.get()).collect()
    }
}

impl<K: Codec + Ord, V: Codec> Codec for BTreeMap<K, V> {
    fn encode(&self, out: &mut Encoder) {
        out.unsigned(self.len() as u64);
        for (key, value) in self {
            out.put(key).put(value);
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        (0..input.count()?).map(|_| input.get::<(K, V)>()).collect()
    }
}

impl<T: Codec> Codec for Arc<T> {
    fn encode(&self, out: &mut Encoder) {
        T::encode(self, out);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.get().map(Self::new)
    }
}

impl<A: Codec, B: Codec> Codec for (A, B) {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.0).put(&self.1);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok((input.get()?, input.get()?))
    }
}
