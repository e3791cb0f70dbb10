//! LDBC's seven short reads as of a time, each as Cypher and as a plain walk over the network of that time.

use std::cmp::Reverse;

use rand::RngExt;
use serde_json::Value;

use super::Rows;
use super::dataset::{Dataset, INCOMING, OUTGOING};
use super::history::{History, Moment, Popularity};
use crate::Rng;
use crate::client::{Query, format_time};
use crate::driver::Statement;

const PERSON: usize = 0;
const MESSAGE: usize = 1;
const NAME: [&str; 3] = ["id", "firstName", "lastName"];
const RECENT_MESSAGES: usize = 10;

pub(super) struct Shape {
    pub(super) name: &'static str,
    /// What `$id` names.
    start: usize,
    text: &'static str,
    answer: fn(Moment<'_>, usize) -> Rows,
}

pub(super) const READS: &[Shape] = &[
    Shape {
        name: "1: a person's profile",
        start: PERSON,
        text: "MATCH (p:Person {id: $id})-[:IS_LOCATED_IN]->(city) \
               RETURN p.firstName, p.lastName, p.birthday, p.locationIP, p.browserUsed, p.gender, p.creationDate, city.id",
        answer: |at, person| {
            let names =
                ["firstName", "lastName", "birthday", "locationIP", "browserUsed", "gender", "creationDate"];
            let row = |city| [of(at, person, &names), of(at, city, &["id"])].concat();
            at.next(person, "IS_LOCATED_IN", OUTGOING).map(row).collect()
        },
    },
    Shape {
        name: "2: a person's recent messages",
        start: PERSON,
        text: "MATCH (:Person {id: $id})<-[:HAS_CREATOR]-(m) WITH m ORDER BY m.creationDate DESC, m.id LIMIT 10 \
               MATCH (m)-[:REPLY_OF*0..]->(post:Post)-[:HAS_CREATOR]->(author) \
               RETURN m.id, m.creationDate, coalesce(m.content, m.imageFile), post.id, \
               author.id, author.firstName, author.lastName ORDER BY m.creationDate DESC, m.id",
        answer: |at, person| {
            let rows = |message| {
                let own = [of(at, message, &["id", "creationDate"]), vec![content(at, message)]].concat();
                let authors = root(at, message)
                    .into_iter()
                    .flat_map(move |post| creators(at, post).map(move |it| (post, it)));
                authors.map(move |(post, author)| {
                    [own.clone(), of(at, post, &["id"]), of(at, author, &NAME)].concat()
                })
            };
            let messages = newest_first(at, at.next(person, "HAS_CREATOR", INCOMING));
            messages.into_iter().take(RECENT_MESSAGES).flat_map(rows).collect()
        },
    },
    Shape {
        name: "3: a person's friends",
        start: PERSON,
        text: "MATCH (:Person {id: $id})-[k:KNOWS]-(f) \
               RETURN f.id, f.firstName, f.lastName, k.creationDate ORDER BY k.creationDate DESC, f.id",
        answer: |at, person| {
            let since =
                |edge: usize| at.data.edges[edge].properties.get("creationDate").cloned().unwrap_or_default();
            let mut friends: Vec<_> = friendships(at, person).collect();
            friends.sort_by_key(|(edge, friend)| {
                (Reverse(since(*edge).as_i64()), at.data.number(*friend, "id"))
            });
            friends
                .into_iter()
                .map(|(edge, friend)| [of(at, friend, &NAME), vec![since(edge)]].concat())
                .collect()
        },
    },
    Shape {
        name: "4: a message's content",
        start: MESSAGE,
        text: "MATCH (m:Message {id: $id}) RETURN m.creationDate, coalesce(m.content, m.imageFile)",
        answer: |at, message| vec![vec![at.get(message, "creationDate"), content(at, message)]],
    },
    Shape {
        name: "5: a message's creator",
        start: MESSAGE,
        text: "MATCH (:Message {id: $id})-[:HAS_CREATOR]->(p) RETURN p.id, p.firstName, p.lastName",
        answer: |at, message| creators(at, message).map(|person| of(at, person, &NAME)).collect(),
    },
    Shape {
        name: "6: a message's forum",
        start: MESSAGE,
        text: "MATCH (:Message {id: $id})-[:REPLY_OF*0..]->(:Post)<-[:CONTAINER_OF]-(f)-[:HAS_MODERATOR]->(p) \
               RETURN f.id, f.title, p.id, p.firstName, p.lastName",
        answer: |at, message| {
            let rows = |forum| {
                let row = move |person| [of(at, forum, &["id", "title"]), of(at, person, &NAME)].concat();
                at.next(forum, "HAS_MODERATOR", OUTGOING).map(row)
            };
            root(at, message)
                .into_iter()
                .flat_map(|post| at.next(post, "CONTAINER_OF", INCOMING))
                .flat_map(rows)
                .collect()
        },
    },
    Shape {
        name: "7: a message's replies",
        start: MESSAGE,
        text: "MATCH (m:Message {id: $id})<-[:REPLY_OF]-(c)-[:HAS_CREATOR]->(p) \
               RETURN c.id, c.content, c.creationDate, p.id, p.firstName, p.lastName, \
               EXISTS { (m)-[:HAS_CREATOR]->()-[:KNOWS]-(p) } ORDER BY c.creationDate DESC, c.id",
        answer: |at, message| {
            let knows = move |person| {
                creators(at, message).flat_map(|author| friendships(at, author)).any(|(_, it)| it == person)
            };
            let rows = |reply| {
                let own = of(at, reply, &["id", "content", "creationDate"]);
                creators(at, reply).map(move |person| {
                    [own.clone(), of(at, person, &NAME), vec![knows(person).into()]].concat()
                })
            };
            newest_first(at, at.next(message, "REPLY_OF", INCOMING)).into_iter().flat_map(rows).collect()
        },
    },
];

fn of(at: Moment<'_>, vertex: usize, names: &[&str]) -> Vec<Value> {
    names.iter().map(|name| at.get(vertex, name)).collect()
}

fn content(at: Moment<'_>, message: usize) -> Value {
    Some(at.get(message, "content"))
        .filter(|text| !text.is_null())
        .unwrap_or_else(|| at.get(message, "imageFile"))
}

fn creators(at: Moment<'_>, message: usize) -> impl Iterator<Item = usize> {
    at.next(message, "HAS_CREATOR", OUTGOING)
}

fn friendships(at: Moment<'_>, person: usize) -> impl Iterator<Item = (usize, usize)> {
    at.arms(person, "KNOWS", OUTGOING).chain(at.arms(person, "KNOWS", INCOMING))
}

/// The post that a thread began with, unless the way there has been cut.
fn root(at: Moment<'_>, message: usize) -> Option<usize> {
    let mut thread =
        std::iter::successors(Some(message), |reply| at.next(*reply, "REPLY_OF", OUTGOING).next());
    thread.find(|message| at.data.vertices[*message].space == "Post")
}

fn newest_first(at: Moment<'_>, messages: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut messages: Vec<_> = messages.collect();
    messages
        .sort_by_cached_key(|it| (Reverse(at.data.number(*it, "creationDate")), at.data.number(*it, "id")));
    messages
}

pub(super) struct Read<'d> {
    shape: &'static Shape,
    at: Moment<'d>,
    vertex: usize,
}

impl<'d> Read<'d> {
    /// Starts among the most updated hundredth, the most updated tenth or all, by `turn`. The time is a commit's
    /// or the microsecond before it.
    pub(super) fn draw(
        shape: &'static Shape,
        (data, history): (&'d Dataset, &'d History),
        popularity: &Popularity,
        turn: u32,
        rng: &mut Rng,
    ) -> Self {
        let ranked = &popularity.0[shape.start];
        let vertex = ranked[rng.random_range(0..ranked.len().div_ceil(10usize.pow(turn % 3)))];
        let time = history.times[rng.random_range(0..history.times.len())] - i64::from(rng.random::<bool>());
        Self { shape, at: Moment { data, history, time }, vertex }
    }

    pub(super) fn expected(&self) -> Rows {
        (self.shape.answer)(self.at, self.vertex)
    }
}

impl Statement for Read<'_> {
    fn query(&self) -> Query {
        let query = Query::new(format!("FOR TT AS OF $t {}", self.shape.text));
        query.param("id", self.at.data.get(self.vertex, "id")).param("t", format_time(self.at.time))
    }
}
