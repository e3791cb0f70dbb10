//! The queries of a run. They take hot, warm and cold users in turn, at times spread evenly over the
//! operations.

use rand::RngExt;

use super::Rng;
use super::model::Period;
use super::writes::Popularity;
use crate::client::{Query, format_time};
use crate::driver::Statement;

/// The length of a range, in commits.
const RANGE: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    UserAsOf,
    UserOverRange,
    FriendsAsOf,
    FriendsOverRange,
    TwoHops,
    WholeGraph,
    UserNow,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Read {
    pub(super) shape: Shape,
    pub(super) id: i64,
    /// An instant is a window of one microsecond.
    pub(super) window: Period,
}

impl Shape {
    pub(super) const ALL: [Self; 7] = [
        Self::UserAsOf,
        Self::UserOverRange,
        Self::FriendsAsOf,
        Self::FriendsOverRange,
        Self::TwoHops,
        Self::WholeGraph,
        Self::UserNow,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::UserAsOf => "Q1 user, as of",
            Self::UserOverRange => "Q2 user, range",
            Self::FriendsAsOf => "Q3 friends, as of",
            Self::FriendsOverRange => "Q4 friends, range",
            Self::TwoHops => "two-hop count",
            Self::WholeGraph => "whole-graph count",
            Self::UserNow => "Q1 user, now",
        }
    }

    /// `timeline` is not empty and ascends strictly.
    pub(super) fn reads(
        self,
        queries: usize,
        users: &Popularity,
        timeline: &[i64],
        rng: &mut Rng,
    ) -> Vec<Read> {
        let count = match self {
            Self::TwoHops => queries.div_ceil(4),
            Self::WholeGraph => queries.div_ceil(500),
            _ => queries,
        };
        let classes = users.classes().into_iter().cycle().take(count);
        let read = |class: &[i64]| {
            let id = class[rng.random_range(0..class.len())];
            Read { shape: self, id, window: self.window(timeline, rng) }
        };
        classes.map(read).collect()
    }

    fn window(self, timeline: &[i64], rng: &mut Rng) -> Period {
        let last = timeline.len() - 1;
        match self {
            Self::UserNow => Period::instant(timeline[last]),
            Self::UserOverRange | Self::FriendsOverRange if last > 0 => {
                let first = rng.random_range(0..=last.saturating_sub(RANGE));
                Period { from: timeline[first], to: timeline[last.min(first + RANGE)] }
            }
            _ => {
                // A commit time or the microsecond before it: the two sides of a version's boundary.
                let commit = rng.random_range(0..=last);
                Period::instant(timeline[commit] - i64::from(commit > 0 && rng.random()))
            }
        }
    }
}

impl Statement for Read {
    const ROUND: usize = 5_000;

    fn query(&self) -> Query {
        let keyed = |text| Query::new(text).param("id", self.id);
        let from = format_time(self.window.from);
        let as_of = |text| keyed(text).param("t", from.as_str());
        let range = |text| keyed(text).param("a", from.as_str()).param("b", format_time(self.window.to));
        match self.shape {
            Shape::UserAsOf => as_of("MATCH (u:User {id: $id}) FOR TT AS OF $t RETURN u"),
            Shape::UserOverRange => range("MATCH (u:User {id: $id}) FOR TT FROM $a TO $b RETURN u"),
            Shape::FriendsAsOf => {
                as_of("MATCH (u:User {id: $id})-[e:FRIEND]->(v) FOR TT AS OF $t RETURN u, e, v")
            }
            Shape::FriendsOverRange => {
                range("MATCH (u:User {id: $id})-[e:FRIEND]->(v) FOR TT FROM $a TO $b RETURN u, e, v")
            }
            Shape::TwoHops => {
                as_of("MATCH (:User {id: $id})-[:FRIEND]->()-[:FRIEND]->() FOR TT AS OF $t RETURN count(*)")
            }
            Shape::WholeGraph => {
                Query::new("MATCH ()-[:FRIEND]->() FOR TT AS OF $t RETURN count(*)").param("t", from.as_str())
            }
            Shape::UserNow => keyed("MATCH (u:User {id: $id}) RETURN u"),
        }
    }
}
