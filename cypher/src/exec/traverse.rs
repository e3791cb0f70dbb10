//! Matches a variable-length relationship: every trail, in which no edge repeats.
//!
//! Trails wait in a queue in depth-first order, and each round extends a few hundred from its front with
//! one call to the graph. So calls are batched, rows keep their order, and memory grows with the depth of
//! the search and not with its breadth.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{Gid, Node, Relationship, Result, Value};

use super::Context;
use super::adjacent::{adjacent, edge_ids, is_taken, passes};
use super::axes::Time;
use super::memory::Charge;
use super::pipeline::{Reply, Stage};
use super::probe::{Probes, answers};
use super::row::{Batch, Row};
use crate::plan::operator::{Hop, Trail};

/// A round extends up to this many walks, from among this many at the front of the queue.
const ROUND_WALKS: usize = 256;
const ROUND_REACH: usize = 4096;
/// After this many rounds, the rows at hand are passed on although they fill no batch.
const PATIENCE_ROUNDS: usize = 8;

#[derive(Clone)]
struct Walk {
    row: usize,
    time: Time,
    end: Gid,
    /// Edges, or their ids.
    edges: Vec<Value>,
    /// The vertex after each edge, as far as they had to be fetched. Only a path keeps more than the last.
    nodes: Vec<Arc<Node>>,
    /// Whether its longer walks are in the queue, behind it.
    is_extended: bool,
}

impl Walk {
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of::<Relationship>()
            + self.edges.len() * size_of::<Value>()
            + self.nodes.len() * size_of::<usize>()
    }
}

pub(super) struct Traverse<'p> {
    hop: &'p Hop,
    trail: &'p Trail,
    input: Batch,
    least: usize,
    most: usize,
    /// The length of the longest walk so far, wherever it has led.
    pub longest: usize,
    queue: VecDeque<Walk>,
    charge: Charge,
}

impl<'p> Traverse<'p> {
    pub fn new(hop: &'p Hop, trail: &'p Trail, cx: &Context<'_>) -> Self {
        let (input, queue, charge) = (Batch::new(cx), VecDeque::new(), Charge::new(cx.budget.clone()));
        Self { hop, trail, input, least: trail.least, most: trail.most, longest: 0, queue, charge }
    }

    /// Matches the trails of one length only.
    pub fn exactly(self, length: usize) -> Self {
        Self { least: length, most: length, ..self }
    }

    fn is_match(&self, walk: &Walk) -> Result<bool> {
        let arrives = !self.hop.to_is_bound || self.input.rows[walk.row].vertex_id(self.hop.to)? == walk.end;
        Ok(arrives && (self.least..=self.most).contains(&walk.edges.len()))
    }

    fn row_of(&self, Walk { row, time, end, mut edges, mut nodes, .. }: Walk) -> Row {
        let mut row = Row { time, ..self.input.rows[row].clone() };
        let last = nodes.pop();
        if !self.hop.to_is_bound {
            let unfetched =
                || if edges.is_empty() { row.get(self.hop.from).clone() } else { end.number().into() };
            row.set(self.hop.to, last.map_or_else(unfetched, Value::Node));
        }
        if self.trail.reversed {
            edges.reverse();
            nodes.reverse();
        }
        row.set(self.hop.relationship, edges.into());
        if let Some(interior) = self.trail.interior {
            row.set(interior, nodes.into_iter().map(Value::Node).collect::<Vec<_>>().into());
        }
        row
    }

    /// Puts the longer walks of those at the front behind each of them.
    async fn extend_front(&mut self, cx: &Context<'_>) -> Result<()> {
        let (mut front, mut open) = (Vec::new(), 0);
        while open < ROUND_WALKS
            && front.len() < ROUND_REACH
            && let Some(walk) = self.queue.pop_front()
        {
            open += usize::from(!walk.is_extended);
            front.push(walk);
        }
        let longer = self.take_edges(&front, cx).await?;
        let mut longer = self.take_vertices(longer, cx).await?;
        for (place, mut walk) in front.into_iter().enumerate().rev() {
            while let Some((_, next)) = longer.pop_if(|(parent, _)| *parent == place) {
                self.queue.push_front(next);
            }
            walk.is_extended = true;
            if self.is_match(&walk)? {
                self.queue.push_front(walk);
            } else {
                self.charge.release(walk.bytes());
            }
        }
        Ok(())
    }

    /// The walks that are one edge longer, each with the place of the one that it extends.
    async fn take_edges(&mut self, front: &[Walk], cx: &Context<'_>) -> Result<Vec<(usize, Walk)>> {
        let (mut probes, mut requests) = (Probes::new(), Vec::new());
        for (place, walk) in front.iter().enumerate().filter(|(_, walk)| !walk.is_extended) {
            let Some(when) = walk.time.when()? else { continue };
            requests.push((place, probes.add((walk.end, when))));
        }
        let found = adjacent(probes.all(), self.hop, self.hop.arrow, self.hop.is_bare, cx).await?;
        let mut longer = Vec::new();
        for (place, probe) in requests {
            let walk = &front[place];
            let row = &self.input.rows[walk.row];
            for (_, arm) in &found[answers(&found, probe)] {
                cx.tick()?;
                if let Some(time) = arm.during(walk.time)
                    && !is_taken(arm.link.id, self.hop, row)
                    && walk.edges.iter().flat_map(edge_ids).all(|used| used != arm.link.id.number())
                    && arm.passes(&self.trail.edge_tests, row, cx)?
                {
                    let edges: Vec<_> =
                        walk.edges.iter().cloned().chain([arm.clone().into_value()]).collect();
                    self.longest = self.longest.max(edges.len());
                    let nodes = if self.trail.interior.is_some() { walk.nodes.clone() } else { Vec::new() };
                    let is_extended = edges.len() >= self.most;
                    let next = Walk { row: walk.row, time, end: arm.far, edges, nodes, is_extended };
                    self.charge.add(next.bytes())?;
                    longer.push((place, next));
                }
            }
        }
        Ok(longer)
    }

    /// Binds the vertex that each walk has reached, where a path or its several versions call for that.
    async fn take_vertices(
        &mut self,
        walks: Vec<(usize, Walk)>,
        cx: &Context<'_>,
    ) -> Result<Vec<(usize, Walk)>> {
        let (mut probes, mut requests) = (Probes::new(), Vec::with_capacity(walks.len()));
        for (_, walk) in &walks {
            let when = walk.time.when()?.filter(|_| self.trail.interior.is_some() || !walk.time.is_instant());
            requests.push(when.map(|when| probes.add((walk.end, when))));
        }
        if probes.all().is_empty() {
            return Ok(walks);
        }
        let found = cx.nodes(probes.all()).await?;
        let mut bound = Vec::with_capacity(walks.len());
        for ((place, walk), probe) in walks.into_iter().zip(requests) {
            let Some(probe) = probe else {
                bound.push((place, walk));
                continue;
            };
            self.charge.release(walk.bytes());
            for (_, node) in &found[answers(&found, probe)] {
                cx.tick()?;
                let Some(time) = walk.time.narrowed(node) else { continue };
                if !passes(
                    &Value::Node(node.clone()),
                    &self.trail.vertex_tests,
                    &self.input.rows[walk.row],
                    cx,
                )? {
                    continue;
                }
                let mut next = Walk { time, ..walk.clone() };
                next.nodes.push(node.clone());
                self.charge.add(next.bytes())?;
                bound.push((place, next));
            }
        }
        Ok(bound)
    }
}

#[async_trait]
impl Stage for Traverse<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        for (place, row) in batch.rows.iter().enumerate() {
            let (end, is_extended) = (row.vertex_id(self.hop.from)?, self.most == 0);
            let walk =
                Walk { row: place, time: row.time, end, edges: Vec::new(), nodes: Vec::new(), is_extended };
            self.charge.add(walk.bytes())?;
            self.queue.push_back(walk);
        }
        self.input = batch;
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let (mut output, mut rounds) = (Batch::new(cx), 0);
        while !output.is_full() {
            cx.pause().await?;
            if let Some(walk) = self.queue.pop_front_if(|walk| walk.is_extended) {
                self.charge.release(walk.bytes());
                if self.is_match(&walk)? {
                    output.push(self.row_of(walk))?;
                }
            } else if self.queue.is_empty() || (rounds >= PATIENCE_ROUNDS && !output.rows.is_empty()) {
                break;
            } else {
                self.extend_front(cx).await?;
                rounds += 1;
            }
        }
        Ok(output.unless_empty())
    }
}
