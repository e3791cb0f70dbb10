//! The model: a random history, kept whole in plain lists, that is cut into batches and filtered for answers.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use yoredb_common::{
    AnchorInterval, Change, Commit, Direction, IndexId, IndexKey, Labels, Name, Neighbour, Object, Operation,
    Period, Properties, Provenance, Set, ShardId, Slice, SlotMap, Spell, State, Timestamp, Value, Version,
};
use yoredb_history::{Batch, Run, SpellProbe, VersionProbe};

use crate::fixture::{gid, handle, period, time};

pub struct World {
    pub slots: SlotMap,
    pub sets: Vec<Set>,
    pub objects: Vec<Object>,
    /// The first and the last time of a commit.
    pub span: (i64, i64),
    /// Each version with its ordinal.
    versions: BTreeMap<Object, Vec<(u64, Version)>>,
    spells: Vec<(Set, Spell)>,
    commits: Vec<(ShardId, Commit)>,
}

impl World {
    /// A third of the commits change one object, which so gets thousands of versions.
    pub fn random(rng: &mut StdRng, commits: usize) -> Self {
        let objects = (0..40).map(|serial| match serial % 4 {
            3 => Object::Edge { start: gid(serial - 1), id: gid(serial) },
            _ => Object::Vertex(gid(serial)),
        });
        let start = *[-5_000, 1_700_000_000_000_000].choose(rng).unwrap();
        let mut world = Self {
            slots: SlotMap::even(2),
            sets: sets(),
            objects: objects.collect(),
            span: (start, start),
            versions: BTreeMap::new(),
            spells: Vec::new(),
            commits: Vec::new(),
        };
        (0..commits).for_each(|_| world.commit(rng));
        world
    }

    fn commit(&mut self, rng: &mut StdRng) {
        self.span.1 += *[1, 1, 2, 30, 500].choose(rng).unwrap();
        let now = time(self.span.1);
        let mut objects = vec![if rng.random_bool(0.33) { self.objects[0] } else { self.any_object(rng) }];
        if rng.random_bool(0.1) {
            objects.extend(Some(self.any_object(rng)).filter(|other| *other != objects[0]));
        }
        let changes: Vec<_> = objects.into_iter().map(|object| self.change(rng, object, now)).collect();
        let user = rng.random_bool(0.2).then(|| "ada".to_owned());
        let provenance =
            Provenance { user, meta: rng.random_bool(0.05).then(|| format!("{{\"at\":\"{now}\"}}")) };
        self.commits
            .push((self.owner(changes[0].object.object()), Commit { time: now, provenance, changes }));

        let set = self.sets.choose(rng).unwrap();
        let first_member = rng.random_range(0..60);
        for member in first_member..first_member + rng.random_range(0..3) {
            let kind = Name::from(*["KNOWS", "PAID"].choose(rng).unwrap());
            let neighbour = matches!(set, Set::Edges(..)).then(|| Neighbour {
                kind,
                vertex: gid(member * 7),
                start: None,
            });
            let tt = period(
                self.span.1 - (rng.random_range(1..20_000) << [0, 0, 12, 20].choose(rng).unwrap()),
                self.span.1,
            );
            self.spells.push((set.clone(), Spell { member: gid(member), tt, neighbour }));
        }
    }

    fn change(&mut self, rng: &mut StdRng, object: Object, now: Timestamp) -> Change {
        let may_die = object != self.objects[0];
        let versions = self.versions.entry(object).or_default();
        let (operation, ordinal, state) = match versions.last_mut() {
            Some((ordinal, live)) if live.tt.to == Timestamp::MAX => {
                live.tt.to = now;
                if may_die && rng.random_bool(0.04) {
                    return Change { object: handle(object), operation: Operation::Delete };
                }
                (Operation::Update, *ordinal + 1, changed(rng, live))
            }
            _ => (Operation::Create, 0, State::timeless(Labels::default(), Properties::default())),
        };
        versions.push((ordinal, Version { tt: Period::since(now), state }));
        Change { object: handle(object), operation }
    }

    pub fn any_object(&self, rng: &mut StdRng) -> Object {
        *self.objects.choose(rng).unwrap()
    }

    pub fn owner(&self, object: Object) -> ShardId {
        self.slots.owner(object.id().slot())
    }

    /// What `shard` migrates of the ends in `ended`, in a new order each time.
    pub fn batch(&self, rng: &mut StdRng, shard: ShardId, ended: Period, anchors: AnchorInterval) -> Batch {
        let mut runs = Vec::new();
        for (object, all) in self.versions.iter().filter(|(object, _)| self.owner(**object) == shard) {
            let due: Vec<_> = all.iter().filter(|(_, version)| ended.contains(version.tt.to)).collect();
            for life in due.chunk_by(|older, newer| older.1.tt.to == newer.1.tt.from) {
                let end = life[life.len() - 1].1.tt.to;
                runs.push(Run {
                    object: *object,
                    first_ordinal: life[0].0,
                    versions: life.iter().map(|(_, version)| version.clone()).collect(),
                    next: all
                        .iter()
                        .find(|(_, next)| next.tt.from == end)
                        .map(|(_, next)| next.state.clone()),
                });
            }
        }
        let is_due = |(set, spell): &&(Set, Spell)| {
            ended.contains(spell.tt.to) && self.slots.owner(set.slot_of(spell.member)) == shard
        };
        let mut spells: Vec<_> = self.spells.iter().filter(is_due).cloned().collect();
        runs.shuffle(rng);
        spells.shuffle(rng);
        Batch {
            shard,
            previous: Some(ended.from.previous())
                .filter(|mark| *mark > time(self.span.0))
                .unwrap_or(Timestamp::MIN),
            through: ended.to.previous(),
            anchors,
            runs,
            spells,
            commits: self.commits(shard, ended),
        }
    }

    /// A probe as a shard would make it, and its answer.
    pub fn versions(
        &self,
        object: Object,
        window: Period,
        through: Timestamp,
    ) -> (VersionProbe, Vec<Version>) {
        let all = || self.versions.get(&object).into_iter().flatten().map(|(_, version)| version);
        let oldest_in_memory = all().find(|version| version.tt.to > through).cloned();
        let is_continued =
            oldest_in_memory.as_ref().is_some_and(|oldest| all().any(|it| it.tt.to == oldest.tt.from));
        let answer = all().filter(|version| version.tt.to <= through && version.tt.overlaps(window));
        (VersionProbe { object, window, through, oldest_in_memory, is_continued }, answer.cloned().collect())
    }

    pub fn spells(&self, shard: ShardId, slots: &SlotMap, probe: &SpellProbe) -> Vec<Spell> {
        let of_set = self.spells.iter().filter(|(set, _)| *set == probe.set).map(|(_, spell)| spell);
        let mut spells: Vec<_> = of_set
            .filter(|spell| spell.tt.to <= probe.through && spell.tt.overlaps(probe.window))
            .filter(|spell| slots.owner(probe.set.slot_of(spell.member)) == shard)
            .cloned()
            .collect();
        spells.sort_by_key(|spell| (spell.tt.to, spell.member));
        spells
    }

    pub fn commits(&self, shard: ShardId, window: Period) -> Vec<Commit> {
        let found =
            self.commits.iter().filter(|(owner, commit)| *owner == shard && window.contains(commit.time));
        found.map(|(_, commit)| commit.clone()).collect()
    }
}

/// Sets of every kind, with names that are prefixes of each other, and long ones that differ at the end.
fn sets() -> Vec<Set> {
    let long = "x".repeat(300);
    let mut sets = vec![Set::Vertices];
    for name in ["A", "AB", &long, &format!("{long}y")] {
        let key = IndexKey::of([&name.into()]).unwrap();
        sets.push(Set::Label(name.into()));
        sets.push(Set::Indexed(IndexId(1), key.clone()));
        sets.push(Set::Unique(IndexId(2), key));
    }
    sets.push(Set::Indexed(IndexId(3), IndexKey::of([&"A".into()]).unwrap()));
    for serial in 0..3 {
        sets.extend([Direction::Outgoing, Direction::Incoming].map(|side| Set::Edges(gid(serial), side)));
    }
    sets
}

/// The state after a write to one slice of `live`.
fn changed(rng: &mut StdRng, live: &Version) -> State {
    let kept = |slice: &Slice| Slice { kept_since: slice.kept_since.or(Some(live.tt.from)), ..slice.clone() };
    let mut slices: Vec<Slice> = live.state.slices().iter().map(kept).collect();
    let place = rng.random_range(0..slices.len());
    let mut slice = Slice { kept_since: None, ..slices[place].clone() };
    let cut = time(rng.random_range(0..100));
    match rng.random_range(0..40) {
        0 if slice.vt.from < cut && cut < slice.vt.to => {
            slices.insert(place + 1, Slice { vt: Period::new(cut, slice.vt.to), ..slices[place].clone() });
            slice.vt.to = cut;
        }
        1 | 2 if slices.len() > 1 => {
            slices.remove(place);
            return State::from_slices(slices).unwrap();
        }
        3 => return State::timeless(slice.labels, slice.properties),
        4 | 5 => {
            slice.labels = ["A", "B", "C"].into_iter().filter(|_| rng.random()).map(Name::from).collect()
        }
        6 => {}
        _ => {
            for _ in 0..*[1, 1, 1, 3].choose(rng).unwrap() {
                let name = format!("p{}", rng.random_range(0..12));
                slice.properties = slice.properties.with([(&*name, &any_value(rng))]).unwrap();
            }
        }
    }
    slices[place] = slice;
    State::from_slices(slices).unwrap()
}

fn any_value(rng: &mut StdRng) -> Value {
    match rng.random_range(0..12) {
        0 => Value::Null,
        1 => rng.random::<bool>().into(),
        2 => rng.random::<f64>().into(),
        3 => "text".repeat(rng.random_range(0..4)).into(),
        _ => (rng.random::<i64>() >> rng.random_range(0..64)).into(),
    }
}
