//! The space that a typical mix of operations takes. Run with `--nocapture` to see the figures.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use yoredb_common::{
    AnchorInterval, Change, Commit, Direction, Gid, Labels, Name, Neighbour, Object, Operation, Period,
    Properties, Provenance, Set, ShardId, SlotMap, Spell, State, Timestamp, Value, Version,
};
use yoredb_history::{Batch, Run};

use crate::fixture::{Tier, batch, gid, handle, time};

const VERTICES: u64 = 10_000;
const EDGES: u64 = 121_716;
const OPERATIONS: u64 = 320_000;
const OPERATIONS_A_BATCH: u64 = 50_000;
const SHARDS: u16 = 4;

struct Edge {
    id: Gid,
    start: Gid,
    end: Gid,
    since: Timestamp,
}

/// 80% updates of one small integer (Zipf 1.1), 5% new vertices, 5% new edges and 10% deleted edges.
struct Workload {
    rng: StdRng,
    slots: SlotMap,
    now: Timestamp,
    serial: u64,
    /// How often each vertex has changed, and its present version.
    vertices: Vec<(u64, Version)>,
    edges: Vec<Edge>,
    runs: BTreeMap<Object, Run>,
    batches: Vec<Batch>,
}

impl Workload {
    fn new() -> Self {
        let (mut rng, now) = (StdRng::seed_from_u64(1), time(1_790_000_000_000_000));
        let user = |id: u64| {
            let values =
                [rng.random_range(14..70), rng.random_range(0..2), id as i64, rng.random_range(0..=100)];
            let values = values.map(Value::Integer);
            let properties = Properties::new(["age", "gender", "id", "percentage"].into_iter().zip(&values));
            let state = State::timeless([Name::from("User")].into_iter().collect(), properties.unwrap());
            (0, Version { tt: Period::since(now), state })
        };
        let vertices = (0..VERTICES).map(user).collect();
        let (slots, batches) = (SlotMap::even(SHARDS), vec![batch(0); SHARDS.into()]);
        let (edges, runs) = Default::default();
        let mut workload = Self { rng, slots, now, serial: VERTICES, vertices, edges, runs, batches };
        (0..EDGES).for_each(|_| _ = workload.create_edge());
        workload
    }

    fn operate(&mut self) {
        self.now = time(self.now.micros() + self.rng.random_range(50..150));
        let (object, operation) = match self.rng.random_range(0..100) {
            ..80 => (self.update(), Operation::Update),
            80..85 => (Object::Vertex(gid(self.next_serial())), Operation::Create),
            85..90 => (self.create_edge(), Operation::Create),
            _ => (self.delete_edge(), Operation::Delete),
        };
        let changes = vec![Change { object: handle(object), operation }];
        let commit = Commit { time: self.now, provenance: Provenance::default(), changes };
        self.batch_of(object.id()).commits.push(commit);
    }

    fn update(&mut self) -> Object {
        let serial = self.rng.sample(Zipf::new(VERTICES as f64, 1.1).unwrap()) as u64 - 1;
        let (object, (ordinal, live)) = (Object::Vertex(gid(serial)), &mut self.vertices[serial as usize]);
        let slice = &live.state.slices()[0];
        let properties =
            slice.properties.with([("percentage", &Value::Integer(self.rng.random_range(0..=100)))]);
        let state = State::timeless(slice.labels.clone(), properties.unwrap());
        let ended = std::mem::replace(live, Version { tt: Period::since(self.now), state: state.clone() });
        let empty = Run { object, first_ordinal: *ordinal, versions: Vec::new(), next: None };
        let run = self.runs.entry(object).or_insert(empty);
        run.versions.push(Version { tt: Period::new(ended.tt.from, self.now), ..ended });
        (run.next, *ordinal) = (Some(state), *ordinal + 1);
        object
    }

    fn create_edge(&mut self) -> Object {
        let [start, end] = [(); 2].map(|()| gid(self.rng.random_range(0..VERTICES)));
        let id = Gid::new(start.slot(), self.next_serial());
        self.edges.push(Edge { id, start, end, since: self.now });
        Object::Edge { start, id }
    }

    fn delete_edge(&mut self) -> Object {
        let Edge { id, start, end, since } =
            self.edges.swap_remove(self.rng.random_range(0..self.edges.len()));
        let (object, tt) = (Object::Edge { start, id }, Period::new(since, self.now));
        for (side, here, vertex) in [(Direction::Outgoing, start, end), (Direction::Incoming, end, start)] {
            let spell = Spell {
                member: id,
                tt,
                neighbour: Some(Neighbour { kind: "FRIEND".into(), vertex, start: None }),
            };
            self.batch_of(here).spells.push((Set::Edges(here, side), spell));
        }
        let versions = vec![Version { tt, state: State::timeless(Labels::default(), Properties::default()) }];
        self.runs.insert(object, Run { object, first_ordinal: 0, versions, next: None });
        object
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn batch_of(&mut self, id: Gid) -> &mut Batch {
        &mut self.batches[usize::from(self.slots.owner(id.slot()).0)]
    }

    fn seal(&mut self, anchors: AnchorInterval) -> Vec<Batch> {
        for (object, run) in std::mem::take(&mut self.runs) {
            self.batch_of(object.id()).runs.push(run);
        }
        let sealed = std::mem::replace(&mut self.batches, vec![batch(0); SHARDS.into()]);
        let finish = |(shard, batch)| Batch { shard: ShardId(shard), through: self.now, anchors, ..batch };
        (0..).zip(sealed).map(finish).collect()
    }
}

async fn bytes_an_operation(anchors: AnchorInterval) -> f64 {
    let (tier, mut workload) = (Tier::new(), Workload::new());
    for done in 1..=OPERATIONS {
        workload.operate();
        if done % OPERATIONS_A_BATCH == 0 || done == OPERATIONS {
            for batch in workload.seal(anchors) {
                tier.write(batch).await.unwrap();
            }
        }
    }
    let before = tier.size_bytes() as f64 / OPERATIONS as f64;
    tier.repack().await.unwrap();
    let after = tier.size_bytes() as f64 / OPERATIONS as f64;
    println!("anchors {anchors}: {before:.1} bytes an operation before compaction, {after:.1} after");
    after
}

#[tokio::test]
async fn an_operation_takes_at_most_19_bytes() {
    assert!(bytes_an_operation(AnchorInterval::Adaptive).await <= 19.0);
}
