//! Reading an object's versions: one seek, a scan to the next anchor, and a walk back along the deltas.
//!
//! Entries that end after the reader's `through` are stepped over, so the newest deltas rest on the
//! reader's own oldest version and never on a batch that may be half written. Every link of the chain is
//! checked, and one that is missing fails the read.

use yoredb_common::codec::corrupt;
use yoredb_common::{Error, ErrorCode, Object, Period, Result, ShardId, Timestamp, Version};

use crate::History;
use crate::key::time_of;
use crate::piece::{Held, Piece, state_of};
use crate::store::Cursor;
use crate::version_record::{self, Entry, Form, missing_after};

/// The most versions that are cached and evicted together.
const MAX_PIECE_VERSIONS: usize = 128;
/// Each version holds all the slices of its time, so an object that gains them one by one has very many in all.
const MAX_READ_SLICES: usize = 1 << 22;

/// Asks for the versions of an object that overlap `window` and ended at or before `through`.
#[derive(Clone, Debug)]
pub struct VersionProbe {
    pub object: Object,
    pub window: Period,
    /// All versions of the object that ended at or before this are in the tier.
    pub through: Timestamp,
    /// The object's oldest version that ends after `through`, if it has one.
    pub oldest_in_memory: Option<Version>,
    /// Whether that version replaced another, which the tier must then hold.
    pub is_continued: bool,
}

impl VersionProbe {
    /// The time that parts the versions in the tier from those in memory. None reaches across it.
    fn frontier(&self) -> Timestamp {
        self.oldest_in_memory.as_ref().map_or(self.through, |oldest| oldest.tt.from.min(self.through))
    }

    fn named(&self, error: Error) -> Error {
        error.within(format_args!("the history of object {}", self.object.id()))
    }

    /// The part of the window that the tier answers for.
    fn wanted(&self) -> Period {
        Period::new(self.window.from, self.window.to.min(self.frontier()))
    }
}

impl History {
    /// Answers each of the probes of `shard`, oldest version first.
    pub async fn versions(&self, shard: ShardId, probes: &[VersionProbe]) -> Result<Vec<Vec<Version>>> {
        let mut answers = vec![Vec::new(); probes.len()];
        let (mut hits, mut misses) = (0, Vec::new());
        for (index, probe) in probes.iter().enumerate().filter(|(_, probe)| !probe.wanted().is_empty()) {
            match self.cache.versions(probe.object, probe.wanted()).map_err(|error| probe.named(error))? {
                Some(versions) => (answers[index], hits) = (versions, hits + 1),
                None => misses.push((index, probe.through)),
            }
        }
        let fetch = |index: usize| async move {
            let (probe, mut versions) = (&probes[index], Vec::new());
            let read = |pieces: Vec<Piece>| {
                pieces.iter().try_for_each(|piece| piece.read(probe.wanted(), &mut versions)).map(|()| pieces)
            };
            let pieces = self.read_chain(probe).await.and_then(read).map_err(|error| probe.named(error))?;
            Ok((pieces, versions))
        };
        let keep = |index: usize, (pieces, versions)| {
            self.cache.add_pieces(probes[index].object, pieces);
            answers[index] = versions;
        };
        let fetched = self.fetch_misses(shard, hits, &misses, fetch, keep).await;
        let from = probes.iter().map(|probe| probe.window.from).min();
        self.unexpired(shard, from, fetched.map(|()| answers)).await
    }

    /// Reads from the start of the probe's window to its end at least.
    async fn read_chain(&self, probe: &VersionProbe) -> Result<Vec<Piece>> {
        let from = probe.window.from;
        let mut cursor = Cursor::new(self, self.keys.object(probe.object).since(from.next()));
        let (mut records, mut anchor) = (Vec::new(), None);
        while let Some(record) = cursor.next().await? {
            // Repacked records never reach across an anchor, but may share its end.
            let end = time_of(&record.key)?;
            if anchor.is_some_and(|anchor| end > anchor) {
                break;
            }
            if end >= probe.wanted().to && version_record::ends_in_anchor(end, &record.value)? {
                anchor = Some(end);
            }
            records.push((end, record.value));
        }

        let mut entries = version_record::entries(records.iter().map(|(end, value)| (*end, &value[..])))?;
        entries.truncate(entries.partition_point(|entry| entry.tt.to <= probe.through));
        let start = match entries.first() {
            Some(oldest) if oldest.tt.from > from && !oldest.is_first => {
                return Err(missing_before(oldest.tt.from));
            }
            Some(oldest) => oldest.tt.from.min(from),
            None => from,
        };
        let period = Period::new(start, anchor.unwrap_or(Timestamp::MAX).min(probe.frontier()));
        let newest_end = entries.last().map(|newest| newest.tt.to);
        if probe.is_continued && period.to == probe.frontier() && newest_end != Some(period.to) {
            return Err(missing_before(period.to));
        }
        let versions = walk_back(&entries, period.to, probe)?;
        // Cut from the newest back, as the walk has counted them.
        let mut pieces = Vec::with_capacity(1);
        let (mut rest, mut to) = (&versions[..], period.to);
        while rest.len() > MAX_PIECE_VERSIONS {
            let (older, versions) = rest.split_at(rest.len() - MAX_PIECE_VERSIONS);
            pieces.push(Piece { period: Period::new(versions[0].tt.from, to), versions: versions.into() });
            (rest, to) = (older, versions[0].tt.from);
        }
        pieces.push(Piece { period: Period::new(period.from, to), versions: rest.into() });
        pieces.reverse();
        Ok(pieces)
    }
}

fn missing_before(start: Timestamp) -> Error {
    corrupt(format!("the version that ends at {start} is missing"))
}

/// Decodes `entries`, checking that they leave no time before `end` unexplained. The newest version of each
/// piece is made whole.
fn walk_back(entries: &[Entry<'_>], end: Timestamp, probe: &VersionProbe) -> Result<Vec<Held>> {
    let (mut versions, mut later_slices): (Vec<Held>, _) = (Vec::with_capacity(entries.len()), 0);
    for entry in entries.iter().rev() {
        let next_start = versions.last().map_or(end, |next| next.tt.from);
        if entry.tt.to > next_start {
            return Err(corrupt(format!("two versions overlap at {next_start}")));
        }
        if entry.tt.to < next_start && !entry.is_deletion() {
            return Err(missing_after(entry.tt.to));
        }
        if let Form::Patch(patch) = entry.form
            && !versions.len().is_multiple_of(MAX_PIECE_VERSIONS)
        {
            versions.push(Held::patch(entry.tt, patch));
            continue;
        }
        let next = match &probe.oldest_in_memory {
            _ if entry.is_anchor() => None,
            _ if !versions.is_empty() => Some(state_of(versions.iter().rev())?),
            oldest => {
                oldest.as_ref().filter(|next| next.tt.from == entry.tt.to).map(|next| next.state.clone())
            }
        };
        let state = entry.state(next.as_ref())?;
        if entry.tt.from < probe.window.to {
            if later_slices > MAX_READ_SLICES {
                return Err(ErrorCode::LimitExceeded.because(format!(
                    "its versions in this range have more than {MAX_READ_SLICES} slices in all. Read a shorter range."
                )));
            }
            later_slices += state.slices().len() - 1;
        }
        versions.push(Held::whole(entry.tt, state));
    }
    versions.reverse();
    Ok(versions)
}
