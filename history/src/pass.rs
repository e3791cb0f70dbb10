//! One pass over a share of the tier, which repacks it, expires it and measures it.
//!
//! A pass may stop anywhere, and run beside reads, writes and other passes with other horizons.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};
use yoredb_common::{Result, ShardId, Timestamp};

use crate::History;
use crate::expiry::{has_expired, trimmed};
use crate::horizon::horizon_in;
use crate::key::{Key, Kind, Subject};
use crate::repack::Group;
use crate::share::{Found, Share, ShareCursor};
use crate::store::Record;

/// How much is rewritten for each pair of durable writes.
const STEP_BYTES: usize = 1 << 20;
/// How many steps may wait to delete their old records.
const MAX_WAITING_STEPS: usize = 32;

/// What a pass has found, in bytes of keys and values.
#[derive(Default)]
pub(crate) struct Count {
    pub(crate) kept_bytes: BTreeMap<ShardId, u64>,
    pub(crate) expired_bytes: u64,
}

/// Changes that wait to be made together.
#[derive(Default)]
struct Step {
    new: Vec<Record>,
    old: Vec<Key>,
    bytes: usize,
}

pub(crate) struct Pass<'a> {
    history: &'a History,
    share: Share<'a>,
    horizon: Timestamp,
    step: Step,
    /// Old records, and when they may be deleted.
    waiting: VecDeque<(Instant, Vec<Key>)>,
    count: Count,
}

impl<'a> Pass<'a> {
    pub(crate) async fn run(history: &'a History, share: Share<'a>, horizon: Timestamp) -> Result<Count> {
        let proof = history.proof().await?;
        if horizon > Timestamp::MIN {
            for shard in share.shards {
                history.raise_horizon(*shard, horizon).await?;
            }
            // Readers in other processes that have missed it are done by then, or look again.
            if let Some(tikv) = &history.shared {
                sleep(tikv.patience().delete_delay).await;
            }
        }
        let (step, waiting, count) = Default::default();
        let mut pass = Self { history, share, horizon, step, waiting, count };
        for kind in Kind::FACTS {
            pass.rewrite(kind).await?;
        }
        if let Some(proof) = proof {
            pass.drop_old_marks(&proof).await?;
        }
        pass.delete_old(0).await?;
        if let Some(tikv) = history.shared.as_ref().filter(|_| horizon > Timestamp::MIN) {
            let is_unneeded = |key: &[u8]| {
                let (subject, end) = Subject::parse(key)?;
                Ok(share.keeper(&subject)?.is_some() && has_expired(subject.kind()?, end, horizon))
            };
            tikv.drop_pieces(is_unneeded).await?;
        }
        Ok(pass.count)
    }

    async fn rewrite(&mut self, kind: Kind) -> Result<()> {
        let (mut cursor, mut group) = (ShareCursor::new(self.history, self.share, kind), Group::new(kind));
        while let Some(found) = cursor.next().await? {
            if has_expired(kind, found.end, self.horizon) {
                self.count.expired_bytes += found.record.size_bytes();
                self.delete(found.record.key);
            } else {
                if !group.admits(&found)? {
                    self.settle(kind, mem::replace(&mut group, Group::new(kind)))?;
                }
                group.push(found);
            }
            if self.step.bytes >= STEP_BYTES {
                self.take_step().await?;
            }
        }
        self.settle(kind, group)?;
        self.take_step().await
    }

    /// Merges a group, or else trims its records one by one.
    fn settle(&mut self, kind: Kind, group: Group) -> Result<()> {
        if let Some(merged) = group.merge(self.horizon)? {
            self.keep(group.records[0].shard, &merged);
            let old = group.records.into_iter().map(|found| found.record.key);
            old.filter(|key| *key != merged.key).for_each(|key| self.delete(key));
            self.put(merged);
            return Ok(());
        }
        for found in group.records {
            let Some(value) = trimmed(kind, &found, self.horizon)? else {
                self.keep(found.shard, &found.record);
                continue;
            };
            self.count.expired_bytes += (found.record.value.len() - value.len()) as u64;
            let record = Record { value, ..found.record };
            self.keep(found.shard, &record);
            self.put(record);
        }
        Ok(())
    }

    /// Drops the horizons behind each shard's first, and the marks behind its first that counts.
    async fn drop_old_marks(&mut self, proof: &[u8]) -> Result<()> {
        let mut cursor = ShareCursor::new(self.history, self.share, Kind::Mark);
        let (mut marked, mut bounded) = (None, None);
        while let Some(Found { shard, subject, record, .. }) = cursor.next().await? {
            if horizon_in(&subject, &record.key).is_some() {
                if bounded.replace(shard) == Some(shard) {
                    self.delete(record.key);
                }
            } else if marked == Some(shard) {
                self.delete(record.key);
            } else if record.value == proof {
                marked = Some(shard);
            }
            if self.step.bytes >= STEP_BYTES {
                self.take_step().await?;
            }
        }
        self.take_step().await
    }

    fn keep(&mut self, shard: ShardId, record: &Record) {
        *self.count.kept_bytes.entry(shard).or_default() += record.size_bytes();
    }

    fn put(&mut self, record: Record) {
        self.step.bytes += record.value.len();
        self.step.new.push(record);
    }

    fn delete(&mut self, key: Key) {
        self.step.bytes += key.len();
        self.step.old.push(key);
    }

    async fn take_step(&mut self) -> Result<()> {
        let Step { new, old, .. } = mem::take(&mut self.step);
        self.history.store.put(new).await?;
        fail::fail_point!("compaction.half_repacked");
        if !old.is_empty() {
            let delay =
                self.history.shared.as_ref().map_or(Duration::ZERO, |tikv| tikv.patience().delete_delay);
            self.waiting.push_back((Instant::now() + delay, old));
        }
        self.delete_old(MAX_WAITING_STEPS).await
    }

    /// Deletes the old records whose time has come, and waits until at most `steps` are left.
    async fn delete_old(&mut self, steps: usize) -> Result<()> {
        loop {
            let must_wait = self.waiting.len() > steps;
            let next = self.waiting.pop_front_if(|(due, _)| must_wait || *due <= Instant::now());
            let Some((due, keys)) = next else { return Ok(()) };
            if due > Instant::now() {
                sleep_until(due).await;
            }
            self.history.store.delete(keys).await?;
        }
    }
}
