//! The model's history: a copy of the whole graph for each commit.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use super::graph::{Graph, Id, Object, Time};

pub struct Timeline {
    /// Each graph holds from its time until the next one's. The first is the empty graph.
    snapshots: Vec<(Time, Graph)>,
    /// When each version ended, by its object and its start.
    ends: BTreeMap<(Id, Time), Time>,
    /// The vertices that there have ever been, in the order of their creation.
    vertex_ids: Vec<Id>,
}

impl Timeline {
    pub fn new() -> Self {
        Self { snapshots: vec![(Time::MIN, Graph::default())], ends: BTreeMap::new(), vertex_ids: Vec::new() }
    }

    /// Makes `graph` the present. An object gets a new version if it differs from its last one.
    pub fn commit(&mut self, time: Time, mut graph: Graph) {
        let (latest, before) = self.snapshots.last().expect("there is always a graph");
        assert!(time > *latest, "commit times must rise, but {time} follows {latest}");
        for object in before.objects.values().filter(|object| !graph.holds(object)) {
            self.ends.insert((object.id, object.since), time);
        }
        for (id, object) in &mut graph.objects {
            if before.holds(object) {
                *object = before.objects[id].clone();
                continue;
            }
            Rc::make_mut(object).since = time;
            if !before.objects.contains_key(id) {
                let is_new = self.ends.range((*id, Time::MIN)..=(*id, Time::MAX)).next().is_none();
                assert!(is_new && (0..1 << 53).contains(id), "{id} is out of range, or was another's id");
            }
        }
        let created = graph.vertices().into_iter().filter(|vertex| !before.objects.contains_key(&vertex.id));
        self.vertex_ids.extend(created.map(|vertex| vertex.id));
        self.snapshots.push((time, graph));
    }

    pub fn present(&self) -> &Graph {
        self.graph(self.snapshots.len() - 1)
    }

    pub fn graph(&self, number: usize) -> &Graph {
        &self.snapshots[number].1
    }

    /// The numbers of the graphs that held at any of `instants`.
    pub fn during(&self, instants: RangeInclusive<Time>) -> Range<usize> {
        let begun_by = |instant: Time| self.snapshots.partition_point(|(time, _)| *time <= instant);
        begun_by(*instants.start()) - 1..begun_by(*instants.end())
    }

    pub fn commit_times(&self) -> Vec<Time> {
        self.snapshots[1..].iter().map(|(time, _)| *time).collect()
    }

    pub fn latest_commit(&self) -> Time {
        self.snapshots[self.snapshots.len() - 1].0
    }

    pub fn end_of(&self, version: &Object) -> Option<Time> {
        self.ends.get(&(version.id, version.since)).copied()
    }

    pub fn ended_versions(&self) -> u64 {
        self.ends.len() as u64
    }

    pub fn vertex_ids(&self) -> &[Id] {
        &self.vertex_ids
    }
}
