//! The store's part of a checkpoint: its two marks, then each map as a count and its entries in order.

use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{Result, Set, Spell, stored_as};
use yoredb_consensus::{RecordReader, RecordWriter};

use super::{Adjacencies, Entries, Entry, Family, Revision, Store, Tally, Vertex};
use crate::checkpoint::{load_map, save_map};

stored_as!(Revision { since, ordinal, state });
stored_as!(Vertex { born, current, lost_outgoing, lost_incoming });
stored_as!(Entry { since, neighbour });

impl Codec for Family {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::Vertices => out.byte(0),
            Self::Label(label) => out.byte(1).put(label),
            Self::Index(index) => out.byte(2).put(index),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Vertices),
            1 => input.get().map(Self::Label),
            2 => input.get().map(Self::Index),
            tag => Err(unknown_tag("family of sets", tag)),
        }
    }
}

impl Store {
    pub(crate) fn save(&self, out: &mut RecordWriter) -> Result<()> {
        out.put(&(self.released, self.first_commit))?;
        save_map(&self.vertices, out)?;
        self.edges.save(out)?;
        self.mirrors.save(out)?;
        out.put(&(self.labels.len() as u64))?;
        self.labels
            .iter()
            .try_for_each(|(label, members)| out.put(label).and_then(|()| save_map(members, out)))?;
        self.entries.save(out)?;
        save_map(&self.losses, out)?;
        save_map(&self.timed_kinds, out)?;
        save_map(&self.returned, out)?;
        save_map(&self.erased, out)?;
        out.put(&self.last_erasure)?;
        save_map(&self.ended_versions, out)?;
        out.put(&(self.ended_spells.len() as u64))?;
        self.ended_spells.iter().try_for_each(|((set, ..), spell)| out.put(&(set.clone(), spell.clone())))?;
        save_map(&self.commits, out)
    }

    pub(crate) fn load(input: &mut RecordReader) -> Result<Self> {
        let (released, first_commit) = input.get()?;
        let keyed = |(set, spell): (Set, Spell)| ((set, (spell.tt.to, spell.member)), spell);
        let mut store = Self {
            released,
            first_commit,
            vertices: load_map(input)?,
            edges: Adjacencies::load(input)?,
            mirrors: Adjacencies::load(input)?,
            labels: (0..input.get::<u64>()?)
                .map(|_| Ok((input.get()?, load_map(input)?)))
                .collect::<Result<_>>()?,
            entries: Entries::load(input)?,
            tally: Tally::default(),
            losses: load_map(input)?,
            timed_kinds: load_map(input)?,
            returned: load_map(input)?,
            erased: load_map(input)?,
            last_erasure: input.get()?,
            ended_versions: load_map(input)?,
            ended_spells: (0..input.get::<u64>()?).map(|_| input.get().map(keyed)).collect::<Result<_>>()?,
            commits: load_map(input)?,
        };
        store.recount();
        Ok(store)
    }
}
