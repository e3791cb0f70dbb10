//! `shortestPath` and `allShortestPaths`: the shortest of the trails that match.
//!
//! A search from both ends answers nearly always. What it finds may not do: it may be too short or fail a
//! condition on the whole path, and under a range its edges may never have coexisted. Its length is then
//! where to begin trying every trail, one length after another.

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Result, Value};

use super::Context;
use super::adjacent::adjacent;
use super::axes::At;
use super::breadth::{Question, Way};
use super::pipeline::{Pipeline, Reply, Stage};
use super::probe::{Probes, answers};
use super::row::{Batch, Row};
use super::traverse::Traverse;
use crate::plan::operator::Shortest;

pub(super) struct ShortestPaths<'p> {
    plan: &'p Shortest,
    /// Reversed.
    input: Batch,
}

impl<'p> ShortestPaths<'p> {
    pub fn new(plan: &'p Shortest, cx: &Context<'_>) -> Self {
        Self { plan, input: Batch::new(cx) }
    }

    /// Adds the matches of one row to `output`.
    async fn solve(&self, row: &Row, output: &mut Batch, cx: &Context<'_>) -> Result<()> {
        let Shortest { hop, trail, all, .. } = self.plan;
        let Some(when) = row.time.when()? else { return Ok(()) };
        let (from, to) = (row.vertex_id(hop.from)?, row.vertex_id(hop.to)?);
        let question = Question { plan: self.plan, row, when, most: trail.most, without: None };
        let distance = if from == to && trail.least > 0 {
            self.girth(question, cx).await?
        } else if let Some(mut meeting) = question.search(from, to, cx).await? {
            if row.time.is_instant() && meeting.distance() >= trail.least {
                let candidates = self.rows_of(row, &meeting.ways(*all, cx)?, when, cx).await?;
                if self.sift(candidates, output, cx).await? {
                    return Ok(());
                }
            }
            Some(meeting.distance())
        } else {
            None
        };
        let Some(distance) = distance else { return Ok(()) };
        for length in distance.max(trail.least)..=trail.most {
            let (mut trails, mut has_match) = (Traverse::new(hop, trail, cx).exactly(length), false);
            trails.accept(Batch::of(row.clone(), cx)?, cx)?;
            while (*all || !has_match)
                && let Some(candidates) = trails.produce(cx).await?
            {
                has_match |= self.sift(candidates, output, cx).await?;
            }
            if has_match || trails.longest < length {
                break;
            }
        }
        Ok(())
    }

    /// The length of the shortest cycle through the row's vertex.
    async fn girth(&self, question: Question<'_>, cx: &Context<'_>) -> Result<Option<usize>> {
        let (hop, mut best) = (&self.plan.hop, None);
        let vertex = question.row.vertex_id(hop.from)?;
        for (_, arm) in adjacent(&[(vertex, question.when)], hop, hop.arrow, true, cx).await? {
            let Some(most) = best.map_or(question.most, |best: usize| best - 1).checked_sub(1) else { break };
            let back =
                Question { most, without: Some(arm.link.id), ..question }.search(arm.far, vertex, cx).await?;
            best = back.map(|meeting| meeting.distance() + 1).or(best);
        }
        Ok(best)
    }

    /// A row for each way, with its edges and vertices read.
    async fn rows_of(&self, row: &Row, ways: &[Way], when: At, cx: &Context<'_>) -> Result<Batch> {
        let (mut edge_places, mut links, mut vertices) = (Probes::new(), Vec::new(), Probes::new());
        for (link, vertex) in ways.iter().flatten() {
            if edge_places.add(link.id) == links.len() {
                links.push((link.clone(), when));
            }
            vertices.add((*vertex, when));
        }
        let (edges, nodes) = match links.is_empty() {
            true => Default::default(),
            false => (cx.relationships(&links).await?, cx.nodes(vertices.all()).await?),
        };
        let lost = || ErrorCode::Internal.because("a part of a shortest path cannot be read.");
        let mut batch = Batch::new(cx);
        for way in ways {
            let (mut trail, mut interior) = (Vec::new(), Vec::new());
            for (link, vertex) in way {
                cx.tick()?;
                let edge =
                    edge_places.place(&link.id).and_then(|place| edges[answers(&edges, place)].first());
                let node =
                    vertices.place(&(*vertex, when)).and_then(|place| nodes[answers(&nodes, place)].first());
                trail.push(Value::Relationship(edge.ok_or_else(lost)?.1.clone()));
                interior.push(Value::Node(node.ok_or_else(lost)?.1.clone()));
            }
            interior.pop();
            let mut row = row.clone();
            row.set(self.plan.hop.relationship, trail.into());
            if let Some(column) = self.plan.trail.interior {
                row.set(column, interior.into());
            }
            batch.push(row)?;
        }
        Ok(batch)
    }

    /// Adds the candidates that meet the conditions to `output`, or the first, and says whether there was one.
    async fn sift(&self, candidates: Batch, output: &mut Batch, cx: &Context<'_>) -> Result<bool> {
        let (mut tests, before) = (Pipeline::new(&self.plan.steps, candidates, cx)?, output.rows.len());
        while let Some(passed) = tests.next(cx).await? {
            for row in passed.rows {
                output.push(row)?;
                if !self.plan.all {
                    return Ok(true);
                }
            }
        }
        Ok(output.rows.len() > before)
    }
}

#[async_trait]
impl Stage for ShortestPaths<'_> {
    fn accept(&mut self, mut batch: Batch, _: &Context<'_>) -> Result<Reply> {
        batch.rows.reverse();
        self.input = batch;
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(row) = self.input.rows.pop()
        {
            self.solve(&row, &mut output, cx).await?;
        }
        Ok(output.unless_empty())
    }
}
