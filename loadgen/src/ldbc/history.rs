//! The operations that give the network a history, and the network as of any time.
//!
//! The mix is that of `mgbench`. Every operation changes something whatever the order, so each has a commit time.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_distr::Zipf;
use serde_json::{Map, Value};

use super::dataset::{Dataset, Edge, OUTGOING};
use crate::Rng;
use crate::client::{Answer, Query, parse_time};
use crate::driver::Statement;

const UPDATE_SKEW: f64 = 1.1;
const KNOWS: &str = "KNOWS";

pub(super) struct Operation {
    query: Query,
    effect: Effect,
}

enum Effect {
    Update(usize, Value),
    /// Of a person who has no edges, and whom no read starts from.
    CreatePerson,
    CreateEdge(usize),
    DeleteEdge(usize),
}

impl Statement for Operation {
    fn query(&self) -> Query {
        self.query.clone()
    }
}

/// The property that updates change.
fn changing(data: &Dataset, vertex: usize) -> &'static str {
    if data.vertices[vertex].space == "Person" { "browserUsed" } else { "content" }
}

/// The people and the messages, each from the most updated to the least.
pub(super) struct Popularity(pub(super) [Vec<usize>; 2]);

impl Popularity {
    pub(super) fn new(data: &Dataset, rng: &mut Rng) -> Result<Self> {
        let messages = data.of_space("Post").chain(data.of_space("Comment"));
        let mut ranked: [Vec<_>; 2] = [data.of_space("Person").collect(), messages.collect()];
        ensure!(
            ranked.iter().all(|ranked| ranked.len() >= 3),
            "the network needs at least 3 people and 3 messages"
        );
        ranked.iter_mut().for_each(|ranked| ranked.shuffle(rng));
        Ok(Self(ranked))
    }
}

/// 80% updates, half of people and half of messages, 5% new people, 5% new friendships and 10% deleted edges of any
/// type. The new edges are added to `data`. An edge that cannot be had gives way to a new person.
pub(super) fn operations(
    data: &mut Dataset,
    users: &Popularity,
    count: usize,
    rng: &mut Rng,
) -> Result<Vec<Operation>> {
    let (mut doomed, people) = (Vec::from_iter(0..data.edges.len()), &users.0[0]);
    let last_id = people.iter().map(|person| data.number(*person, "id")).max().unwrap_or_default();
    let ranks =
        [Zipf::new(people.len() as f64, UPDATE_SKEW)?, Zipf::new(users.0[1].len() as f64, UPDATE_SKEW)?];
    let operation = |serial: i64| {
        let pair = [(); 2].map(|()| people.choose(rng).copied().unwrap_or_default());
        match rng.random_range(0..100) {
            choice @ 0..80 => {
                let vertex = users.0[choice % 2][rng.sample(ranks[choice % 2]) as usize - 1];
                let (label, value) =
                    (data.vertices[vertex].key_label(), Value::from(format!("edit {serial}")));
                let query = Query::new(format!(
                    "MATCH (n:{label} {{id: $id}}) SET n.{} = $value",
                    changing(data, vertex)
                ));
                let query = query.param("id", data.get(vertex, "id")).param("value", value.clone());
                Operation { query, effect: Effect::Update(vertex, value) }
            }
            85..95 if !doomed.is_empty() => {
                let edge = doomed.swap_remove(rng.random_range(0..doomed.len()));
                Operation {
                    query: on_edge(data, edge, "MATCH (a)-[e:KIND]->(b) DELETE e"),
                    effect: Effect::DeleteEdge(edge),
                }
            }
            95.. if pair[0] != pair[1]
                && data.arms(pair[0], KNOWS, OUTGOING).all(|(_, far)| far != pair[1]) =>
            {
                let properties = Map::from_iter([("creationDate".to_owned(), serial.into())]);
                let edge = data.add_edge(Edge { kind: KNOWS.to_owned(), ends: pair, properties });
                let query = on_edge(data, edge, "CREATE (a)-[:KIND {creationDate: $date}]->(b)")
                    .param("date", serial);
                Operation { query, effect: Effect::CreateEdge(edge) }
            }
            _ => {
                let query = Query::new("CREATE (:Person {id: $id, firstName: 'New', browserUsed: 'none'})");
                Operation { query: query.param("id", last_id + serial), effect: Effect::CreatePerson }
            }
        }
    };
    Ok((1..=count as i64).map(operation).collect())
}

/// `clause` after the ends of an edge have been matched as `a` and `b`, with its type for `KIND`.
fn on_edge(data: &Dataset, edge: usize, clause: &str) -> Query {
    let Edge { kind, ends, .. } = &data.edges[edge];
    let ([from, to], clause) = (ends.map(|end| data.vertices[end].key_label()), clause.replace("KIND", kind));
    let query = Query::new(format!("MATCH (a:`{from}` {{id: $a}}), (b:`{to}` {{id: $b}}) {clause}"));
    query.param("a", data.get(ends[0], "id")).param("b", data.get(ends[1], "id"))
}

/// When each operation committed.
#[derive(Default)]
pub(super) struct History {
    pub(super) times: Vec<i64>,
    updates: HashMap<usize, Vec<(i64, Value)>>,
    births: HashMap<usize, i64>,
    deaths: HashMap<usize, i64>,
}

impl History {
    pub(super) fn record(&mut self, operation: &Operation, answer: &Answer) -> Result<()> {
        let time = answer.commit_time.as_deref().and_then(parse_time).context("it has no commit time")?;
        self.times.push(time);
        let counter = match &operation.effect {
            Effect::Update(vertex, value) => {
                let updates = self.updates.entry(*vertex).or_default();
                updates
                    .insert(updates.partition_point(|(earlier, _)| *earlier < time), (time, value.clone()));
                "propertiesSet"
            }
            Effect::CreatePerson => "nodesCreated",
            Effect::CreateEdge(edge) => {
                self.births.insert(*edge, time);
                "relationshipsCreated"
            }
            Effect::DeleteEdge(edge) => {
                self.deaths.insert(*edge, time);
                "relationshipsDeleted"
            }
        };
        ensure!(answer.stat(counter) == 1, "its {counter} is {}", answer.stat(counter));
        Ok(())
    }
}

/// The network at one time.
#[derive(Clone, Copy)]
pub(super) struct Moment<'d> {
    pub(super) data: &'d Dataset,
    pub(super) history: &'d History,
    pub(super) time: i64,
}

impl Moment<'_> {
    pub(super) fn get(self, vertex: usize, name: &str) -> Value {
        let updates = self.history.updates.get(&vertex).filter(|_| name == changing(self.data, vertex));
        let latest =
            updates.and_then(|all| all[..all.partition_point(|(time, _)| *time <= self.time)].last());
        latest.map_or_else(|| self.data.get(vertex, name), |(_, value)| value.clone())
    }

    /// The edges on one side of a vertex, each with its far end.
    pub(super) fn arms(self, vertex: usize, kind: &str, side: usize) -> impl Iterator<Item = (usize, usize)> {
        let History { births, deaths, .. } = self.history;
        self.data.arms(vertex, kind, side).filter(move |(edge, _)| {
            births.get(edge).is_none_or(|born| *born <= self.time)
                && deaths.get(edge).is_none_or(|died| self.time < *died)
        })
    }

    pub(super) fn next(self, vertex: usize, kind: &str, side: usize) -> impl Iterator<Item = usize> {
        self.arms(vertex, kind, side).map(|(_, far)| far)
    }
}
