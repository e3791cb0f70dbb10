//! `DELETE`, of whole slices or of portions. An object that has no slice left is gone.

use std::collections::BTreeMap;
use std::sync::Arc;

use yoredb_common::{Direction, Gid, Node, Period, Relationship, Result, Value};

use super::Context;
use super::element::Element;
use super::row::Row;
use super::write::portion_of;
use crate::When;
use crate::plan::expr::Expr;
use crate::value::mismatch;

/// For each object, the periods to take from it.
struct Doomed<T>(BTreeMap<Gid, (Arc<T>, Vec<Period>)>);

impl<T: Element> Doomed<T> {
    fn add(&mut self, matched: &Arc<T>, row: &Row) -> Result<()> {
        if let Some(portion) = portion_of(&**matched, row)? {
            self.0.entry(matched.id()).or_insert_with(|| (matched.clone(), Vec::new())).1.push(portion);
        }
        Ok(())
    }

    /// With each object's periods in order, and apart.
    fn tidied(self) -> Vec<(Arc<T>, Vec<Period>)> {
        let tidy = |(object, mut periods): (_, Vec<Period>)| {
            periods.sort_unstable();
            periods.dedup_by(|next, kept| {
                let touches = next.from <= kept.to;
                *kept = if touches { kept.hull(*next) } else { *kept };
                touches
            });
            (object, periods)
        };
        self.0.into_values().map(tidy).collect()
    }
}

pub(super) async fn delete(targets: &[Expr], detach: bool, rows: &[Row], cx: &Context<'_>) -> Result<()> {
    let (mut nodes, mut edges) = (Doomed::<Node>(BTreeMap::new()), Doomed::<Relationship>(BTreeMap::new()));
    for (row, target) in rows.iter().flat_map(|row| targets.iter().map(move |target| (row, target))) {
        cx.tick()?;
        match target.evaluate(row, cx)? {
            Value::Null => Ok(()),
            Value::Node(node) => nodes.add(&node, row),
            Value::Relationship(edge) => edges.add(&edge, row),
            Value::Path(path) => (path.nodes.iter().try_for_each(|node| nodes.add(node, row)))
                .and_then(|()| path.relationships.iter().try_for_each(|edge| edges.add(edge, row))),
            other => Err(mismatch("a node, a relationship or a path to delete", &other)),
        }
        .map_err(|error| error.at(target.position))?;
    }
    let nodes = nodes.tidied();
    for (edge, periods) in edges.tidied() {
        delete_edge(&edge, &periods, cx).await?;
    }
    if detach && !nodes.is_empty() {
        let sides = [Direction::Outgoing, Direction::Incoming];
        let probes: Vec<_> =
            nodes.iter().flat_map(|(node, _)| sides.map(|side| (node.id, side, When::Present))).collect();
        for (probe, edge) in cx.graph.expand(&probes, &[]).await? {
            delete_edge(&edge, &nodes[probe / sides.len()].1, cx).await?;
        }
    }
    for (node, periods) in &nodes {
        cx.pause().await?;
        let count = cut(node, periods, cx)?;
        cx.count(|stats| stats.nodes_deleted += count);
    }
    Ok(())
}

async fn delete_edge(edge: &Arc<Relationship>, periods: &[Period], cx: &Context<'_>) -> Result<()> {
    cx.pause().await?;
    let count = cut(edge, periods, cx)?;
    cx.count(|stats| stats.relationships_deleted += count);
    Ok(())
}

/// Takes `periods` from an object, and says how many of its slices that has reached.
fn cut<T: Element>(object: &Arc<T>, periods: &[Period], cx: &Context<'_>) -> Result<u64> {
    let mut count = 0;
    for slice in cx.slices_now(object, periods[0].hull(periods[periods.len() - 1])) {
        let vt = slice.slice().vt;
        let near = &periods[periods.partition_point(|period| period.to <= vt.from)..];
        let mut parts = near.iter().map_while(|period| period.intersection(vt)).peekable();
        count += u64::from(parts.peek().is_some());
        parts.try_for_each(|part| cx.tick().and_then(|()| cx.cut_out(object, part)))?;
    }
    Ok(count)
}
