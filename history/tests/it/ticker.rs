//! A history that is simple enough to check by eye.

use std::ops::Range;

use yoredb_common::{
    AnchorInterval, Change, Commit, Direction, Name, Neighbour, Object, Operation, Period, Properties,
    Provenance, Set, Spell, State, Timestamp, Value, Version,
};
use yoredb_history::{Batch, Run, VersionProbe};

use crate::fixture::{SHARD, Tier, batch, gid, handle, period, time};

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

    /// Like [`Self::batch`], after the batch of the ordinals before. Each version ends with a commit, in
    /// which the vertex loses the edge whose serial is the version's ordinal.
    pub fn full_batch(&self, ordinals: Range<i64>) -> Batch {
        let neighbour = Some(Neighbour { kind: "KNOWS".into(), vertex: gid(0), start: None });
        let spell =
            |n| Spell { member: gid(n as u64), tt: Self::version(n).tt, neighbour: neighbour.clone() };
        Batch {
            previous: if ordinals.start == 0 { Timestamp::MIN } else { time(10 * ordinals.start) },
            spells: ordinals.clone().map(|n| (self.edges(), spell(n))).collect(),
            commits: self.commits(ordinals.clone()),
            ..self.batch(ordinals, AnchorInterval::Adaptive)
        }
    }

    pub fn edges(&self) -> Set {
        Set::Edges(gid(self.0), Direction::Outgoing)
    }

    pub fn commits(&self, ordinals: Range<i64>) -> Vec<Commit> {
        let changes =
            vec![Change { object: handle(Object::Vertex(gid(self.0))), operation: Operation::Update }];
        let commit = |n| Commit {
            time: time(10 * n + 10),
            provenance: Provenance::default(),
            changes: changes.clone(),
        };
        ordinals.map(commit).collect()
    }

    /// Checks all that a tier says of [`Self::full_batch`]es, from the start of version `ordinals.start` on.
    pub async fn assert_held(&self, tier: &Tier, ordinals: Range<i64>) {
        let (window, through) = (Period::since(time(10 * ordinals.start)), 10 * ordinals.end);
        assert_eq!(
            tier.probe(self.probe(window, ordinals.end)).await.unwrap(),
            Self::versions(ordinals.clone())
        );
        let serials: Vec<u64> = ordinals.clone().map(|n| n as u64).collect();
        assert_eq!(tier.lost(&self.edges(), window, through).await.unwrap(), serials);
        let commits = tier.commits(SHARD, window, time(through), usize::MAX).await.unwrap();
        assert_eq!(commits, self.commits((ordinals.start - 1).max(0)..ordinals.end));
    }

    /// The probe of a reader who has everything from version `migrated` on in memory.
    pub fn probe(&self, window: Period, migrated: i64) -> VersionProbe {
        let (object, oldest_in_memory) = (Object::Vertex(gid(self.0)), Some(Self::version(migrated)));
        VersionProbe {
            object,
            window,
            through: time(10 * migrated),
            oldest_in_memory,
            is_continued: migrated > 0,
        }
    }
}
