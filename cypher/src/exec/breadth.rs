//! The shortest ways between two vertices, by a breadth-first search from both ends.
//!
//! Each round takes the smaller frontier one hop further, with one call to the graph. At the two sides
//! first meet, every shortest way passes through exactly one of the vertices that they share.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use smallvec::{SmallVec, smallvec};
use yoredb_common::{Gid, Link, Result, Value};

use super::Context;
use super::adjacent::{adjacent, passes};
use super::axes::At;
use super::memory::Charge;
use super::row::Row;
use crate::plan::operator::Shortest;
use crate::syntax::ast::Arrow;

/// Edges, each with the vertex that it leads to.
pub(super) type Way = Vec<(Link, Gid)>;

const STEP_BYTES: usize = size_of::<(Link, Gid)>();

struct Visit {
    depth: usize,
    /// The edges that lead one hop back towards this side's end, and where to.
    back: SmallVec<[(Link, Gid); 1]>,
}

struct Side {
    arrow: Arrow,
    visits: HashMap<Gid, Visit>,
    frontier: Vec<Gid>,
    depth: usize,
}

impl Side {
    fn new(end: Gid, arrow: Arrow) -> Self {
        let visits = [(end, Visit { depth: 0, back: smallvec![] })].into_iter().collect();
        Self { arrow, visits, frontier: vec![end], depth: 0 }
    }

    /// The ways from a vertex of the frontier back to this side's end.
    fn ways_back(&self, vertex: Gid, charge: &mut Charge, cx: &Context<'_>) -> Result<Vec<Way>> {
        let (mut open, mut ways) = (vec![Way::new()], Vec::new());
        while let Some(mut way) = open.pop() {
            cx.tick()?;
            let Some((first, others)) =
                self.visits[&way.last().map_or(vertex, |step| step.1)].back.split_first()
            else {
                ways.push(way);
                continue;
            };
            charge.add(STEP_BYTES * (1 + others.len() * (way.len() + 1)))?;
            open.extend(others.iter().rev().map(|step| way.iter().chain([step]).cloned().collect()));
            way.push(first.clone());
            open.push(way);
        }
        Ok(ways)
    }
}

/// A search on behalf of one row.
#[derive(Clone, Copy)]
pub(super) struct Question<'q> {
    pub plan: &'q Shortest,
    pub row: &'q Row,
    pub when: At,
    pub most: usize,
    /// An edge that may not be used.
    pub without: Option<Gid>,
}

/// Two sides that have met.
pub(super) struct Meeting {
    sides: [Side; 2],
    shared: Vec<Gid>,
    charge: Charge,
}

impl Question<'_> {
    /// Under a range this takes no account of whether the edges of a way ever existed together.
    pub async fn search(self, from: Gid, to: Gid, cx: &Context<'_>) -> Result<Option<Meeting>> {
        let arrow = self.plan.hop.arrow;
        let mut sides = [Side::new(from, arrow), Side::new(to, arrow.reversed())];
        let (mut shared, mut charge) =
            (Vec::from_iter((from == to).then_some(from)), Charge::new(cx.budget.clone()));
        while shared.is_empty() {
            if sides.iter().any(|side| side.frontier.is_empty())
                || sides[0].depth + sides[1].depth >= self.most
            {
                return Ok(None);
            }
            cx.pause().await?;
            let turn = usize::from(sides[1].frontier.len() < sides[0].frontier.len());
            self.advance(&mut sides[turn], &mut charge, cx).await?;
            shared.extend(
                sides[turn].frontier.iter().filter(|vertex| sides[1 - turn].visits.contains_key(vertex)),
            );
        }
        Ok(Some(Meeting { sides, shared, charge }))
    }

    async fn advance(self, side: &mut Side, charge: &mut Charge, cx: &Context<'_>) -> Result<()> {
        let Shortest { hop, trail, all, .. } = self.plan;
        let probes: Vec<_> = side.frontier.drain(..).map(|vertex| (vertex, self.when)).collect();
        let mut arms = adjacent(&probes, hop, side.arrow, trail.edge_tests.is_empty(), cx).await?;
        // Which of several shortest ways is found must not depend on where their edges are stored.
        arms.sort_by_key(|(probe, arm)| (*probe, arm.link.id));
        side.depth += 1;
        for (probe, arm) in arms {
            cx.tick()?;
            if Some(arm.link.id) == self.without || !arm.passes(&trail.edge_tests, self.row, cx)? {
                continue;
            }
            let step = (arm.link, probes[probe].0);
            match side.visits.entry(arm.far) {
                Entry::Vacant(entry) => {
                    charge.add(2 * size_of::<(Gid, Visit)>())?;
                    entry.insert(Visit { depth: side.depth, back: smallvec![step] });
                    side.frontier.push(arm.far);
                }
                Entry::Occupied(entry) if *all && entry.get().depth == side.depth => {
                    charge.add(STEP_BYTES)?;
                    entry.into_mut().back.push(step);
                }
                Entry::Occupied(_) => {}
            }
        }
        if trail.vertex_tests.is_empty() || side.frontier.is_empty() {
            return Ok(());
        }
        let probes: Vec<_> = side.frontier.drain(..).map(|vertex| (vertex, self.when)).collect();
        for (_, node) in cx.nodes(&probes).await? {
            let id = node.id;
            if side.frontier.last() != Some(&id)
                && passes(&Value::Node(node), &trail.vertex_tests, self.row, cx)?
            {
                side.frontier.push(id);
            }
        }
        Ok(())
    }
}

impl Meeting {
    pub fn distance(&self) -> usize {
        self.sides[0].depth + self.sides[1].depth
    }

    /// The shortest ways from the first end to the second, or one of them.
    pub fn ways(&mut self, all: bool, cx: &Context<'_>) -> Result<Vec<Way>> {
        let mut ways = Vec::new();
        for &middle in &self.shared[..if all { self.shared.len() } else { 1 }] {
            let onwards = self.sides[1].ways_back(middle, &mut self.charge, cx)?;
            for back in self.sides[0].ways_back(middle, &mut self.charge, cx)? {
                // Walked forwards, each edge leads to the vertex that the way back had come from.
                let lead = |nth: usize| {
                    (back[nth].0.clone(), nth.checked_sub(1).map_or(middle, |before| back[before].1))
                };
                for onward in &onwards {
                    cx.tick()?;
                    self.charge.add(STEP_BYTES * (back.len() + onward.len()))?;
                    ways.push((0..back.len()).rev().map(lead).chain(onward.iter().cloned()).collect());
                }
            }
        }
        Ok(ways)
    }
}
