//! A pruned variable-length expansion: each vertex that some trail reaches, once.
//!
//! The shortest way to a vertex is a trail, so a breadth-first search finds them all. Only the start itself
//! needs more: a trail leads back to it if it lies on a cycle that is short enough.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use async_trait::async_trait;
use foldhash::HashMap;
use yoredb_common::{Gid, Result};

use super::Context;
use super::adjacent::{Arm, adjacent};
use super::axes::At;
use super::memory::Charge;
use super::pipeline::{Reply, Stage};
use super::probe::{Probes, answers};
use super::row::Batch;
use super::traverse::Traverse;
use crate::plan::operator::{Hop, Trail};
use crate::syntax::ast::Arrow;

/// A round expands about this many vertices, of at most this many searches.
const ROUND_VERTICES: usize = 1024;
const ROUND_SEARCHES: usize = 256;
const VISIT_BYTES: usize = 3 * size_of::<(Gid, Visit)>();

#[derive(Clone, Copy)]
struct Visit {
    depth: usize,
    /// The first and the last edge of the way there. The start has neither.
    edges: Option<(Gid, Gid)>,
}

/// The search of one row.
struct Search {
    row: usize,
    when: At,
    start: Gid,
    /// The only vertex that is wanted, if the hop's far end is bound.
    goal: Option<Gid>,
    visits: HashMap<Gid, Visit>,
    /// Those that have still to be expanded, nearest first.
    open: VecDeque<Gid>,
    /// Those that have still to be given as rows.
    reached: VecDeque<Gid>,
    has_reached_start: bool,
    is_done: bool,
}

impl Search {
    fn reach(&mut self, vertex: Gid) {
        let is_again = vertex == self.start && std::mem::replace(&mut self.has_reached_start, true);
        if !is_again && !self.is_done && self.goal.is_none_or(|goal| goal == vertex) {
            self.reached.push_back(vertex);
            self.is_done = self.goal.is_some();
        }
    }

    fn is_open(&self) -> bool {
        !self.is_done && !self.open.is_empty()
    }

    fn follow(&mut self, from: Visit, arm: &Arm, hop: &Hop, most: usize) {
        let (edge, depth) = (arm.link.id, from.depth + 1);
        let first = from.edges.map_or(edge, |(first, _)| first);
        match self.visits.entry(arm.far) {
            Entry::Vacant(entry) => {
                entry.insert(Visit { depth, edges: Some((first, edge)) });
                self.open.extend((depth < most).then_some(arm.far));
                self.reach(arm.far);
            }
            Entry::Occupied(_) if from.edges.is_some_and(|(_, last)| last == edge) => {}
            // Without arrows, two ways that left the start by different edges make a cycle where they meet.
            Entry::Occupied(entry) => {
                let Visit { depth: back, edges } = *entry.get();
                if edges.is_none_or(|(other, _)| {
                    hop.arrow == Arrow::Either && other != first && depth + back <= most
                }) {
                    self.reach(self.start);
                }
            }
        }
    }
}

pub(super) struct Reach<'p> {
    hop: &'p Hop,
    trail: &'p Trail,
    input: Batch,
    searches: VecDeque<Search>,
    charge: Charge,
    /// Under a range, where a vertex is reached depends on when, so every trail is followed.
    every_trail: Option<Traverse<'p>>,
}

impl<'p> Reach<'p> {
    pub fn new(hop: &'p Hop, trail: &'p Trail, cx: &Context<'_>) -> Self {
        let (input, charge) = (Batch::new(cx), Charge::new(cx.budget.clone()));
        Self { hop, trail, input, searches: VecDeque::new(), charge, every_trail: None }
    }

    async fn expand_front(&mut self, cx: &Context<'_>) -> Result<()> {
        let (mut probes, mut requests) = (Probes::new(), Vec::new());
        for (place, search) in self.searches.iter_mut().enumerate().take(ROUND_SEARCHES) {
            while requests.len() < ROUND_VERTICES
                && !search.is_done
                && let Some(vertex) = search.open.pop_front()
            {
                requests.push((place, search.visits[&vertex], probes.add((vertex, search.when))));
            }
            // The searches behind the first only wait, with all that they have found.
            if self.charge.bytes() > cx.budget.limit_bytes() / 16 {
                break;
            }
        }
        let found = adjacent(probes.all(), self.hop, self.hop.arrow, self.hop.is_bare, cx).await?;
        for (place, from, probe) in requests {
            let search = &mut self.searches[place];
            let known = search.visits.len();
            for (_, arm) in &found[answers(&found, probe)] {
                cx.tick()?;
                if arm.passes(&self.trail.edge_tests, &self.input.rows[search.row], cx)? {
                    search.follow(from, arm, self.hop, self.trail.most);
                }
            }
            self.charge.add((search.visits.len() - known) * VISIT_BYTES)?;
        }
        Ok(())
    }
}

#[async_trait]
impl Stage for Reach<'_> {
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        self.every_trail = None;
        if !batch.rows.iter().all(|row| row.time.is_instant()) {
            return self.every_trail.insert(Traverse::new(self.hop, self.trail, cx)).accept(batch, cx);
        }
        for (place, row) in batch.rows.iter().enumerate() {
            let Some(when) = row.time.when()? else { continue };
            let start = row.vertex_id(self.hop.from)?;
            let mut search = Search {
                row: place,
                when,
                start,
                goal: self.hop.to_is_bound.then(|| row.vertex_id(self.hop.to)).transpose()?,
                visits: [(start, Visit { depth: 0, edges: None })].into_iter().collect(),
                open: (self.trail.most > 0).then_some(start).into_iter().collect(),
                reached: VecDeque::new(),
                has_reached_start: false,
                is_done: false,
            };
            if self.trail.least == 0 {
                search.reach(start);
            }
            self.charge.add(VISIT_BYTES)?;
            self.searches.push_back(search);
        }
        self.input = batch;
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        if let Some(every_trail) = &mut self.every_trail {
            return every_trail.produce(cx).await;
        }
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(search) = self.searches.front_mut()
        {
            cx.tick()?;
            if let Some(vertex) = search.reached.pop_front() {
                let mut row = self.input.rows[search.row].clone();
                if !self.hop.to_is_bound {
                    row.set(self.hop.to, vertex.number().into());
                }
                output.push(row)?;
            } else if !search.is_open() {
                self.charge.release(search.visits.len() * VISIT_BYTES);
                self.searches.pop_front();
            } else if output.rows.is_empty() {
                cx.pause().await?;
                self.expand_front(cx).await?;
            } else {
                // The rows at hand may be all that is wanted.
                break;
            }
        }
        Ok(output.unless_empty())
    }
}
