//! Generated patterns, as Cypher and as a plain search of the model.

use std::collections::HashMap;

use rand::RngExt;

use super::model::{Model, Period};
use crate::Rng;

#[derive(Clone, Copy, Debug)]
pub(super) enum Form {
    Chain,
    Star,
    Cycle,
}

/// An edge between two of a pattern's vertices, which are numbered in the order of their first legs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) is_forward: bool,
}

/// Vertex 0 is given by its key.
#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub(super) legs: Vec<Leg>,
    /// A condition on vertex 1, which its version of the time decides.
    pub(super) most_percentage: Option<u8>,
}

impl Pattern {
    pub(super) fn generate(form: Form, size: usize, rng: &mut Rng) -> Self {
        let leg = |number: usize| {
            let (from, to) = match form {
                Form::Chain => (number, number + 1),
                Form::Star => (0, number + 1),
                Form::Cycle => (number, (number + 1) % size),
            };
            Leg { from, to, is_forward: rng.random() }
        };
        let legs = (0..size).map(leg).collect();
        Self { legs, most_percentage: rng.random_bool(0.5).then(|| rng.random_range(10..=90)) }
    }

    /// Takes the parameters `id` and `t`.
    pub(super) fn text(&self) -> String {
        let leg = |&Leg { from, to, is_forward }: &Leg| match is_forward {
            true => format!(", (v{from})-[:FRIEND]->(v{to})"),
            false => format!(", (v{from})<-[:FRIEND]-(v{to})"),
        };
        let legs: String = self.legs.iter().map(leg).collect();
        let condition =
            self.most_percentage.map(|most| format!(" WHERE v1.percentage <= {most}")).unwrap_or_default();
        format!("MATCH (v0:User {{id: $id}}){legs}{condition} FOR TT AS OF $t RETURN count(*)")
    }
}

#[derive(Clone, Copy)]
struct Arm {
    /// Tells the edge from all others.
    edge: usize,
    period: Period,
    far: i64,
}

/// The edges of a model, from both their ends.
pub(super) struct Topology<'m> {
    model: &'m Model,
    /// By user, and by whether they lead away from it.
    arms: HashMap<(i64, bool), Vec<Arm>>,
}

impl<'m> Topology<'m> {
    pub(super) fn new(model: &'m Model) -> Self {
        let mut arms: HashMap<_, Vec<_>> = HashMap::new();
        for (edge, (period, ends)) in model.all_edges().enumerate() {
            arms.entry((ends.src, true)).or_default().push(Arm { edge, period, far: ends.dst });
            arms.entry((ends.dst, false)).or_default().push(Arm { edge, period, far: ends.src });
        }
        Self { model, arms }
    }

    fn arms(&self, user: i64, is_forward: bool) -> impl Iterator<Item = Arm> {
        self.arms.get(&(user, is_forward)).into_iter().flatten().copied()
    }

    pub(super) fn count_matches(&self, pattern: &Pattern, id: i64, instant: Period) -> u64 {
        self.extend(pattern, instant, &mut vec![id], &mut Vec::new())
    }

    /// The matches that begin with these `users` and `edges`.
    fn extend(
        &self,
        pattern: &Pattern,
        instant: Period,
        users: &mut Vec<i64>,
        edges: &mut Vec<usize>,
    ) -> u64 {
        let Some(&Leg { from, to, is_forward }) = pattern.legs.get(edges.len()) else { return 1 };
        let (bound, mut count) = (users.len(), 0);
        for Arm { edge, period, far } in self.arms(users[from], is_forward) {
            let is_low =
                |most| self.model.versions(far, instant).iter().any(|(_, user)| user.percentage <= most);
            if period.intersect(instant).is_some()
                && !edges.contains(&edge)
                && users.get(to).is_none_or(|user| *user == far)
                && (to != 1 || pattern.most_percentage.is_none_or(is_low))
            {
                users.push(far);
                edges.push(edge);
                count += self.extend(pattern, instant, users, edges);
                users.truncate(bound);
                edges.pop();
            }
        }
        count
    }

    /// The paths of up to so many `hops` whose edges were created one after the other, the first at `from` or later.
    pub(super) fn count_paths(&self, id: i64, from: i64, hops: usize) -> u64 {
        let departing = self.arms(id, true).filter(|arm| hops > 0 && arm.period.from >= from);
        departing.map(|arm| 1 + self.count_paths(arm.far, arm.period.from + 1, hops - 1)).sum()
    }
}
