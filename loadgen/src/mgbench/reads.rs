//! The queries of a run. They take hot, warm and cold users in turn, at times spread evenly over the
//! operations.

use rand::RngExt;

use super::model::{Model, Period};
use crate::Rng;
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
    /// Q1 and Q4 again, giving whole elements with their ids, labels and periods instead of columns.
    WholeUser,
    WholeFriends,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Read {
    pub(super) shape: Shape,
    pub(super) id: i64,
    /// An instant is a window of one microsecond.
    pub(super) window: Period,
}

/// A user and a moment that mean the same on every side, whatever times its commits got.
#[derive(Clone, Copy)]
pub(super) struct Draw {
    pub(super) id: i64,
    /// How much of the history has passed, from 0 up to 1.
    progress: f64,
    is_just_before: bool,
}

impl Draw {
    /// Takes a user from each of `classes` in turn.
    pub(super) fn among(classes: &[&[i64]], count: usize, rng: &mut Rng) -> Vec<Self> {
        let draw = |class: &&[i64]| Self {
            id: class[rng.random_range(0..class.len())],
            progress: rng.random(),
            is_just_before: rng.random(),
        };
        classes.iter().cycle().take(count).map(draw).collect()
    }

    fn place_among(self, count: usize) -> usize {
        (self.progress * count as f64) as usize
    }

    /// A commit time or the microsecond before it: the two sides of a version's boundary.
    pub(super) fn instant(self, model: &Model) -> Period {
        let commit = self.place_among(model.timeline().len());
        Period::instant(model.timeline()[commit] - i64::from(commit > 0 && self.is_just_before))
    }
}

impl Shape {
    pub(super) const ALL: [Self; 9] = [
        Self::UserAsOf,
        Self::UserOverRange,
        Self::FriendsAsOf,
        Self::FriendsOverRange,
        Self::TwoHops,
        Self::WholeGraph,
        Self::UserNow,
        Self::WholeUser,
        Self::WholeFriends,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::UserAsOf => "Q1",
            Self::UserOverRange => "Q2",
            Self::FriendsAsOf => "Q3",
            Self::FriendsOverRange => "Q4",
            Self::TwoHops => "two hops",
            Self::WholeGraph => "whole graph",
            Self::UserNow => "Q1, now",
            Self::WholeUser => "Q1, whole elements",
            Self::WholeFriends => "Q4, whole elements",
        }
    }

    /// How many of these a run has.
    pub(super) fn share_of(self, queries: usize) -> usize {
        match self {
            Self::UserAsOf | Self::UserOverRange | Self::UserNow | Self::WholeUser => queries,
            Self::FriendsAsOf | Self::FriendsOverRange | Self::TwoHops | Self::WholeFriends => {
                queries.div_ceil(4)
            }
            Self::WholeGraph => queries.div_ceil(500),
        }
    }

    pub(super) fn reads(self, draws: &[Draw], model: &Model) -> Vec<Read> {
        let (timeline, last) = (model.timeline(), model.timeline().len() - 1);
        let window = |draw: &Draw| match self {
            Self::UserNow => Period::instant(timeline[last]),
            Self::UserOverRange | Self::FriendsOverRange | Self::WholeFriends if last > 0 => {
                let first = draw.place_among(last.saturating_sub(RANGE) + 1);
                Period { from: timeline[first], to: timeline[last.min(first + RANGE)] }
            }
            _ => draw.instant(model),
        };
        draws.iter().map(|draw| Read { shape: self, id: draw.id, window: window(draw) }).collect()
    }
}

impl Statement for Read {
    fn query(&self) -> Query {
        let (user, friends) = ("(u:User {id: $id})", "(u:User {id: $id})-[e:FRIEND]->(v)");
        let own = "u.id, u.gender, u.age, u.percentage";
        let both = &format!("{own}, id(e), v.id, v.gender, v.age, v.percentage");
        let (pattern, items) = match self.shape {
            Shape::UserNow => return Query::new(format!("MATCH {user} RETURN {own}")).param("id", self.id),
            Shape::UserAsOf | Shape::UserOverRange => (user, own),
            Shape::FriendsAsOf | Shape::FriendsOverRange => (friends, &**both),
            Shape::TwoHops => ("(:User {id: $id})-[:FRIEND]->()-[:FRIEND]->()", "count(*)"),
            Shape::WholeGraph => ("()-[:FRIEND]->()", "count(*)"),
            Shape::WholeUser => (user, "u"),
            Shape::WholeFriends => (friends, "u, e, v"),
        };
        let query =
            |time| Query::new(format!("MATCH {pattern} FOR TT {time} RETURN {items}")).param("id", self.id);
        let (from, to) = (format_time(self.window.from), format_time(self.window.to));
        match self.shape {
            Shape::UserOverRange | Shape::FriendsOverRange | Shape::WholeFriends => {
                query("FROM $a TO $b").param("a", from).param("b", to)
            }
            _ => query("AS OF $t").param("t", from),
        }
    }
}
