//! The graph that a run starts from. User ids are distinct, and every edge joins two of them.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rand::RngExt;
use rand_distr::Zipf;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Rng;

const USERS: f64 = 10_000.0;
const EDGES_PER_USER: f64 = 12.1716;
/// Fewer users would leave too few distinct pairs for their edges.
const MIN_USERS: f64 = 50.0;
/// Ends drawn with weight `rank^-0.5` give degrees that follow a power law with exponent 3.
const DEGREE_SKEW: f64 = 0.5;

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(deny_unknown_fields)]
pub(super) struct User {
    pub(super) id: i64,
    pub(super) gender: u8,
    pub(super) age: u8,
    pub(super) percentage: u8,
}

impl User {
    pub(super) fn random(id: i64, rng: &mut Rng) -> Self {
        let (gender, age) = (rng.random_range(0..=1), rng.random_range(14..=80));
        Self { id, gender, age, percentage: rng.random_range(0..=100) }
    }

    /// As the queries return it.
    pub(super) fn columns(self) -> [i64; 4] {
        [self.id, self.gender.into(), self.age.into(), self.percentage.into()]
    }

    pub(super) fn from_columns(columns: &[i64]) -> Option<Self> {
        let small = |place: usize| u8::try_from(*columns.get(place)?).ok();
        Some(Self { id: *columns.first()?, gender: small(1)?, age: small(2)?, percentage: small(3)? })
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
pub(super) struct Edge {
    pub(super) src: i64,
    pub(super) dst: i64,
}

pub(super) struct Graph {
    pub(super) users: Vec<User>,
    pub(super) edges: Vec<Edge>,
}

impl Graph {
    pub(super) fn generate(scale: f64, rng: &mut Rng) -> Result<Self> {
        let user_count = (USERS * scale).round().max(MIN_USERS);
        let edge_count = (user_count * EDGES_PER_USER).round() as usize;
        let users = (1..=user_count as i64).map(|id| User::random(id, rng)).collect();
        let end = Zipf::new(user_count, DEGREE_SKEW)?;
        let (mut edges, mut taken) = (Vec::with_capacity(edge_count), HashSet::new());
        while edges.len() < edge_count {
            let edge = Edge { src: rng.sample(end) as i64, dst: rng.sample(end) as i64 };
            if edge.src != edge.dst && taken.insert(edge) {
                edges.push(edge);
            }
        }
        Ok(Self { users, edges })
    }

    /// Takes the topology from `nodes.csv` and `edges.csv`, and draws the users' properties.
    pub(super) fn read(dir: &Path, scale: f64, rng: &mut Rng) -> Result<Self> {
        #[derive(Deserialize)]
        struct Node {
            id: i64,
        }
        ensure!(scale == 1.0, "a graph from files cannot be scaled. Give --scale history=Y alone.");
        let nodes: Vec<Node> = read_rows(&dir.join("nodes.csv"))?;
        let edges: Vec<Edge> = read_rows(&dir.join("edges.csv"))?;
        let mut ids = HashSet::new();
        for &Node { id } in &nodes {
            ensure!(ids.insert(id), "nodes.csv lists the id {id} twice");
            ensure!(id < i64::MAX / 2, "the id {id} in nodes.csv leaves no room for new users");
        }
        for id in edges.iter().flat_map(|edge| [edge.src, edge.dst]) {
            ensure!(ids.contains(&id), "edges.csv names the id {id}, which nodes.csv does not list");
        }
        Ok(Self { users: nodes.iter().map(|node| User::random(node.id, rng)).collect(), edges })
    }
}

fn read_rows<T: DeserializeOwned>(path: &Path) -> Result<Vec<T>> {
    csv::Reader::from_path(path)
        .and_then(|reader| reader.into_deserialize().collect())
        .with_context(|| format!("cannot read {}", path.display()))
}
