//! Reads of the present in the manner of LDBC's complex ones, each as Cypher and as a plain walk over the data set.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, VecDeque};

use anyhow::{Context, Result};
use rand::Rng;
use rand::seq::IteratorRandom;
use serde_json::{Value, json};

use super::Rows;
use super::dataset::Dataset;
use crate::client::Query;
use crate::driver::Statement;

pub(super) const INDEXES: [&str; 3] =
    ["(n:Person) ON (n.firstName)", "(n:Tag) ON (n.name)", "(n:Message) ON (n.creationDate)"];
const TOP: usize = 20;
/// Dates are the digits `yyyyMMddHHmmssSSS`.
const DAY: i64 = 1_000_000_000;
const MONTH: i64 = 100 * DAY;

pub(super) struct Shape {
    pub(super) name: &'static str,
    text: &'static str,
    answer: fn(&Read<'_>) -> Rows,
}

pub(super) const READS: &[Shape] = &[
    Shape {
        name: "shortest path",
        text: "MATCH path = shortestPath((:Person {id: $person})-[:KNOWS*0..]-(:Person {id: $other})) RETURN length(path)",
        answer: |read| {
            read.distances(usize::MAX).get(&read.other).map(|hops| vec![json!(hops)]).into_iter().collect()
        },
    },
    Shape {
        name: "namesakes within 3 hops",
        text: "MATCH (p:Person {id: $person}), (f:Person {firstName: $name}) WHERE f <> p \
               MATCH path = shortestPath((p)-[:KNOWS*..3]-(f)) \
               RETURN length(path) AS hops, f.id ORDER BY hops, f.id LIMIT 20",
        answer: |read @ &Read { data, .. }| {
            let is_namesake = |(person, hops): &(usize, usize)| {
                *hops > 0 && data.get(*person, "firstName") == data.get(read.other, "firstName")
            };
            let found = read
                .distances(3)
                .into_iter()
                .filter(is_namesake)
                .map(|(person, hops)| (hops, data.number(person, "id")));
            top(found, |(hops, id)| json!([hops, id]))
        },
    },
    Shape {
        name: "latest replies",
        text: "MATCH (:Person {id: $person})<-[:HAS_CREATOR]-(:Message)<-[:REPLY_OF]-(m:Comment)-[:HAS_CREATOR]->(f:Person) \
               RETURN m.creationDate, m.id, f.id ORDER BY m.creationDate DESC, m.id LIMIT 20",
        answer: |read @ &Read { data, .. }| {
            read.latest(
                data.sources(read.person, "HAS_CREATOR")
                    .flat_map(|message| data.sources(message, "REPLY_OF")),
            )
        },
    },
    Shape {
        name: "friends' latest messages",
        text: "MATCH (:Person {id: $person})-[:KNOWS]-(f:Person)<-[:HAS_CREATOR]-(m:Message) WHERE m.creationDate <= $date \
               RETURN m.creationDate, m.id, f.id ORDER BY m.creationDate DESC, m.id LIMIT 20",
        answer: |read| {
            read.latest(read.messages_within(1).filter(|message| read.date_of(*message) <= read.date()))
        },
    },
    Shape {
        name: "2 hops: latest messages",
        text: "MATCH (p:Person {id: $person})-[:KNOWS*1..2]-(f:Person) WHERE f <> p WITH DISTINCT f \
               MATCH (f)<-[:HAS_CREATOR]-(m:Message) WHERE m.creationDate <= $date \
               RETURN m.creationDate, m.id, f.id ORDER BY m.creationDate DESC, m.id LIMIT 20",
        answer: |read| {
            read.latest(read.messages_within(2).filter(|message| read.date_of(*message) <= read.date()))
        },
    },
    Shape {
        name: "2 hops: busiest in a month",
        text: "MATCH (p:Person {id: $person})-[:KNOWS*1..2]-(f:Person) WHERE f <> p WITH DISTINCT f \
               MATCH (f)<-[:HAS_CREATOR]-(m:Message) WHERE $date - $month < m.creationDate <= $date \
               RETURN count(m) AS messages, f.id ORDER BY messages DESC, f.id LIMIT 20",
        answer: |read @ &Read { data, .. }| {
            let recent = read.messages_within(2).filter(|message| read.is_within(*message, MONTH));
            commonest(
                recent
                    .flat_map(|message| data.targets(message, "HAS_CREATOR"))
                    .map(|person| data.number(person, "id")),
            )
        },
    },
    Shape {
        name: "2 hops: tags beside a tag",
        text: "MATCH (p:Person {id: $person})-[:KNOWS*1..2]-(f:Person) WHERE f <> p WITH DISTINCT f \
               MATCH (f)<-[:HAS_CREATOR]-(m:Post)-[:HAS_TAG]->(:Tag {id: $tag}), (m)-[:HAS_TAG]->(other:Tag) \
               RETURN count(m) AS posts, other.id ORDER BY posts DESC, other.id LIMIT 20",
        answer: |read @ &Read { data, .. }| {
            let is_tagged = |post: &usize| {
                data.vertices[*post].space == "Post"
                    && data.targets(*post, "HAS_TAG").any(|tag| tag == read.tag)
            };
            let tags =
                read.messages_within(2).filter(is_tagged).flat_map(|post| data.targets(post, "HAS_TAG"));
            commonest(tags.filter(|tag| *tag != read.tag).map(|tag| data.number(tag, "id")))
        },
    },
    Shape {
        name: "a day's messages",
        text: "MATCH (m:Message)-[:HAS_CREATOR]->(f) WHERE $date - $day < m.creationDate <= $date \
               RETURN m.creationDate, m.id, f.id ORDER BY m.creationDate DESC, m.id LIMIT 20",
        answer: |read| read.latest(read.messages().filter(|message| read.is_within(*message, DAY))),
    },
    Shape {
        name: "all messages by length",
        text: "MATCH (m:Message) WHERE m.browserUsed = $browser RETURN count(*) AS messages, m.length / 10 AS tens ORDER BY messages DESC, tens LIMIT 20",
        answer: |read @ &Read { data, .. }| {
            let used = read
                .messages()
                .filter(|message| data.get(*message, "browserUsed") == data.get(read.post, "browserUsed"));
            commonest(used.map(|message| data.number(message, "length") / 10))
        },
    },
];

/// A shape, and the vertices that its parameters come from.
pub(super) struct Read<'d> {
    shape: &'static Shape,
    data: &'d Dataset,
    person: usize,
    other: usize,
    post: usize,
    tag: usize,
}

impl Statement for Read<'_> {
    fn query(&self) -> Query {
        let ids = [("person", self.person), ("other", self.other), ("tag", self.tag)];
        let query = ids.into_iter().fold(Query::new(self.shape.text), |query, (name, it)| {
            query.param(name, self.data.get(it, "id"))
        });
        let query = query
            .param("name", self.data.get(self.other, "firstName"))
            .param("browser", self.data.get(self.post, "browserUsed"));
        query.param("date", self.date()).param("day", DAY).param("month", MONTH)
    }
}

impl<'d> Read<'d> {
    /// Starts from a person who has friends. A tag is drawn as often as posts have it.
    pub(super) fn draw(shape: &'static Shape, data: &'d Dataset, rng: &mut impl Rng) -> Result<Self> {
        let mut person =
            || data.of_space("Person").filter(|person| friends(data, *person).next().is_some()).choose(rng);
        let (person, other) = person().zip(person()).context("no Person KNOWS another")?;
        let tagged =
            data.of_space("Post").flat_map(|post| data.targets(post, "HAS_TAG").map(move |tag| (post, tag)));
        let (post, tag) = tagged.choose(rng).context("no Post has a Tag")?;
        Ok(Self { shape, data, person, other, post, tag })
    }

    pub(super) fn expected(&self) -> Rows {
        (self.shape.answer)(self)
    }

    fn date(&self) -> i64 {
        self.date_of(self.post)
    }

    fn date_of(&self, message: usize) -> i64 {
        self.data.number(message, "creationDate")
    }

    fn is_within(&self, message: usize, span: i64) -> bool {
        (0..span).contains(&(self.date() - self.date_of(message)))
    }

    /// How far each person is who is at most `most` hops away.
    fn distances(&self, most: usize) -> HashMap<usize, usize> {
        let (mut distances, mut open) =
            (HashMap::from([(self.person, 0)]), VecDeque::from([(self.person, 0)]));
        while let Some((person, hops)) = open.pop_front().filter(|(_, hops)| *hops < most) {
            for friend in friends(self.data, person) {
                distances.entry(friend).or_insert_with(|| {
                    open.push_back((friend, hops + 1));
                    hops + 1
                });
            }
        }
        distances
    }

    fn messages(&self) -> impl Iterator<Item = usize> {
        self.data.of_space("Post").chain(self.data.of_space("Comment"))
    }

    fn messages_within(&self, most: usize) -> impl Iterator<Item = usize> {
        let others = self.distances(most).into_iter().filter(|(_, hops)| *hops > 0);
        others.flat_map(|(person, _)| self.data.sources(person, "HAS_CREATOR"))
    }

    fn latest(&self, messages: impl Iterator<Item = usize>) -> Rows {
        let row = |message| {
            let authors =
                self.data.targets(message, "HAS_CREATOR").map(|author| self.data.number(author, "id"));
            authors
                .map(move |author| (Reverse(self.date_of(message)), self.data.number(message, "id"), author))
        };
        top(messages.flat_map(row), |(Reverse(date), id, author)| json!([date, id, author]))
    }
}

fn friends(data: &Dataset, person: usize) -> impl Iterator<Item = usize> {
    data.targets(person, "KNOWS").chain(data.sources(person, "KNOWS"))
}

fn top<T: Ord>(items: impl Iterator<Item = T>, row: impl Fn(T) -> Value) -> Rows {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.into_iter().take(TOP).filter_map(|item| row(item).as_array().cloned()).collect()
}

/// Each number after how often it occurs.
fn commonest(numbers: impl Iterator<Item = i64>) -> Rows {
    let mut counts = BTreeMap::<_, usize>::new();
    numbers.for_each(|number| *counts.entry(number).or_default() += 1);
    top(counts.into_iter().map(|(number, count)| (Reverse(count), number)), |(Reverse(count), number)| {
        json!([count, number])
    })
}
