//! The edges that a hop can take from some vertices: the one read that every kind of expansion makes.

use std::slice;
use std::sync::Arc;

use yoredb_common::{Direction, Gid, Link, Relationship, Result, Value};

use super::Context;
use super::axes::At;
use super::axes::Time;
use super::row::Row;
use crate::plan::operator::{Hop, ItemTest};
use crate::syntax::ast::Arrow;

/// An edge, seen from one of its vertices.
#[derive(Clone)]
pub(super) struct Arm {
    pub link: Link,
    pub far: Gid,
    /// None if it was read bare.
    pub edge: Option<Arc<Relationship>>,
}

impl Arm {
    /// What a row holds of it: the edge, or just its id.
    pub fn into_value(self) -> Value {
        self.edge.map_or_else(|| self.link.id.number().into(), Value::Relationship)
    }

    /// The part of `time` in which this version of the edge existed.
    pub fn during(&self, time: Time) -> Option<Time> {
        self.edge.as_ref().map_or(Some(time), |edge| time.narrowed(edge))
    }

    pub fn passes(&self, tests: &[ItemTest], row: &Row, cx: &Context<'_>) -> Result<bool> {
        match &self.edge {
            Some(edge) if !tests.is_empty() => passes(&Value::Relationship(edge.clone()), tests, row, cx),
            _ => Ok(true),
        }
    }
}

pub(super) fn passes(item: &Value, tests: &[ItemTest], row: &Row, cx: &Context<'_>) -> Result<bool> {
    for ItemTest { predicate, wanted } in tests {
        if predicate.truth_for(item, row, cx)? != Some(*wanted) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The sides of a vertex that an arrow leaves by.
pub(super) fn sides(arrow: Arrow) -> &'static [Direction] {
    match arrow {
        Arrow::Forward => &[Direction::Outgoing],
        Arrow::Backward => &[Direction::Incoming],
        Arrow::Either => &[Direction::Outgoing, Direction::Incoming],
    }
}

/// The vertex that an edge on one side leads to, unless the hop does not take it.
pub(super) fn far_end(link: &Link, side: Direction, hop: &Hop) -> Option<Gid> {
    match side {
        _ if hop.kind_test.as_ref().is_some_and(|test| !test.holds(slice::from_ref(&link.kind))) => None,
        Direction::Outgoing => Some(link.end),
        // A loop is on both sides, and is one match.
        Direction::Incoming if hop.arrow == Arrow::Either && link.start == link.end => None,
        Direction::Incoming => Some(link.start),
    }
}

/// The ids in a column of a pattern, which holds an edge, its id, or a list of those.
pub(super) fn edge_ids(held: &Value) -> impl Iterator<Item = i64> {
    let all = if let Value::List(edges) = held { edges.as_slice() } else { slice::from_ref(held) };
    all.iter().filter_map(|edge| match edge {
        Value::Relationship(edge) => Some(edge.link.id.number()),
        Value::Integer(id) => Some(*id),
        _ => None,
    })
}

/// Whether the same `MATCH` has used the edge already in this row.
pub(super) fn is_taken(edge: Gid, hop: &Hop, row: &Row) -> bool {
    hop.unlike.iter().flat_map(|column| edge_ids(row.get(*column))).any(|id| id == edge.number())
}

/// The arms along `arrow` from each vertex, in the order of the vertices. If `bare` allows, and every time
/// is an instant, their properties are not read.
pub(super) async fn adjacent(
    from: &[(Gid, At)],
    hop: &Hop,
    arrow: Arrow,
    bare: bool,
    cx: &Context<'_>,
) -> Result<Vec<(usize, Arm)>> {
    let sides = sides(arrow);
    let probes: Vec<_> =
        from.iter().flat_map(|(vertex, when)| sides.iter().map(|side| (*vertex, *side, *when))).collect();
    let arm = |probe: usize, link: Link, edge| {
        Some((probe / sides.len(), Arm { far: far_end(&link, probes[probe].1, hop)?, link, edge }))
    };
    if probes.is_empty() {
        return Ok(Vec::new());
    }
    if bare && from.iter().all(|(_, at)| at.is_instant()) {
        let asked: Vec<_> = probes.iter().map(|(vertex, side, at)| (*vertex, *side, at.tt)).collect();
        if let Some(links) = cx.graph.links(&asked, &hop.kinds).await? {
            return Ok(links.into_iter().filter_map(|(probe, link)| arm(probe, link, None)).collect());
        }
    }
    let edges = cx.expand(&probes, &hop.kinds).await?.into_iter();
    Ok(edges.filter_map(|(probe, edge)| arm(probe, edge.link.clone(), Some(edge))).collect())
}
