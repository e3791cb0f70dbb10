//! Matches one relationship of a pattern.

use async_trait::async_trait;
use yoredb_common::{Direction, Gid, Link, Relationship, Result, Value};

use super::Context;
use super::pipeline::{Reply, Stage};
use super::probe::{Fanout, Hit, Probes, Request};
use super::row::{Batch, Row};
use crate::Found;
use crate::plan::operator::Hop;
use crate::syntax::ast::Arrow;

/// The sides of a vertex that an arrow leaves by.
pub(super) fn sides(arrow: Arrow) -> &'static [Direction] {
    match arrow {
        Arrow::Forward => &[Direction::Outgoing],
        Arrow::Backward => &[Direction::Incoming],
        Arrow::Either => &[Direction::Outgoing, Direction::Incoming],
    }
}

/// The vertex that an edge on one side leads to, unless the hop may not take it in this row.
pub(super) fn far_end(link: &Link, side: Direction, hop: &Hop, row: &Row) -> Option<Gid> {
    let is_it = |value: &Value| matches!(value, Value::Relationship(edge) if edge.link.id == link.id);
    let is_used = hop.unlike.iter().any(|column| match row.get(*column) {
        Value::List(edges) => edges.iter().any(is_it),
        edge => is_it(edge),
    });
    match side {
        _ if is_used => None,
        Direction::Outgoing => Some(link.end),
        // A loop is on both sides, and is one match.
        Direction::Incoming if hop.arrow == Arrow::Either && link.start == link.end => None,
        Direction::Incoming => Some(link.start),
    }
}

pub(super) struct Expand<'p> {
    hop: &'p Hop,
    input: Option<Batch>,
    /// The side that each of the fanout's probes looks at.
    sides: Vec<Direction>,
    fanout: Option<Fanout<Relationship>>,
}

impl<'p> Expand<'p> {
    pub fn new(hop: &'p Hop) -> Self {
        Self { hop, input: None, sides: Vec::new(), fanout: None }
    }

    /// Makes each pair of a probe and a wanted far end a probe of its own. Many rows that share a vertex
    /// with many edges then cost their sum, not their product.
    fn by_far_end(
        &mut self,
        batch: &Batch,
        requests: &mut [Request],
        found: Found<Relationship>,
    ) -> Result<Found<Relationship>> {
        let mut pairs = Probes::new();
        for Request { row, probe } in requests {
            let far = batch.rows[*row].vertex_id(self.hop.to)?;
            *probe = probe.map(|probe| pairs.add((probe, far)));
        }
        let paired = found.into_iter().filter_map(|(probe, edge)| {
            let far = if self.sides[probe] == Direction::Outgoing { edge.link.end } else { edge.link.start };
            Some((pairs.place(&(probe, far))?, edge))
        });
        let mut found: Found<Relationship> = paired.collect();
        found.sort_by_key(|(pair, _)| *pair);
        self.sides = pairs.all().iter().map(|(probe, _)| self.sides[*probe]).collect();
        Ok(found)
    }
}

#[async_trait]
impl Stage for Expand<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.input = Some(batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let hop = self.hop;
        if let Some(batch) = self.input.take() {
            let mut requests = Vec::with_capacity(batch.rows.len());
            let mut probes = Probes::new();
            for (place, row) in batch.rows.iter().enumerate() {
                let Some(when) = row.time.when()? else { continue };
                for side in sides(hop.arrow) {
                    let probe = probes.add((row.vertex_id(hop.from)?, *side, when));
                    requests.push(Request { row: place, probe: Some(probe) });
                }
            }
            let probes = probes.all();
            let mut found =
                if probes.is_empty() { Vec::new() } else { cx.graph.expand(probes, &hop.kinds).await? };
            self.sides = probes.iter().map(|(_, side, _)| *side).collect();
            if hop.to_is_bound {
                found = self.by_far_end(&batch, &mut requests, found)?;
            }
            self.fanout = Some(Fanout::new(batch, requests, found)?);
        }
        let sides = &self.sides;
        Fanout::drain(&mut self.fanout, cx, |fanout, probe, Hit { row: place, found }| {
            let (row, side) = (fanout.row(place), sides[probe]);
            let taken = found.and_then(|edge| {
                Some((far_end(&edge.link, side, hop, row)?, row.time.narrowed(edge.tt)?, edge))
            });
            let Some((far, time, edge)) = taken else { return Ok(None) };
            let mut row = Row { time, ..fanout.fork(place) };
            row.set(hop.relationship, Value::Relationship(edge));
            if !hop.to_is_bound {
                row.set(hop.to, far.number().into());
            }
            Ok(Some(row))
        })
    }
}

/// Matches the edge that each row holds already, in each direction that the pattern allows.
pub(super) fn ends(batch: &mut Batch, hop: &Hop, start_is_bound: bool, cx: &Context<'_>) -> Result<()> {
    let input = std::mem::replace(batch, Batch::new(cx));
    for row in &input.rows {
        cx.tick()?;
        let Value::Relationship(edge) = row.get(hop.relationship) else { continue };
        let link = &edge.link;
        for side in sides(hop.arrow).iter().filter(|_| hop.kinds.is_empty() || hop.kinds.contains(&link.kind))
        {
            let Some(far) = far_end(link, *side, hop, row) else { continue };
            let near = if *side == Direction::Outgoing { link.start } else { link.end };
            let (mut matched, mut fits) = (row.clone(), true);
            for (column, is_bound, id) in [(hop.from, start_is_bound, near), (hop.to, hop.to_is_bound, far)] {
                if is_bound {
                    fits &= matched.vertex_id(column)? == id;
                } else {
                    matched.set(column, id.number().into());
                }
            }
            if fits {
                batch.push(matched)?;
            }
        }
    }
    Ok(())
}
