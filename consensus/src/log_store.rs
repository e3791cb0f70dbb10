//! One group's view of the shared log, as openraft's log store.
//!
//! Only votes are waited for. Entries report their fsync through a callback; truncations and purges need
//! none, as the log keeps its order. The commit mark rides along with the next append and costs no fsync of
//! its own: it lets a restart apply what it can without waiting for a leader.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use futures_util::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, LogState, RaftLogReader, RaftLogStorage};
use openraft::{EntryPayload, OptionalSend};
use parking_lot::Mutex;
use yoredb_common::{GroupId, Result};

use crate::log::{Batch, Record};
use crate::raft_types::{Entry, LogId, Vote, decode_entry, encode_entry};
use crate::tail::Tail;
use crate::{DataDir, Machine, RaftTypes};

/// How much is read at a time, and so sent in one message, unless a single entry is larger.
const RUN_BYTES: u64 = 1 << 20;

pub struct LogStore<M: Machine> {
    reader: LogReader<M>,
    /// A commit mark that is not in the log yet.
    committed: Option<LogId>,
}

pub struct LogReader<M: Machine> {
    dir: DataDir,
    group: GroupId,
    tail: Arc<Mutex<Tail<M>>>,
}

impl<M: Machine> LogStore<M> {
    pub(crate) fn new(dir: &DataDir, group: GroupId) -> Self {
        Self {
            reader: LogReader { dir: dir.clone(), group, tail: Arc::new(Mutex::new(Tail::new())) },
            committed: None,
        }
    }

    fn note(&self, record: Record) -> io::Result<()> {
        self.reader.fatal(self.reader.dir.log().note(self.reader.group, record))
    }
}

impl<M: Machine> LogReader<M> {
    fn fatal<T>(&self, result: Result<T>) -> io::Result<T> {
        result.map_err(|error| self.dir.failure().raise(error))
    }

    /// Takes the next run of entries off the front of `range`. Empty when none is left.
    async fn next_run(&self, range: &mut Range<u64>) -> io::Result<Vec<Entry<M>>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let mut run = self.tail.lock().get(range.clone(), RUN_BYTES);
        if run.is_empty() {
            run = self
                .fatal(self.dir.log().read(self.group, range.clone(), RUN_BYTES, decode_entry::<M>).await)?;
        }
        range.start = run.last().map_or(range.end, |entry| entry.log_id.index + 1);
        Ok(run)
    }
}

fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(start) => *start,
        Bound::Excluded(start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(end) => end.saturating_add(1),
        Bound::Excluded(end) => *end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

impl<M: Machine> RaftLogReader<RaftTypes<M>> for LogReader<M> {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry<M>>>
    where
        R: RangeBounds<u64> + Clone + Debug + OptionalSend,
    {
        let (mut range, mut entries) = (half_open(&range), Vec::new());
        while !range.is_empty() {
            entries.extend(self.next_run(&mut range).await?);
        }
        Ok(entries)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry<M>>> {
        self.next_run(&mut (start..end)).await
    }

    /// Feeds the machine, a run at a time however much has been committed at once.
    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry<M>>> + OptionalSend
    where
        R: RangeBounds<u64> + Clone + Debug + OptionalSend,
    {
        let reader = &*self;
        let runs = stream::try_unfold(half_open(&range), move |mut range| async move {
            let run = reader.next_run(&mut range).await?;
            let Some(last) = run.last() else { return io::Result::Ok(None) };
            reader.tail.lock().applied_below(last.log_id.index + 1);
            Ok(Some((stream::iter(run.into_iter().map(Ok)), range)))
        });
        runs.try_flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.dir.log().marks(self.group).vote)
    }
}

impl<M: Machine> RaftLogStorage<RaftTypes<M>> for LogStore<M> {
    type LogReader = LogReader<M>;

    async fn get_log_state(&mut self) -> io::Result<LogState<RaftTypes<M>>> {
        let LogReader { dir, group, .. } = &self.reader;
        let (held, purged) = (dir.log().held(*group), dir.log().marks(*group).purged);
        let last = self.reader.next_run(&mut (held.end.saturating_sub(1)..held.end)).await?;
        Ok(LogState {
            last_purged_log_id: purged,
            last_log_id: last.last().map(|entry| entry.log_id).or(purged),
        })
    }

    async fn get_log_reader(&mut self) -> LogReader<M> {
        let LogReader { dir, group, tail } = &self.reader;
        LogReader { dir: dir.clone(), group: *group, tail: tail.clone() }
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.note(Record::Vote(*vote))?;
        self.reader.fatal(self.reader.dir.log().flush().await)
    }

    async fn save_committed(&mut self, committed: Option<LogId>) -> io::Result<()> {
        self.committed = committed;
        Ok(())
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogId>> {
        Ok(self.committed.or(self.reader.dir.log().marks(self.reader.group).committed))
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<RaftTypes<M>>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry<M>> + OptionalSend,
        I::IntoIter: OptionalSend,
    {
        let reader = &self.reader;
        let mut batch = Batch::new(reader.group);
        if let Some(committed) = self.committed.take() {
            reader.fatal(batch.push(Record::Commit(committed), |_| {}))?;
        }
        for mut entry in entries {
            let record = Record::Entry { index: entry.log_id.index };
            let stored_bytes = reader.fatal(batch.push(record, |out| encode_entry::<M>(&entry, out)))?;
            if let EntryPayload::Normal(proposal) = &mut entry.payload {
                proposal.stored_bytes = stored_bytes;
            }
            reader.tail.lock().push(entry, stored_bytes);
        }
        let done = move |result: Result<()>| flushed.io_completed(result.map_err(io::Error::other));
        reader.fatal(reader.dir.log().append(batch, done).await)
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let from = last.map_or(0, |last| last.index + 1);
        self.reader.tail.lock().keep_only(0..from);
        self.note(Record::Truncate { from })
    }

    async fn purge(&mut self, through: LogId) -> io::Result<()> {
        self.reader.tail.lock().keep_only(through.index + 1..u64::MAX);
        self.note(Record::Purge(through))
    }
}
