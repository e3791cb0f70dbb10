//! The commit log: blocks of one shard's commits, newest first, keyed by the time of the newest.
//!
//! A commit begins with one number that holds its step back in time and its shape, so the usual commit
//! (one change, by the same user as the last) adds only an id. A vertex or an edge's type that the block has
//! named before is given by its rank. Blocks are never repacked, so they never overlap.

use foldhash::HashMap;
use yoredb_common::codec::{Decoder, Encoder, corrupt, narrow, unknown_tag};
use yoredb_common::{
    Change, Commit, Gid, Handle, Link, Name, Operation, Period, Provenance, Result, ShardId, Slot, Timestamp,
};

use crate::key::{Subject, distance, step_back, time_of};
use crate::store::{Cursor, MAX_RECORD_BYTES, Record};
use crate::{History, spell_record};

// Shapes below these are the code of a commit's only change.
/// A count of changes follows.
const SEVERAL: u8 = 6;
/// The step in time, the provenance and a count of changes follow.
const SPELLED_OUT: u8 = 7;
const SHAPE_BITS: u32 = 3;

/// Packs commits, which are in time order. A block is cut between commits only.
pub(crate) fn encode(subject: &Subject, commits: &[Commit], records: &mut Vec<Record>) {
    let mut commits = commits.iter().rev().peekable();
    while let Some(end) = commits.peek().map(|newest| newest.time) {
        let mut block = Writer::default();
        let mut later = end;
        while let Some(commit) = commits.next_if(|_| block.out.as_bytes().len() < MAX_RECORD_BYTES) {
            block.commit(commit, distance(commit.time, later));
            later = commit.time;
        }
        records.push(Record { key: subject.at(end), value: block.out.into_bytes() });
    }
}

/// The block that ends at `end`, less its commits before `horizon`.
pub(crate) fn since(horizon: Timestamp, end: Timestamp, value: &[u8]) -> Result<Vec<u8>> {
    let (mut block, mut later) = (Writer::default(), end);
    for commit in decode(end, value)?.iter().take_while(|commit| commit.time >= horizon) {
        block.commit(commit, distance(commit.time, later));
        later = commit.time;
    }
    Ok(block.out.into_bytes())
}

impl History {
    /// The commits of `shard` in `window`, in time order, as far as `through`. All of its commits at or
    /// before that time must be in the tier. Later ones may be left out once there are `enough` changes.
    pub async fn commits(
        &self,
        shard: ShardId,
        window: Period,
        through: Timestamp,
        enough: usize,
    ) -> Result<Vec<Commit>> {
        self.commits_by(shard, shard, window, through, enough).await
    }

    /// The same for the log of `writer`, which `shard` may have inherited.
    pub async fn commits_by(
        &self,
        shard: ShardId,
        writer: ShardId,
        window: Period,
        through: Timestamp,
        enough: usize,
    ) -> Result<Vec<Commit>> {
        match Period::new(Timestamp::MIN, through.next()).intersection(window) {
            Some(window) => {
                let commits = self.vouched(shard, through, self.read_commits(writer, window, enough)).await;
                self.unexpired(shard, Some(window.from), commits).await
            }
            None => Ok(Vec::new()),
        }
    }

    async fn read_commits(&self, shard: ShardId, window: Period, enough: usize) -> Result<Vec<Commit>> {
        let (mut commits, mut changes) = (Vec::new(), 0);
        let mut cursor = Cursor::new(self, self.keys.commits(shard).since(window.from));
        while let Some(record) = cursor.next().await? {
            let end = time_of(&record.key)?;
            let block = decode(end, &record.value)
                .map_err(|error| error.within(format_args!("the commit log of shard {shard}")))?;
            for commit in block.into_iter().rev().filter(|commit| window.contains(commit.time)) {
                changes += commit.changes.len();
                commits.push(commit);
            }
            if end.next() >= window.to || changes >= enough {
                break;
            }
        }
        Ok(commits)
    }
}

#[derive(Default)]
struct Writer {
    out: Encoder,
    provenance: Provenance,
    ranks: HashMap<Gid, u64>,
    kinds: HashMap<Name, u64>,
}

impl Writer {
    fn commit(&mut self, commit: &Commit, step: u64) {
        if commit.provenance != self.provenance || step.leading_zeros() < SHAPE_BITS {
            self.out.byte(SPELLED_OUT).unsigned(step).put(&commit.provenance);
            self.provenance = commit.provenance.clone();
        } else if let [change] = &commit.changes[..]
            && code(change) < SEVERAL
        {
            self.out.unsigned(step << SHAPE_BITS | u64::from(code(change)));
            return self.object(&change.object);
        } else {
            self.out.unsigned(step << SHAPE_BITS | u64::from(SEVERAL));
        }
        self.out.unsigned(commit.changes.len() as u64);
        for change in &commit.changes {
            self.out.byte(code(change));
            self.object(&change.object);
        }
    }

    fn object(&mut self, object: &Handle) {
        let Handle::Edge(Link { id, kind, start, end }) = object else { return self.id(object.id()) };
        // An edge lies in the slot of its start. For any other id, a zero stands in front.
        if id.slot() == start.slot() {
            self.out.unsigned(id.serial() + 1)
        } else {
            self.out.byte(0).put(id)
        };
        let unused = self.kinds.len() as u64;
        let rank = *self.kinds.entry(kind.clone()).or_insert(unused);
        self.out.unsigned(rank);
        if rank == unused {
            self.out.put(kind);
        }
        self.id(*start);
        self.id(*end);
    }

    /// An odd number is a rank. An even one is a new id, with the serial above the slot to keep it short.
    fn id(&mut self, id: Gid) {
        let unused = self.ranks.len() as u64;
        match *self.ranks.entry(id).or_insert(unused) {
            rank if rank < unused => self.out.unsigned(rank << 1 | 1),
            _ => self.out.unsigned((id.serial() * Slot::COUNT as u64 + id.slot().index() as u64) << 1),
        };
    }
}

fn code(change: &Change) -> u8 {
    let operation = match change.operation {
        Operation::Create => 0,
        Operation::Update => 1,
        Operation::Delete => 2,
        Operation::Erase => 3,
        Operation::Return => 4,
    };
    operation << 1 | u8::from(change.object.link().is_some())
}

/// The commits of the block that ends at `time`, newest first.
pub(crate) fn decode(end: Timestamp, value: &[u8]) -> Result<Vec<Commit>> {
    let (mut block, mut commits) = (Reader::new(end, value), Vec::new());
    while let Some((count, code)) = block.commit()? {
        let changes = (0..count).map(|_| block.change(code)).collect::<Result<_>>()?;
        commits.push(Commit { time: block.time, provenance: block.provenance.clone(), changes });
    }
    Ok(commits)
}

/// Shows each edge that a block creates or deletes: the time, its id and type, and 1 or -1.
pub(crate) fn visit_edges(
    end: Timestamp,
    value: &[u8],
    mut visit: impl FnMut(Timestamp, Gid, &Name, i64),
) -> Result<()> {
    let mut block = Reader::new(end, value);
    while let Some((count, code)) = block.commit()? {
        for _ in 0..count {
            let change = block.change(code)?;
            change
                .edge_gain()
                .into_iter()
                .for_each(|(kind, gain)| visit(block.time, change.object.id(), kind, gain));
        }
    }
    Ok(())
}

struct Reader<'a> {
    input: Decoder<'a>,
    /// Of the commit that is being read.
    time: Timestamp,
    provenance: Provenance,
    ids: Vec<Gid>,
    kinds: Vec<Name>,
}

impl<'a> Reader<'a> {
    fn new(end: Timestamp, value: &'a [u8]) -> Self {
        Self {
            input: Decoder::new(value),
            time: end,
            provenance: Provenance::default(),
            ids: Vec::new(),
            kinds: Vec::new(),
        }
    }

    /// Begins the next commit. Gives the number of its changes, and their code unless each has its own.
    fn commit(&mut self) -> Result<Option<(usize, Option<u8>)>> {
        if self.input.is_empty() {
            return Ok(None);
        }
        let head = self.input.unsigned()?;
        let (mut step, shape) = (head >> SHAPE_BITS, (head % (1 << SHAPE_BITS)) as u8);
        if shape == SPELLED_OUT {
            (step, self.provenance) = (self.input.unsigned()?, self.input.get()?);
        }
        self.time = step_back(self.time, step)?;
        Ok(Some(if shape < SEVERAL { (1, Some(shape)) } else { (self.input.count()?, None) }))
    }

    fn change(&mut self, code: Option<u8>) -> Result<Change> {
        let code = code.map_or_else(|| self.input.byte(), Ok)?;
        let operation = match code >> 1 {
            0 => Operation::Create,
            1 => Operation::Update,
            2 => Operation::Delete,
            3 => Operation::Erase,
            4 => Operation::Return,
            _ => return Err(unknown_tag("change", code)),
        };
        let object = match code & 1 {
            0 => Handle::Vertex(self.id()?),
            _ => {
                let serial = self.input.unsigned()?.checked_sub(1);
                let whole = serial.is_none().then(|| self.input.get()).transpose()?;
                let (kind, start) = (self.kind()?, self.id()?);
                let id = whole
                    .map_or_else(|| spell_record::id_in(start.slot(), serial.unwrap_or_default()), Ok)?;
                Handle::Edge(Link { id, kind, start, end: self.id()? })
            }
        };
        Ok(Change { object, operation })
    }

    fn kind(&mut self) -> Result<Name> {
        let rank: usize = narrow(self.input.unsigned()?)?;
        if rank == self.kinds.len() {
            self.kinds.push(self.input.get()?);
        }
        self.kinds.get(rank).cloned().ok_or_else(|| corrupt("a type is used before it is named"))
    }

    fn id(&mut self) -> Result<Gid> {
        let word = self.input.unsigned()?;
        let number = word >> 1;
        if word & 1 == 1 {
            let known = self.ids.get(narrow::<usize, _>(number)?);
            return known.copied().ok_or_else(|| corrupt("an id is used before it is named"));
        }
        let (serial, slot) = (number / Slot::COUNT as u64, number % Slot::COUNT as u64);
        let slot = Slot::from_index(slot as usize).filter(|_| serial < Gid::SERIALS);
        let id = Gid::new(slot.ok_or_else(|| corrupt("an id is out of range"))?, serial);
        self.ids.push(id);
        Ok(id)
    }
}
