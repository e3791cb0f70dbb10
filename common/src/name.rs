//! Interned names, and the sorted sets of them that vertices carry as labels.

use std::fmt;
use std::ops::Deref;

use compact_str::CompactString;
use internment::ArcIntern;
use smallvec::SmallVec;

use crate::Result;
use crate::codec::{Codec, Decoder, Encoder};

/// A label, a relationship type or a property name: one word of memory, compared by address.
///
/// Names are reference-counted, so those that a query makes up leave with it. They are stored as text,
/// which spares shards, tiers and backups a shared dictionary.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(ArcIntern<CompactString>);

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self(ArcIntern::new(text.into()))
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self, f)
    }
}

impl Codec for Name {
    fn encode(&self, out: &mut Encoder) {
        out.text(self);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.text().map(Self::from)
    }
}

/// A set of labels, in alphabetical order. Few such sets occur, so they are interned too.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Labels(Option<ArcIntern<SmallVec<[Name; 2]>>>);

impl Labels {
    #[must_use]
    pub fn with(&self, more: &[Name]) -> Self {
        self.iter().chain(more).cloned().collect()
    }

    #[must_use]
    pub fn without(&self, labels: &[Name]) -> Self {
        let gone = Self::default().with(labels);
        self.iter().filter(|label| gone.binary_search(label).is_err()).cloned().collect()
    }
}

impl Deref for Labels {
    type Target = [Name];

    fn deref(&self) -> &[Name] {
        self.0.as_ref().map_or(&[], |names| names)
    }
}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Labels").field(&&**self).finish()
    }
}

impl FromIterator<Name> for Labels {
    fn from_iter<I: IntoIterator<Item = Name>>(names: I) -> Self {
        let mut names: SmallVec<[Name; 2]> = names.into_iter().collect();
        names.sort_unstable();
        names.dedup();
        Self((!names.is_empty()).then(|| ArcIntern::new(names)))
    }
}

impl Codec for Labels {
    fn encode(&self, out: &mut Encoder) {
        out.sequence(self);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        (0..input.count()?).map(|_| input.get()).collect()
    }
}
