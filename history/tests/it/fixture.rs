//! A tier in a temporary directory with counters of its own, and short ways to write histories.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::{Deref, Range};
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Once};

use futures_util::FutureExt;
use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use tempfile::TempDir;
use yoredb_common::{
    AnchorInterval, ClusterId, Gid, Name, Object, Period, Properties, Result, ShardId, Slot, State,
    Timestamp, Value, Version,
};
use yoredb_history::{Batch, History, Options, Run, VersionProbe};

pub const CLUSTER: ClusterId = ClusterId(0xc1);
pub const SHARD: ShardId = ShardId(0);

pub struct Tier {
    history: History,
    counters: Counters,
    options: Options,
    pub dir: TempDir,
}

impl Tier {
    pub fn new() -> Self {
        Self::with_cache(Options::default().cache_bytes)
    }

    pub fn with_cache(cache_bytes: u64) -> Self {
        Self::open(TempDir::new().unwrap(), Options { cache_bytes })
    }

    pub fn open(dir: TempDir, options: Options) -> Self {
        let counters = Counters::default();
        let open = || History::open_embedded(dir.path(), CLUSTER, options).unwrap();
        Self { history: metrics::with_local_recorder(&counters, open), counters, options, dir }
    }

    pub fn close(self) -> TempDir {
        self.dir
    }

    pub fn reopen(self) -> Self {
        let options = self.options;
        Self::open(self.close(), options)
    }

    /// How much `yoredb_history_<name>_total` has grown since this was last asked.
    pub fn take(&self, name: &str) -> u64 {
        self.counters.0.lock().unwrap()[&format!("yoredb_history_{name}_total")].swap(0, Ordering::Relaxed)
    }

    pub async fn probe(&self, probe: VersionProbe) -> Result<Vec<Version>> {
        Ok(self.versions(&[probe]).await?.remove(0))
    }
}

impl Deref for Tier {
    type Target = History;

    fn deref(&self) -> &History {
        &self.history
    }
}

#[derive(Default)]
struct Counters(Mutex<HashMap<String, Arc<AtomicU64>>>);

impl Recorder for Counters {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(self.0.lock().unwrap().entry(key.name().to_owned()).or_default().clone())
    }

    fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::noop()
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::noop()
    }
}

pub const HALF_WRITTEN: &str = "migration.half_written";
pub const HALF_REPACKED: &str = "compaction.half_repacked";

/// Runs `work` until it reaches the failpoint, and says whether it did. Failpoints are global, so this arms
/// one for the calling thread only.
pub async fn crash_at(failpoint: &'static str, work: impl Future<Output = Result<()>>) -> bool {
    thread_local!(static ARMED: Cell<&'static str> = const { Cell::new("") });
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        for name in [HALF_WRITTEN, HALF_REPACKED] {
            let crash = move || {
                if ARMED.get() == name {
                    ARMED.set("");
                    resume_unwind(Box::new(()));
                }
            };
            fail::cfg_callback(name, crash).unwrap();
        }
    });
    ARMED.set(failpoint);
    if let Ok(outcome) = AssertUnwindSafe(work).catch_unwind().await {
        outcome.unwrap();
    }
    ARMED.replace("").is_empty()
}

pub fn time(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

pub fn period(from: i64, to: i64) -> Period {
    Period::new(time(from), time(to))
}

pub fn gid(serial: u64) -> Gid {
    Gid::new(Slot::of_serial(serial), serial)
}

pub fn every(versions: u32) -> AnchorInterval {
    AnchorInterval::Fixed(versions.try_into().unwrap())
}

pub fn batch(through: i64) -> Batch {
    let (runs, spells, commits) = Default::default();
    Batch { shard: SHARD, through: time(through), anchors: AnchorInterval::Adaptive, runs, spells, commits }
}

/// A vertex whose version `n` lasts from `10 n` to `10 n + 10`, and holds `n`.
pub struct Ticker(pub u64);

impl Ticker {
    pub fn version(n: i64) -> Version {
        let properties = Properties::new([("n", &Value::Integer(n)), ("name", &"ticker".into())]).unwrap();
        let state = State::timeless([Name::from("Ticker")].into_iter().collect(), properties);
        Version { tt: period(10 * n, 10 * n + 10), state }
    }

    pub fn versions(ordinals: Range<i64>) -> Vec<Version> {
        ordinals.map(Self::version).collect()
    }

    pub fn batch(&self, ordinals: Range<i64>, anchors: AnchorInterval) -> Batch {
        let run = Run {
            object: Object::Vertex(gid(self.0)),
            first_ordinal: ordinals.start as u64,
            next: Some(Self::version(ordinals.end).state),
            versions: Self::versions(ordinals.clone()),
        };
        Batch { anchors, runs: vec![run], ..batch(10 * ordinals.end) }
    }

    /// The probe of a reader who has everything from version `migrated` on in memory.
    pub fn probe(&self, window: Period, migrated: i64) -> VersionProbe {
        let (object, oldest_in_memory) = (Object::Vertex(gid(self.0)), Some(Self::version(migrated)));
        VersionProbe { object, window, through: time(10 * migrated), oldest_in_memory }
    }
}
