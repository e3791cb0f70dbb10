//! How many edges a shard has gained over a stretch of its commit log.
//!
//! The cache holds a summary of the log: for each *stride* of about one full block, the gain of each type. So a
//! count reads one stride, and adds up the later ones. The summary grows from the start of the log, by a bounded
//! amount with each count that needs more of it.

use std::sync::Arc;

use yoredb_common::{Edition, Gid, Name, Period, Result, ShardId, Timestamp};

use crate::key::time_of;
use crate::store::{Cursor, MAX_RECORD_BYTES};
use crate::{History, commit_log};

pub struct TurnoverProbe<'a> {
    /// Whose log is read: the shard's own, or one that it has inherited.
    pub writer: ShardId,
    /// A move may add to that log's past.
    pub edition: Edition,
    /// The times of the commits that count. All of the shard's commits before its end are in the tier.
    pub commits: Period,
    /// The edge types to count. Empty counts all.
    pub kinds: &'a [Name],
    /// Erased edges never count. Their number tells one set of them from another.
    pub is_erased: &'a (dyn Fn(Gid) -> bool + Sync),
    pub erasures: usize,
    /// How much of the log may be added to the summary.
    pub most_bytes: usize,
}

#[derive(Clone)]
pub(crate) struct Summary {
    /// The erasures and the edition that it was made for.
    basis: (usize, Edition),
    /// It has all commits before this time, and no others.
    before: Timestamp,
    strides: Vec<Stride>,
}

#[derive(Clone)]
struct Stride {
    /// The time of its last commit.
    end: Timestamp,
    bytes: usize,
    gains: Vec<(Name, i64)>,
}

impl Summary {
    pub(crate) fn size_bytes(&self) -> usize {
        self.strides.iter().map(|stride| size_of::<Stride>() + size_of_val(&stride.gains[..])).sum()
    }
}

impl TurnoverProbe<'_> {
    fn wants(&self, kind: &Name) -> bool {
        self.kinds.is_empty() || self.kinds.contains(kind)
    }
}

impl History {
    /// The edges that were created less those that were deleted, or `None` if that takes too much reading.
    pub async fn edges_added(&self, shard: ShardId, probe: &TurnoverProbe<'_>) -> Result<Option<i64>> {
        let Period { from, to } = probe.commits;
        if from >= to {
            return Ok(Some(0));
        }
        let counting = async {
            let summary = self.summary(shard, probe).await?;
            if summary.before < to {
                return Ok(None);
            }
            let added = self.added_from(&summary, from, probe).await?;
            Ok(Some(added - self.added_from(&summary, to, probe).await?))
        };
        self.unexpired(shard, Some(from), self.vouched(shard, to.previous(), counting).await).await
    }

    /// The cached summary, taken as far towards the probe's end as that allows.
    async fn summary(&self, shard: ShardId, probe: &TurnoverProbe<'_>) -> Result<Arc<Summary>> {
        let (basis, to) = ((probe.erasures, probe.edition), probe.commits.to);
        let mut summary = match self.cache.summary(probe.writer).filter(|summary| summary.basis == basis) {
            Some(summary) if summary.before >= to => return Ok(summary),
            Some(summary) => Summary::clone(&summary),
            None => Summary { basis, before: Timestamp::MIN, strides: Vec::new() },
        };
        self.vouched(shard, to.previous(), self.extend(&mut summary, probe)).await?;
        let summary = Arc::new(summary);
        self.cache.add_summary(probe.writer, summary.clone());
        Ok(summary)
    }

    async fn extend(&self, summary: &mut Summary, probe: &TurnoverProbe<'_>) -> Result<()> {
        let (commits, mut bytes) = (self.keys.commits(probe.writer), 0);
        let mut cursor = Cursor::new(self, commits.at(summary.before)..commits.at(probe.commits.to));
        while bytes < probe.most_bytes {
            let Some(record) = cursor.next().await? else {
                summary.before = probe.commits.to;
                break;
            };
            let end = time_of(&record.key)?;
            let open = summary.strides.pop_if(|stride| stride.bytes < MAX_RECORD_BYTES);
            let (earlier_bytes, mut gains) =
                open.map(|stride| (stride.bytes, stride.gains)).unwrap_or_default();
            commit_log::visit_edges(end, &record.value, |_, id, kind, gain| {
                if !(probe.is_erased)(id) {
                    match gains.iter_mut().find(|(other, _)| other == kind) {
                        Some((_, sum)) => *sum += gain,
                        None => gains.push((kind.clone(), gain)),
                    }
                }
            })?;
            let size = record.size_bytes() as usize;
            summary.strides.push(Stride { end, bytes: earlier_bytes + size, gains });
            (summary.before, bytes) = (end.next(), bytes + size);
            // An embedded scan never suspends.
            tokio::task::consume_budget().await;
        }
        Ok(())
    }

    /// The gain of the commits in `summary` from a time on.
    async fn added_from(&self, summary: &Summary, from: Timestamp, probe: &TurnoverProbe<'_>) -> Result<i64> {
        let strides = &summary.strides[summary.strides.partition_point(|stride| stride.end < from)..];
        let Some((first, later)) = strides.split_first() else { return Ok(0) };
        let gains = later.iter().flat_map(|stride| &stride.gains);
        let mut added = gains.filter(|(kind, _)| probe.wants(kind)).map(|(_, gain)| gain).sum();
        let commits = self.keys.commits(probe.writer);
        let mut cursor = Cursor::new(self, commits.at(from)..commits.at(first.end.next()));
        while let Some(record) = cursor.next().await? {
            commit_log::visit_edges(time_of(&record.key)?, &record.value, |time, id, kind, gain| {
                added += if time >= from && probe.wants(kind) && !(probe.is_erased)(id) { gain } else { 0 };
            })?;
        }
        Ok(added)
    }
}
