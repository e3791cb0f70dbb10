//! Creating and changing objects. Only those of the present can be written.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{Error, ErrorCode, Map, Node, Period, Properties, Result, Slice, Value};

use super::call::Calling;
use super::delete::delete;
use super::edits::WRITE_BYTES;
use super::element::Element;
use super::nested::Nested;
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use super::{Context, merge};
use crate::plan::expr::{Column, Expr};
use crate::plan::operator::{Change, Created, Creation, Edit, Write};
use crate::syntax::MAX_NAME_BYTES;
use crate::value::mismatch;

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

    async fn run(&mut self, mut stage: impl Stage, batch: Batch, cx: &Context<'_>) -> Result<()> {
        stage.accept(batch, cx)?;
        while let Some(batch) = stage.produce(cx).await? {
            self.batches.push_back(batch);
        }
        Ok(())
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
                    Write::Apply(apply) => self.run(Nested::apply(apply), batch, cx).await?,
                    Write::Call(call) => self.run(Calling::new(call, cx), batch, cx).await?,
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
            Write::Create { creations, is_timed } => {
                let period = is_timed.then(|| row.time.vt.portion()).transpose()?;
                for creation in creations {
                    create(creation, &*properties_of(creation, row, cx)?, period, row, cx).await?;
                }
            }
            Write::Set(changes) => changes.iter().try_for_each(|item| change(item, row, cx, |_, _| {}))?,
            Write::Merge(_) | Write::Apply(_) | Write::Call(_) | Write::Delete { .. } => {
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

pub(super) fn endpoint(row: &Row, column: Column) -> Result<&Arc<Node>> {
    match row.get(column) {
        Value::Node(node) => Ok(node),
        other => Err(mismatch("a node", other)),
    }
}

fn entries(map: &Map) -> impl Iterator<Item = (&str, &Value)> {
    map.iter().map(|(name, value)| (name.as_str(), value))
}

/// What a creation has over the period `vt`, counted as written.
pub(super) fn slice_of(creation: &Creation, map: &Map, vt: Period, cx: &Context<'_>) -> Result<Slice> {
    let position = creation.properties.as_ref().map(|expr| expr.position);
    let properties =
        Properties::new(entries(map)).map_err(|error| position.into_iter().fold(error, Error::at))?;
    let labels = if let Created::Node(labels) = &creation.what { &labels[..] } else { &[] };
    let slice = Slice { vt, kept_since: None, labels: labels.iter().cloned().collect(), properties };
    cx.count(|stats| {
        let is_node = matches!(creation.what, Created::Node(_));
        *if is_node { &mut stats.nodes_created } else { &mut stats.relationships_created } += 1;
        stats.labels_added += slice.labels.len() as u64;
        stats.properties_set += map.values().filter(|value| !value.is_null()).count() as u64;
    });
    Ok(slice)
}

/// Fails unless both ends of an edge to write are valid throughout `period`.
pub(super) fn check_ends(ends: [&Arc<Node>; 2], period: Period, cx: &Context<'_>) -> Result<()> {
    for node in ends {
        if let Some(Period { from, to }) = cx.gaps(node, period).first() {
            cx.node(node)?;
            return Err(ErrorCode::ConstraintViolation.because(format!(
                "the relationship would be valid from {from} to {to}, when its node {} is not.",
                node.id
            )));
        }
    }
    Ok(())
}

/// The period in which both of the slices that an edge joins are valid.
fn common_period([start, end]: [&Arc<Node>; 2], cx: &Context<'_>) -> Result<Period> {
    cx.node(start)?.slice().vt.intersection(cx.node(end)?.slice().vt).ok_or_else(|| {
        ErrorCode::ConstraintViolation.because(format!(
            "the matched slices of the nodes {} and {} are never valid together, so no relationship can join them.",
            start.id, end.id
        ))
    })
}

/// Creates something over `period`, or else for as long as it can be valid.
pub(super) async fn create(
    creation: &Creation,
    map: &Map,
    period: Option<Period>,
    row: &mut Row,
    cx: &Context<'_>,
) -> Result<()> {
    cx.tick()?;
    let state = |vt| {
        let slice = slice_of(creation, map, vt, cx)?;
        cx.budget.take(WRITE_BYTES + slice.properties.size_bytes()).map(|()| slice.into())
    };
    let window = row.time.vt.window;
    let created = match &creation.what {
        Created::Node(_) => {
            let node = cx.graph.create_node(state(period.unwrap_or(Period::ALWAYS))?).await?;
            Value::Node(node.rebound(node.pick(0, window)))
        }
        Created::Relationship { kind, start, end, .. } => {
            let ends = [endpoint(row, *start)?, endpoint(row, *end)?];
            let vt =
                period.map_or_else(|| common_period(ends, cx), |vt| check_ends(ends, vt, cx).map(|()| vt))?;
            let edge = cx.graph.create_relationship(kind.clone(), ends[0].id, ends[1].id, state(vt)?).await?;
            Value::Relationship(edge.rebound(edge.pick(0, window)))
        }
        Created::Path(path) => path.evaluate(row, cx)?,
    };
    row.set(creation.into, created);
    Ok(())
}

/// The part of the slice that was matched which a write under the row's time changes, if any.
pub(super) fn portion_of<T: Element>(matched: &T, row: &Row) -> Result<Option<Period>> {
    if matched.past {
        return Err(ErrorCode::HistoryIsReadOnly.because(format!(
            "the {} {} was matched under a past transaction time, and history cannot be changed. Match it \
             with another variable FOR TT AS OF NOW, and change that.",
            T::KIND,
            matched.id()
        )));
    }
    Ok(row.time.vt.portion()?.intersection(matched.slice().vt))
}

/// Applies one item of `SET` or `REMOVE`, and shows `observe` each slice before and after.
pub(super) fn change(
    item: &Change,
    row: &Row,
    cx: &Context<'_>,
    observe: impl FnMut(&Slice, &Slice),
) -> Result<()> {
    cx.tick()?;
    let is_of_labels = matches!(item.edit, Edit::Labels { .. });
    let apply = || match item.target.evaluate(row, cx)? {
        Value::Null => Ok(()),
        Value::Node(node) => change_slices(&node, item, row, cx, observe),
        Value::Relationship(edge) if !is_of_labels => change_slices(&edge, item, row, cx, observe),
        other if is_of_labels => Err(mismatch("a node", &other)),
        other => Err(mismatch("a node or a relationship", &other)),
    };
    apply().map_err(|error| error.at(item.target.position))
}

/// Earlier rows may have cut the portion into several slices. The target stands for each in turn.
fn change_slices<T: Element>(
    matched: &Arc<T>,
    item: &Change,
    row: &Row,
    cx: &Context<'_>,
    mut observe: impl FnMut(&Slice, &Slice),
) -> Result<()> {
    let Some(portion) = portion_of(&**matched, row)? else { return Ok(()) };
    let pieces = cx.slices_now(matched, portion);
    if pieces.is_empty() {
        return Err(matched.deleted());
    }
    for piece in pieces {
        cx.tick()?;
        let before = piece.slice();
        let mut after = Slice { vt: before.vt.intersection(portion).unwrap_or(before.vt), ..before.clone() };
        let elsewhere = item.target.as_column().filter(|_| !after.vt.contains(matched.focus)).map(|column| {
            let mut row = row.clone();
            row.set(column, Arc::unwrap_or_clone(matched.rebound(piece.clone())).into());
            row
        });
        edit(&item.edit, &mut after, elsewhere.as_ref().unwrap_or(row), cx)?;
        observe(&Slice { vt: after.vt, ..before.clone() }, &after);
        cx.put_slice(matched, after)?;
    }
    Ok(())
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
            let before = slice.labels.len();
            slice.labels = if *add { slice.labels.with(labels) } else { slice.labels.without(labels) };
            let count = slice.labels.len().abs_diff(before) as u64;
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
