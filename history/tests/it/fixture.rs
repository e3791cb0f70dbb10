//! A tier with counters of its own, on either store, and short ways to write histories.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::TryStreamExt;
use metrics::{Counter, Gauge, Histogram, HistogramFn, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use tempfile::TempDir;
use yoredb_common::{
    AnchorInterval, ClusterId, Gid, Handle, Link, Object, Period, Result, Set, ShardId, Slot, SlotMap,
    TikvAddress, Timestamp, Version,
};
use yoredb_history::{Batch, History, Options, Patience, SpellProbe, VersionProbe};
use yoredb_tikv_double::{Config, Disturbance, Double};

pub const CLUSTER: ClusterId = ClusterId(0xc1);
pub const SHARD: ShardId = ShardId(0);

/// Lets a loaded machine take its time, and suits tests in which nothing reads beside a compaction.
pub const PATIENT: Patience = Patience {
    call: Duration::from_secs(60),
    attempt: Duration::from_secs(20),
    delete_delay: Duration::ZERO,
};

/// Makes tests of async functions that take a [`Place`]: one for each store.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn embedded() {
                super::$test($crate::fixture::Place::embedded()).await;
            }

            #[tokio::test]
            async fn tikv() {
                super::$test($crate::fixture::Place::tikv()).await;
            }
        }
    )*};
}
pub(crate) use on_both_stores;

/// Where a tier is kept. It outlives the [`History`] that has it open.
pub enum Place {
    Embedded(TempDir),
    Tikv { address: TikvAddress, patience: Patience, _double: Option<Box<(Disturbance, Double)>> },
}

impl Place {
    pub fn embedded() -> Self {
        Self::Embedded(TempDir::new().unwrap())
    }

    /// A new prefix in the cluster that `YOREDB_TEST_TIKV` names, or else a double that is kept in turmoil.
    pub fn tikv() -> Self {
        let (endpoints, _double) = match std::env::var("YOREDB_TEST_TIKV") {
            Ok(endpoints) => (endpoints, None),
            Err(_) => {
                let double = Double::start(Config::default());
                (double.endpoints(), Some(Box::new((double.disturb(seed(), 25), double))))
            }
        };
        let address = format!("tikv://{endpoints}/test-{:016x}", rand::random::<u64>()).parse().unwrap();
        Self::Tikv { address, patience: PATIENT, _double }
    }

    /// The empty prefix in a double that the test controls.
    pub fn at(double: &Double, patience: Patience) -> Self {
        Self::Tikv {
            address: format!("tikv://{}", double.endpoints()).parse().unwrap(),
            patience,
            _double: None,
        }
    }
}

/// How the keys of one type begin in a double.
pub fn records_of_type(tag: u8) -> Vec<u8> {
    [b"yoredb//r", &CLUSTER.0.to_be_bytes()[..], &[tag]].concat()
}

/// `YOREDB_TEST_SEED` shifts the seeds, to try other histories or to replay one.
pub fn seed() -> u64 {
    let seed = std::env::var("YOREDB_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
    println!("YOREDB_TEST_SEED={seed}");
    seed
}

pub struct Tier {
    history: History,
    counters: Counters,
    options: Options,
    place: Place,
}

impl Tier {
    pub fn new() -> Self {
        Self::at(Place::embedded())
    }

    pub fn at(place: Place) -> Self {
        Self::open(place, Options::default())
    }

    pub fn with_cache(cache_bytes: u64) -> Self {
        Self::open(Place::embedded(), Options { cache_bytes })
    }

    /// A tier with no cache, in a double that the test controls.
    pub fn uncached(double: &Double, patience: Patience) -> Self {
        Self::open(Place::at(double, patience), Options { cache_bytes: 0 })
    }

    pub fn open(place: Place, options: Options) -> Self {
        let counters = Counters::default();
        let open = || match &place {
            Place::Embedded(dir) => History::open_embedded(dir.path(), CLUSTER, options),
            Place::Tikv { address, patience, .. } => {
                History::open_tikv_with(address, None, CLUSTER, options, *patience)
            }
        };
        Self { history: metrics::with_local_recorder(&counters, open).unwrap(), counters, options, place }
    }

    pub fn dir(&self) -> &Path {
        let Place::Embedded(dir) = &self.place else { panic!("the tier is not embedded") };
        dir.path()
    }

    pub fn close(self) -> Place {
        self.place
    }

    pub fn reopen(self) -> Self {
        let options = self.options;
        Self::open(self.close(), options)
    }

    /// Compacts every slot, and keeps everything.
    pub async fn repack(&self) -> Result<()> {
        self.expire(Timestamp::MIN).await
    }

    pub async fn expire(&self, horizon: Timestamp) -> Result<()> {
        let slots = SlotMap::even(4);
        self.compact(slots.shards(), &slots, horizon).await
    }

    /// A tier with the records that this one has left, and with no horizon to keep a reader from them.
    pub async fn leftovers(&self) -> Self {
        let mut parcels: Vec<_> = self.export(SHARD, Timestamp::MIN).try_collect().await.unwrap();
        parcels.pop();
        let copy = Self::new();
        for parcel in parcels {
            copy.import(SHARD, &parcel).await.unwrap();
        }
        copy
    }

    pub async fn maintain(&self, horizon: Timestamp) -> bool {
        self.maintain_if_due(&[SHARD], &SlotMap::even(1), horizon).await.unwrap()
    }

    /// How much `yoredb_history_<name>_total` has grown since this was last asked.
    pub fn take(&self, name: &str) -> u64 {
        self.counters.0.lock().unwrap()[&format!("yoredb_history_{name}_total")].swap(0, Ordering::Relaxed)
    }

    pub async fn probe(&self, probe: VersionProbe) -> Result<Vec<Version>> {
        Ok(self.versions(SHARD, &[probe]).await?.remove(0))
    }

    /// The serials of the members that `set` had in `window` and has lost.
    pub async fn lost(&self, set: &Set, window: Period, through: i64) -> Result<Vec<u64>> {
        let probe = SpellProbe { set: set.clone(), window, through: time(through) };
        let spells = self.spells(SHARD, &SlotMap::even(1), &[probe]).await?.remove(0);
        Ok(spells.iter().map(|spell| spell.member.serial()).collect())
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

    /// A histogram is kept as the count of its samples, under its name and `_total`.
    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        let count = self.0.lock().unwrap().entry(format!("{}_total", key.name())).or_default().clone();
        Histogram::from_arc(Arc::new(Samples(count)))
    }
}

struct Samples(Arc<AtomicU64>);

impl HistogramFn for Samples {
    fn record(&self, _: f64) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

pub const HALF_WRITTEN: &str = "migration.half_written";
pub const HALF_REPACKED: &str = "compaction.half_repacked";
pub const COPIED_UNMARKED: &str = "history_copy.before_mark";

/// Runs `work` until it reaches the failpoint, and says whether it did. Failpoints are global, so this arms
/// one for the calling thread only.
pub async fn crash_at(failpoint: &'static str, work: impl Future<Output = Result<()>>) -> bool {
    thread_local!(static ARMED: Cell<&'static str> = const { Cell::new("") });
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        for name in [HALF_WRITTEN, HALF_REPACKED, COPIED_UNMARKED] {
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
    Batch {
        shard: SHARD,
        previous: Timestamp::MIN,
        through: time(through),
        anchors: AnchorInterval::Adaptive,
        runs,
        spells,
        commits,
    }
}

/// An edge leads to a vertex that follows from its id.
pub fn handle(object: Object) -> Handle {
    match object {
        Object::Vertex(id) => Handle::Vertex(id),
        Object::Edge { start, id } => {
            Handle::Edge(Link { id, kind: "KNOWS".into(), start, end: gid(id.serial() * 7919 % 10_000) })
        }
    }
}
