//! Creating, changing and deleting objects. Only those of the present can be written.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{
    Direction, Error, ErrorCode, Gid, Labels, Map, Node, Properties, Relationship, Result, Slice, State,
    Value,
};

use super::nested::Nested;
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use super::{Context, merge};
use crate::When;
use crate::plan::expr::{Column, Expr};
use crate::plan::operator::{Change, Created, Creation, Edit, Write};
use crate::syntax::MAX_NAME_BYTES;
use crate::value::mismatch;

/// Roughly what a transaction keeps for each object that it writes, beside its state.
const WRITE_BYTES: usize = 128;

/// Holds all rows back until it has written for every one of them.
pub(super) struct Writer<'p> {
    write: &'p Write,
    batches: VecDeque<Batch>,
    has_written: bool,
}

impl<'p> Writer<'p> {
    pub fn new(write: &'p Write) -> Self {
        Self { write, batches: VecDeque::new(), has_written: false }
    }
}

#[async_trait]
impl Stage for Writer<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.batches.push_back(batch);
        Ok(Reply::Wait)
    }

    fn finish(&mut self, _: &Context<'_>) -> Result<bool> {
        Ok(!self.batches.is_empty())
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        if !std::mem::replace(&mut self.has_written, true) {
            for batch in std::mem::take(&mut self.batches) {
                match self.write {
                    Write::Merge(plan) => merge::merge(plan, batch, &mut self.batches, cx).await?,
                    Write::Apply(apply) => {
                        let mut nested = Nested::apply(apply);
                        nested.accept(batch, cx)?;
                        while let Some(batch) = nested.produce(cx).await? {
                            self.batches.push_back(batch);
                        }
                    }
                    write => self.batches.push_back(write_batch(write, batch, cx).await?),
                }
            }
        }
        Ok(self.batches.pop_front())
    }
}

async fn write_batch(write: &Write, mut batch: Batch, cx: &Context<'_>) -> Result<Batch> {
    if let Write::Delete { targets, detach } = write {
        delete(targets, *detach, &batch.rows, cx).await?;
        return Ok(batch);
    }
    for row in &mut batch.rows {
        cx.pause().await?;
        match write {
            Write::Create(creations) => {
                for creation in creations {
                    create(creation, &*properties_of(creation, row, cx)?, row, cx).await?;
                }
            }
            Write::Set(changes) => changes.iter().try_for_each(|item| change(item, row, cx, |_, _| {}))?,
            Write::Merge(_) | Write::Apply(_) | Write::Delete { .. } => {
                unreachable!("these do not write row by row")
            }
        }
    }
    Ok(batch)
}

/// The properties that a creation asks for.
pub(super) fn properties_of(creation: &Creation, row: &Row, cx: &Context<'_>) -> Result<Arc<Map>> {
    let Some(expr) = &creation.properties else { return Ok(Arc::default()) };
    match expr.evaluate(row, cx)? {
        Value::Map(map) => Ok(map),
        other => Err(mismatch("a map of properties", &other).at(expr.position)),
    }
}

pub(super) fn endpoint(row: &Row, column: Column) -> Result<Gid> {
    match row.get(column) {
        Value::Node(node) => Ok(node.id),
        other => Err(mismatch("a node", other)),
    }
}

fn entries(map: &Map) -> impl Iterator<Item = (&str, &Value)> {
    map.iter().map(|(name, value)| (name.as_str(), value))
}

pub(super) async fn create(creation: &Creation, map: &Map, row: &mut Row, cx: &Context<'_>) -> Result<()> {
    cx.tick()?;
    let state = |labels: Labels| {
        let position = creation.properties.as_ref().map(|expr| expr.position);
        let properties =
            Properties::new(entries(map)).map_err(|error| position.into_iter().fold(error, Error::at))?;
        cx.budget.take(WRITE_BYTES + properties.size_bytes())?;
        cx.count(|stats| {
            stats.labels_added += labels.len() as u64;
            stats.properties_set += map.values().filter(|value| !value.is_null()).count() as u64;
        });
        Result::Ok(State::timeless(labels, properties))
    };
    let created = match &creation.what {
        Created::Node(labels) => {
            cx.count(|stats| stats.nodes_created += 1);
            Value::Node(cx.graph.create_node(state(labels.iter().cloned().collect())?).await?)
        }
        Created::Relationship { kind, start, end, .. } => {
            let (start, end, state) =
                (endpoint(row, *start)?, endpoint(row, *end)?, state(Labels::default())?);
            cx.count(|stats| stats.relationships_created += 1);
            Value::Relationship(cx.graph.create_relationship(kind.clone(), start, end, state).await?)
        }
        Created::Path(path) => path.evaluate(row, cx)?,
    };
    row.set(creation.into, created);
    Ok(())
}

fn refuse_past(past: bool, kind: &str, id: Gid) -> Result<()> {
    if !past {
        return Ok(());
    }
    Err(ErrorCode::HistoryIsReadOnly.because(format!(
        "the {kind} {id} was matched under a past transaction time, and history cannot be changed. Match it \
         with another variable FOR TT AS OF NOW, and change that."
    )))
}

/// Applies one item of `SET` or `REMOVE`, and shows `observe` the slice before and after.
pub(super) fn change(
    item: &Change,
    row: &Row,
    cx: &Context<'_>,
    observe: impl FnOnce(&Slice, &Slice),
) -> Result<()> {
    cx.tick()?;
    let changed = |state: &State, index: u32, is_written: bool| {
        let mut slices = state.slices().to_vec();
        let (before, after) = (&state.slices()[index as usize], &mut slices[index as usize]);
        edit(&item.edit, after, row, cx)?;
        observe(before, after);
        let (old, new) = (before.properties.size_bytes(), after.properties.size_bytes());
        cx.budget.take(if is_written { new.saturating_sub(old) } else { WRITE_BYTES + new })?;
        cx.note_change();
        Result::Ok(State::from_slices(slices).expect("no period has changed"))
    };
    let apply = || match item.target.evaluate(row, cx)? {
        Value::Null => Ok(()),
        Value::Node(node) => {
            refuse_past(node.past, "node", node.id)?;
            let node = cx.node(&node)?;
            let state = changed(&node.state, node.slice, cx.graph.written_node(node.id).is_some())?;
            cx.graph.write_node(&node, Some(state));
            Ok(())
        }
        Value::Relationship(edge) if !matches!(item.edit, Edit::Labels { .. }) => {
            refuse_past(edge.past, "relationship", edge.link.id)?;
            let edge = cx.relationship(&edge)?;
            let state =
                changed(&edge.state, edge.slice, cx.graph.written_relationship(edge.link.id).is_some())?;
            cx.graph.write_relationship(&edge, Some(state));
            Ok(())
        }
        other if matches!(item.edit, Edit::Labels { .. }) => Err(mismatch("a node", &other)),
        other => Err(mismatch("a node or a relationship", &other)),
    };
    apply().map_err(|error| error.at(item.target.position))
}

fn edit(edit: &Edit, slice: &mut Slice, row: &Row, cx: &Context<'_>) -> Result<()> {
    let old = &slice.properties;
    // Removing a property that is not there counts for nothing.
    let counts =
        |(name, value): &(&str, &Value)| !value.is_null() || old.packed().any(|(other, _)| other == *name);
    let one = |name: &str, value: &Option<Expr>| {
        let value = value.as_ref().map_or(Ok(Value::Null), |value| value.evaluate(row, cx))?;
        Result::Ok((old.with([(name, &value)])?, usize::from(counts(&(name, &value)))))
    };
    let (properties, count) = match edit {
        Edit::Labels { labels, add } => {
            let apply = |label: &&_| {
                if *add { slice.labels.insert(Clone::clone(*label)) } else { slice.labels.remove(label) }
            };
            let count = labels.iter().filter(apply).count() as u64;
            cx.count(|stats| {
                *if *add { &mut stats.labels_added } else { &mut stats.labels_removed } += count
            });
            return Ok(());
        }
        Edit::Property(name, value) => one(name, value)?,
        Edit::ComputedProperty(name, value) => match name.evaluate(row, cx)? {
            Value::String(name) if name.len() <= MAX_NAME_BYTES => one(&name, value)?,
            other => {
                let wanted = format!("a string of up to {MAX_NAME_BYTES} bytes as a property's name");
                return Err(mismatch(&wanted, &other).at(name.position));
            }
        },
        Edit::Properties { source, replace } => {
            let map = cx.properties(&source.evaluate(row, cx)?).map_err(|error| error.at(source.position))?;
            let dropped = old.packed().filter(|(name, _)| *replace && !map.contains_key(*name)).count();
            let new = if *replace { Properties::new(entries(&map)) } else { old.with(entries(&map)) };
            (new?, dropped + entries(&map).filter(counts).count())
        }
    };
    slice.properties = properties;
    cx.count(|stats| stats.properties_set += count as u64);
    Ok(())
}

async fn delete(targets: &[Expr], detach: bool, rows: &[Row], cx: &Context<'_>) -> Result<()> {
    let (mut nodes, mut edges) = (Vec::<Arc<Node>>::new(), Vec::<Arc<Relationship>>::new());
    for (row, target) in rows.iter().flat_map(|row| targets.iter().map(move |target| (row, target))) {
        cx.tick()?;
        let (known_nodes, known_edges) = (nodes.len(), edges.len());
        match target.evaluate(row, cx)? {
            Value::Null => {}
            Value::Node(node) => nodes.push(node),
            Value::Relationship(edge) => edges.push(edge),
            Value::Path(path) => {
                nodes.extend_from_slice(&path.nodes);
                edges.extend_from_slice(&path.relationships);
            }
            other => {
                return Err(
                    mismatch("a node, a relationship or a path to delete", &other).at(target.position)
                );
            }
        }
        let found_nodes = nodes[known_nodes..].iter().map(|node| refuse_past(node.past, "node", node.id));
        let found_edges =
            edges[known_edges..].iter().map(|edge| refuse_past(edge.past, "relationship", edge.link.id));
        found_nodes.chain(found_edges).collect::<Result<()>>().map_err(|error| error.at(target.position))?;
    }
    nodes.sort_unstable_by_key(|node| node.id);
    nodes.dedup_by_key(|node| node.id);
    nodes.retain(|node| cx.live_node(node).is_some());
    if detach && !nodes.is_empty() {
        let sides = |node: &Arc<Node>| {
            [Direction::Outgoing, Direction::Incoming].map(|side| (node.id, side, When::Present))
        };
        let probes: Vec<_> = nodes.iter().flat_map(sides).collect();
        edges.extend(cx.graph.expand(&probes, &[]).await?.into_iter().map(|(_, edge)| edge));
    }

    cx.note_change();
    for edge in &edges {
        cx.pause().await?;
        if let Some(edge) = cx.live_relationship(edge) {
            cx.budget.take(WRITE_BYTES)?;
            cx.graph.write_relationship(&edge, None);
            cx.count(|stats| stats.relationships_deleted += 1);
        }
    }
    for node in &nodes {
        cx.budget.take(WRITE_BYTES)?;
        cx.graph.write_node(&*cx.node(node)?, None);
        cx.count(|stats| stats.nodes_deleted += 1);
    }
    Ok(())
}
