//! The writes of a run: the batches that load the graph, and the operations that make its history.
//!
//! Operations are valid in any order. They update and link only loaded users, and a delete that
//! overtakes the creation of its edge changes nothing.

use anyhow::{Result, ensure};
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::Zipf;
use serde_json::json;

use super::graph::{Edge, Graph, User};
use crate::Rng;
use crate::client::Query;
use crate::driver::Statement;

const BATCH: usize = 2_000;
const UPDATE_SKEW: f64 = 1.1;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Write {
    LoadUsers(Vec<User>),
    LoadEdges(Vec<Edge>),
    Update { id: i64, percentage: u8 },
    CreateUser(User),
    CreateEdge(Edge),
    DeleteEdge(Edge),
}

impl Statement for Write {
    fn query(&self) -> Query {
        let between = |text, edge: &Edge| Query::new(text).param("src", edge.src).param("dst", edge.dst);
        match self {
            Self::LoadUsers(users) => Query::new(
                "UNWIND $rows AS row \
                 CREATE (:User {id: row.id, gender: row.gender, age: row.age, percentage: row.percentage})",
            )
            .param("rows", json!(users)),
            Self::LoadEdges(edges) => Query::new(
                "UNWIND $rows AS row MATCH (a:User {id: row.src}), (b:User {id: row.dst}) \
                 CREATE (a)-[:FRIEND]->(b)",
            )
            .param("rows", json!(edges)),
            Self::Update { id, percentage } => {
                Query::new("MATCH (u:User {id: $id}) SET u.percentage = $percentage")
                    .param("id", *id)
                    .param("percentage", *percentage)
            }
            Self::CreateUser(user) => {
                Query::new("CREATE (:User {id: $id, gender: $gender, age: $age, percentage: $percentage})")
                    .param("id", user.id)
                    .param("gender", user.gender)
                    .param("age", user.age)
                    .param("percentage", user.percentage)
            }
            Self::CreateEdge(edge) => {
                between("MATCH (a:User {id: $src}), (b:User {id: $dst}) CREATE (a)-[:FRIEND]->(b)", edge)
            }
            Self::DeleteEdge(edge) => {
                between("MATCH (:User {id: $src})-[e:FRIEND]->(:User {id: $dst}) DELETE e", edge)
            }
        }
    }
}

/// The loaded users, from the most updated to the least. Rank is independent of degree.
pub(super) struct Popularity {
    ranked: Vec<i64>,
    rank: Zipf<f64>,
}

impl Popularity {
    pub(super) fn new(graph: &Graph, rng: &mut Rng) -> Result<Self> {
        let mut ranked: Vec<i64> = graph.users.iter().map(|user| user.id).collect();
        ensure!(ranked.len() >= 3, "the graph needs at least 3 users");
        ranked.shuffle(rng);
        Ok(Self { rank: Zipf::new(ranked.len() as f64, UPDATE_SKEW)?, ranked })
    }

    /// The hot users (the first hundredth), the warm (the rest of the first tenth) and the cold.
    pub(super) fn classes(&self) -> [&[i64]; 3] {
        let hot = (self.ranked.len() / 100).max(1);
        let warm = (self.ranked.len() / 10).max(2);
        [&self.ranked[..hot], &self.ranked[hot..warm], &self.ranked[warm..]]
    }

    pub(super) fn update(&self, rng: &mut Rng) -> Write {
        Write::Update {
            id: self.ranked[rng.sample(self.rank) as usize - 1],
            percentage: rng.random_range(0..=100),
        }
    }

    fn uniform(&self, rng: &mut Rng) -> i64 {
        self.ranked[rng.random_range(0..self.ranked.len())]
    }
}

pub(super) fn load(graph: &Graph) -> Vec<Write> {
    let users = graph.users.chunks(BATCH).map(|users| Write::LoadUsers(users.to_vec()));
    users.chain(graph.edges.chunks(BATCH).map(|edges| Write::LoadEdges(edges.to_vec()))).collect()
}

/// 80% updates, 5% new users, 5% new edges and 10% deleted edges. That mix would drain the graph over a
/// long history, so a delete becomes a create while only half of the edges are left.
pub(super) fn operations(graph: &Graph, popularity: &Popularity, count: usize, rng: &mut Rng) -> Vec<Write> {
    let mut edges = graph.edges.clone();
    let mut last_id = graph.users.iter().map(|user| user.id).max().unwrap_or(0);
    let operation = |_| match rng.random_range(0..100) {
        0..80 => popularity.update(rng),
        80..85 => {
            last_id += 1;
            Write::CreateUser(User::random(last_id, rng))
        }
        85..95 if edges.len() > graph.edges.len() / 2 => {
            Write::DeleteEdge(edges.swap_remove(rng.random_range(0..edges.len())))
        }
        _ => {
            let edge = Edge { src: popularity.uniform(rng), dst: popularity.uniform(rng) };
            edges.push(edge);
            Write::CreateEdge(edge)
        }
    };
    (0..count).map(operation).collect()
}
