//! Any value as bytes, for the parameters and rows that travel between nodes. None of this is stored.
//!
//! A scalar has the form that it has as a property. The tags of the others count down from 255.

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{Binding, Map, Node, Path, Relationship, Result, Value, stored_as};

/// Deeper than a query or a request can nest, and shallow enough for any stack.
const MAX_DEPTH: usize = 256;

const NULL: u8 = 255;
const LIST: u8 = 254;
const MAP: u8 = 253;
const NODE: u8 = 252;
const RELATIONSHIP: u8 = 251;
const PATH: u8 = 250;

stored_as!(Path { nodes, relationships });

stored_as!(Node { id, binding });
stored_as!(Relationship { link, binding });

/// Only the slice that is bound travels, so what arrives cannot be written.
impl Codec for Binding {
    fn encode(&self, out: &mut Encoder) {
        out.put(&self.alone()).put(&self.past).put(&self.focus);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let mut binding = Self::new(input.get()?, input.get()?);
        binding.focus = input.get()?;
        Ok(binding)
    }
}

impl Codec for Value {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Null => out.byte(NULL),
            Self::List(items) => out.byte(LIST).sequence(items),
            Self::Map(map) => out.byte(MAP).put(map),
            Self::Node(node) => out.byte(NODE).put(node),
            Self::Relationship(edge) => out.byte(RELATIONSHIP).put(edge),
            Self::Path(path) => out.byte(PATH).put(path),
            scalar => {
                scalar.pack(out).expect("every other value can be a property");
                out
            }
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        value(input, 0)
    }
}

impl Codec for Map {
    fn encode(&self, out: &mut Encoder) {
        out.unsigned(self.len() as u64);
        for (key, item) in self {
            out.text(key).put(item);
        }
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        map(input, 0)
    }
}

fn value(input: &mut Decoder<'_>, depth: usize) -> Result<Value> {
    if depth > MAX_DEPTH {
        return Err(corrupt("a value nests too deep"));
    }
    if input.rest().first().is_none_or(|tag| *tag < PATH) {
        return Value::unpack(input);
    }
    Ok(match input.byte()? {
        LIST => (0..input.count()?).map(|_| value(input, depth + 1)).collect::<Result<Vec<_>>>()?.into(),
        MAP => map(input, depth)?.into(),
        NODE => Value::Node(input.get()?),
        RELATIONSHIP => Value::Relationship(input.get()?),
        PATH => Value::Path(input.get()?),
        _ => Value::Null,
    })
}

fn map(input: &mut Decoder<'_>, depth: usize) -> Result<Map> {
    (0..input.count()?).map(|_| Ok((input.text()?.into(), value(input, depth + 1)?))).collect()
}
