//! Matches one relationship of a pattern.

use async_trait::async_trait;
use yoredb_common::{Direction, Gid, Result, Value};

use super::Context;
use super::adjacent::{Arm, adjacent, edge_ids, far_end, is_taken, sides};
use super::pipeline::{Reply, Stage};
use super::probe::{Fanout, Hit, Probes, Request};
use super::row::{Batch, Row};
use super::shortlist::{Cutoff, Shortlister};
use crate::Side;
use crate::plan::operator::Hop;

pub(super) struct Expand<'p> {
    hop: &'p Hop,
    shortlister: Shortlister<'p>,
    input: Option<Batch>,
    fanout: Option<Fanout<Arm>>,
}

impl<'p> Expand<'p> {
    pub fn new(hop: &'p Hop, cutoff: &mut Option<Cutoff>) -> Self {
        Self { hop, shortlister: Shortlister::new(&hop.shortlists, cutoff), input: None, fanout: None }
    }

    /// Makes each pair of a probe and a wanted far end a probe of its own. Many rows that share a vertex
    /// with many edges then cost their sum, not their product.
    fn by_far_end(
        &self,
        batch: &Batch,
        requests: &mut [Request],
        found: Vec<(usize, Arm)>,
    ) -> Result<Vec<(usize, Arm)>> {
        let mut pairs = Probes::new();
        for Request { row, probe } in requests {
            let far = batch.rows[*row].vertex_id(self.hop.to)?;
            *probe = probe.map(|probe| pairs.add((probe, far)));
        }
        let paired =
            found.into_iter().filter_map(|(probe, arm)| Some((pairs.place(&(probe, arm.far))?, arm)));
        let mut found: Vec<_> = paired.collect();
        found.sort_by_key(|(pair, _)| *pair);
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
        if let Some(mut batch) = self.input.take() {
            if hop.is_counted && count(&mut batch, hop, cx).await? {
                return Ok(Some(batch));
            }
            let (mut probes, mut requests) = (Probes::new(), Vec::with_capacity(batch.rows.len()));
            for (place, row) in batch.rows.iter().enumerate() {
                let Some(when) = row.time.when()? else { continue };
                requests
                    .push(Request { row: place, probe: Some(probes.add((row.vertex_id(hop.from)?, when))) });
            }
            let mut found = adjacent(probes.all(), hop, hop.arrow, hop.is_bare, cx).await?;
            if hop.to_is_bound {
                found = self.by_far_end(&batch, &mut requests, found)?;
            }
            self.shortlister.sift(&batch.rows, &mut found, cx).await?;
            self.fanout = Some(Fanout::new(batch, requests, found)?);
        }
        if self.fanout.is_some() {
            self.shortlister.refresh(cx).await?;
        }
        Fanout::drain(&mut self.fanout, cx, |fanout, Hit { row: place, found }| {
            let row = fanout.row(place);
            let taken =
                found.filter(|arm| self.shortlister.admits(arm.far) && !is_taken(arm.link.id, hop, row));
            let Some((time, arm)) = taken.and_then(|arm| Some((arm.during(row.time)?, arm))) else {
                return Ok(None);
            };
            let mut row = Row { time, ..fanout.fork(place) };
            if !hop.to_is_bound {
                row.set(hop.to, arm.far.number().into());
            }
            row.set(hop.relationship, if hop.is_counted { Value::Integer(1) } else { arm.into_value() });
            Ok(Some(row))
        })
    }
}

/// Gives each row the number of its edges, and drops those that have none, unless the edges must be listed.
async fn count(batch: &mut Batch, hop: &Hop, cx: &Context<'_>) -> Result<bool> {
    let mut asked = Vec::with_capacity(batch.rows.len());
    for row in &batch.rows {
        let Some(at) = row.time.when()?.filter(|at| at.is_instant()) else { return Ok(false) };
        let except =
            hop.unlike.iter().flat_map(|column| edge_ids(row.get(*column))).filter_map(Gid::from_number);
        asked.push(Side {
            vertex: row.vertex_id(hop.from)?,
            side: sides(hop.arrow)[0],
            when: at.tt,
            except: except.collect(),
        });
    }
    let Some(degrees) = cx.graph.degrees(asked, &hop.kinds).await? else { return Ok(false) };
    let mut degrees = degrees.into_iter();
    batch.retain(cx, |row| {
        let degree = degrees.next().unwrap_or_default();
        row.set(hop.relationship, Value::Integer(degree as i64));
        Ok(degree > 0)
    })?;
    Ok(true)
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
            let Some(far) = far_end(link, *side, hop).filter(|_| !is_taken(link.id, hop, row)) else {
                continue;
            };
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
