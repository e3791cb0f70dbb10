//! `temporal.revert` and `temporal.erase`. Both are ordinary writes, which commit whole or not at all.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use yoredb_common::{Coverage, Direction, ErrorCode, Gid, Handle, Link, Period, Result, Slice, State, Value};

use super::changes::{Commits, STEP_OBJECTS};
use super::{annals, earliest, id_of, latest, unknown};
use crate::When;
use crate::exec::edits::WRITE_BYTES;
use crate::exec::memory::Charge;
use crate::exec::{Context, element, time};
use crate::value::mismatch;

/// Makes the graph, or the objects with these `ids`, as at a time. Yields how many vertices it has created, updated and
/// deleted, and then how many edges.
pub(super) async fn revert(time: &Value, ids: Option<&Value>, cx: &Context<'_>) -> Result<Vec<Value>> {
    let now = cx.graph.read_time();
    let then = latest(time::as_of(time, "the time to revert to", cx).await?, cx)?.min(now);
    let mut charge = Charge::new(cx.budget.clone());
    let objects = match ids {
        Some(Value::List(ids)) => identify(ids, cx).await?,
        Some(other) => return Err(mismatch("a list of ids", other)),
        None => {
            // It takes in the read time even if that is `then`, so that a commit that comes between is a conflict.
            let since = Period::new(then.next().min(now), now.next());
            let mut changed = Commits(Some(since)).objects(&mut charge, cx).await?;
            changed.extend(annals(cx)?.written().into_iter().map(|object| (object.id(), object)));
            changed
        }
    };
    cx.note_change();
    let (mut counts, mut edges) = ([[0; 3]; 2], Vec::new());
    for step in Vec::from_iter(objects.into_values()).chunks(STEP_OBJECTS) {
        cx.pause().await?;
        let at = |when| step.iter().map(|object| (object.clone(), when)).collect::<Vec<_>>();
        let (old, new) =
            (cx.versions(&at(When::During(Period::at(then)))).await?, cx.versions(&at(When::Present)).await?);
        for ((object, old), new) in step.iter().zip(old).zip(new) {
            let old = old.map(|version| as_new(&version.state));
            if State::differences(old.as_ref(), new.as_ref().map(|version| &version.state)).is_empty() {
                continue;
            }
            cx.budget.take(WRITE_BYTES + old.as_ref().map_or(0, State::size_bytes))?;
            counts[usize::from(object.link().is_some())]
                [usize::from(new.is_some()) + usize::from(old.is_none())] += 1;
            edges.extend(object.link().cloned().zip(old.clone()));
            match (new, old) {
                (None, Some(old)) => annals(cx)?.bring_back(object.clone(), old),
                (new, old) => {
                    new.into_iter().for_each(|new| element::write(cx.graph, object, new, old.clone()))
                }
            }
        }
    }
    for step in edges.chunks(STEP_OBJECTS) {
        check_ends(step, cx).await?;
    }
    let [[nodes_created, _, nodes_deleted], [edges_created, _, edges_deleted]] = counts;
    cx.count(|stats| {
        stats.nodes_created += nodes_created;
        stats.nodes_deleted += nodes_deleted;
        stats.relationships_created += edges_created;
        stats.relationships_deleted += edges_deleted;
    });
    Ok(counts.as_flattened().iter().map(|count| Value::Integer(*count as i64)).collect())
}

/// The same slices, without the times at which they were first written.
fn as_new(state: &State) -> State {
    let slices = state.slices().iter().map(|slice| Slice { kept_since: None, ..slice.clone() });
    State::from_slices(slices.collect()).expect("no period has changed")
}

async fn check_ends(edges: &[(Link, State)], cx: &Context<'_>) -> Result<()> {
    let ends: BTreeSet<Gid> = edges.iter().flat_map(|(link, _)| [link.start, link.end]).collect();
    let found = cx.graph.nodes(&Vec::from_iter(ends.into_iter().map(|id| (id, When::Present)))).await?;
    let valid: HashMap<Gid, Coverage> =
        found.iter().map(|(_, node)| (node.id, node.state.coverage())).collect();
    for (Link { id, start, end, .. }, state) in edges {
        if let Some(node) =
            [start, end].into_iter().find(|node| valid.get(node).is_none_or(|it| !it.covers(state)))
        {
            return Err(ErrorCode::ConstraintViolation.because(format!(
                "the relationship {id} would be valid when its node {node} is not. Revert that node too."
            )));
        }
    }
    Ok(())
}

/// Erases an object, or each of a list. Yields how many vertices and how many edges that has removed.
pub(super) async fn erase(ids: &Value, cx: &Context<'_>) -> Result<Vec<Value>> {
    let mut objects =
        identify(if let Value::List(ids) = ids { ids } else { std::slice::from_ref(ids) }, cx).await?;
    let vertices: Vec<Gid> =
        objects.values().filter(|object| object.link().is_none()).map(Handle::id).collect();
    for step in vertices.chunks(STEP_OBJECTS) {
        for when in [When::Present, all_history(cx)] {
            let sides = |id: &Gid| [Direction::Outgoing, Direction::Incoming].map(|side| (*id, side, when));
            let edges = cx.graph.expand(&step.iter().flat_map(sides).collect::<Vec<_>>(), &[]).await?;
            objects
                .extend(edges.into_iter().map(|(_, edge)| (edge.link.id, Handle::Edge(edge.link.clone()))));
        }
    }
    cx.budget.take(objects.len() * 2 * WRITE_BYTES)?;
    cx.note_change();
    let objects = Vec::from_iter(objects.into_values());
    for step in objects.chunks(STEP_OBJECTS) {
        cx.pause().await?;
        let present = cx
            .versions(&step.iter().map(|object| (object.clone(), When::Present)).collect::<Vec<_>>())
            .await?;
        for (object, version) in step.iter().zip(present) {
            let Some(version) = version else { continue };
            element::write(cx.graph, object, version, None);
            cx.count(|stats| {
                *if object.link().is_some() {
                    &mut stats.relationships_deleted
                } else {
                    &mut stats.nodes_deleted
                } += 1
            });
        }
    }
    let counts = [vertices.len(), objects.len() - vertices.len()];
    annals(cx)?.erase(objects);
    Ok(counts.map(|count| Value::Integer(count as i64)).into())
}

pub(super) fn all_history(cx: &Context<'_>) -> When {
    When::During(Period::new(earliest(cx), cx.graph.read_time().next()))
}

/// The objects that have or had `ids`, looked for from the cheapest way to the dearest.
async fn identify(ids: &[Value], cx: &Context<'_>) -> Result<BTreeMap<Gid, Handle>> {
    let wanted = ids.iter().map(id_of).collect::<Result<BTreeSet<Gid>>>()?;
    let mut found: BTreeMap<_, _> = ids.iter().filter_map(Value::handle).map(|it| (it.id(), it)).collect();
    let missing = |found: &BTreeMap<Gid, Handle>| {
        Vec::from_iter(wanted.iter().copied().filter(|id| !found.contains_key(id)))
    };
    for when in [When::Present, all_history(cx)] {
        let probes: Vec<_> = missing(&found).into_iter().map(|id| (id, when)).collect();
        if !probes.is_empty() {
            found.extend(
                cx.graph
                    .nodes(&probes)
                    .await?
                    .into_iter()
                    .map(|(_, node)| (node.id, Handle::Vertex(node.id))),
            );
        }
    }
    if found.len() < wanted.len() {
        let written = annals(cx)?.written().into_iter().filter(|object| wanted.contains(&object.id()));
        found.extend(written.map(|object| (object.id(), object)));
        let edges = annals(cx)?.locate(&missing(&found)).await?;
        found.extend(edges.into_iter().map(|link| (link.id, Handle::Edge(link))));
    }
    missing(&found).first().map_or(Ok(found), |id| Err(unknown(*id)))
}
