//! The stages that find vertices and edges by key or by id.

use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{ErrorCode, Gid, Index, IndexKey, Node, Period, Relationship, Result, Value};

use super::Context;
use super::axes::{At, Form, Recorded, Time, Valid};
use super::delegate::sift;
use super::element::Element as _;
use super::pipeline::{Reply, Stage};
use super::probe::{Fanout, Hit, Probes, Request, answers};
use super::row::{Batch, Row};
use crate::When;
use crate::plan::expr::Column;
use crate::plan::operator::{Element, NodeSource, Sought};
use crate::value::{exact_integer, mismatch};

/// Keeps the rows whose variable holds an object that exists at their time, and narrows that time to it.
pub(super) fn keep_bound(
    batch: &mut Batch,
    column: Column,
    element: Element,
    cx: &Context<'_>,
) -> Result<()> {
    batch.retain(cx, |row| {
        let time = match (row.get(column), element) {
            (Value::Null, _) => None,
            (Value::Node(node), Element::Node) => cx.live(node).and_then(|node| row.time.narrowed(&node)),
            (Value::Node(node), Element::Endpoint) => cx.live(node).map(|_| row.time),
            (Value::Relationship(edge), Element::Relationship) => {
                cx.live(edge).and_then(|edge| row.time.narrowed(&edge))
            }
            (other, Element::Node | Element::Endpoint) => return Err(mismatch("a node", other)),
            (other, Element::Relationship) => return Err(mismatch("a relationship", other)),
        };
        Ok(time.map(|time| row.time = time).is_some())
    })
}

/// The row of a hit with a version bound in it, unless the version lies outside the row's time.
pub(super) fn bind<T: Clone>(
    fanout: &mut Fanout<T>,
    row: usize,
    into: Column,
    version: Value,
) -> Option<Row> {
    let time = fanout.row(row).time.narrowed(version.binding()?)?;
    let mut row = Row { time, ..fanout.fork(row) };
    row.set(into, version);
    Some(row)
}

/// The values that a condition asks for.
fn sought_values(sought: &Sought, row: &Row, cx: &Context<'_>) -> Result<Arc<Vec<Value>>> {
    match sought.value.evaluate(row, cx)? {
        single if !sought.any_of => Ok(Arc::new(vec![single])),
        Value::List(values) => Ok(values),
        Value::Null => Ok(Arc::default()),
        other => Err(mismatch("a list after IN", &other).at(sought.value.position)),
    }
}

/// The distinct keys that a row asks an index for.
pub(super) fn keys(key: &[Sought], row: &Row, cx: &Context<'_>) -> Result<Vec<IndexKey>> {
    if let [Sought { value, any_of: false }] = key {
        return Ok(IndexKey::of([&value.evaluate(row, cx)?]).into_iter().collect());
    }
    let parts = key.iter().map(|part| sought_values(part, row, cx)).collect::<Result<Vec<_>>>()?;
    // All parts but one have a single value.
    let count = parts.iter().map(|values| values.len()).product();
    let mut keys: Vec<_> = (0..count)
        .filter_map(|nth| IndexKey::of(parts.iter().map(|values| &values[nth % values.len()])))
        .collect();
    keys.sort_unstable();
    keys.dedup();
    Ok(keys)
}

fn ids(sought: &Sought, as_text: bool, row: &Row, cx: &Context<'_>) -> Result<Vec<Gid>> {
    let id = |value: &Value| match *value {
        Value::String(ref text) if as_text => {
            Gid::from_number(text.parse().ok().filter(|number: &i64| number.to_string() == **text)?)
        }
        _ if as_text => None,
        Value::Integer(number) => Gid::from_number(number),
        Value::Float(number) => Gid::from_number(exact_integer(number)?),
        _ => None,
    };
    let mut ids: Vec<_> = sought_values(sought, row, cx)?.iter().filter_map(id).collect();
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}

/// When to read the ends of an edge: at the row's time, as far as the edge existed then.
fn time_of_ends(edge: &Relationship, time: Time) -> At {
    let first = |window: Period, own: Period, otherwise| {
        Period::at(window.intersection(own).map_or(otherwise, |it| it.from))
    };
    let tt = match time.tt {
        _ if !edge.past => When::Present,
        Recorded::Past { window, .. } => When::During(first(window, edge.tt, edge.tt.from)),
        _ => When::During(Period::at(edge.tt.from)),
    };
    let is_in_focus = time.vt.window.contains(edge.focus) || time.vt == Valid::default();
    At {
        tt,
        vt: if is_in_focus {
            Period::at(edge.focus)
        } else {
            first(time.vt.window, edge.slice().vt, edge.focus)
        },
    }
}

/// When to read a vertex that is to be written: now, unless a clause says what is valid.
fn time_to_write(node: &Node, time: Time, cx: &Context<'_>) -> At {
    let valid = if time.vt.form == Form::Implied { cx.graph.read_time() } else { node.focus };
    At { tt: When::Present, vt: Period::at(valid) }
}

pub(super) struct Nodes<'p> {
    source: &'p NodeSource,
    into: Column,
    input: Option<Batch>,
    fanout: Option<Fanout<Arc<Node>>>,
}

impl<'p> Nodes<'p> {
    pub fn new(source: &'p NodeSource, into: Column) -> Self {
        Self { source, into, input: None, fanout: None }
    }

    async fn seek(
        mut batch: Batch,
        index: &Index,
        key: &[Sought],
        cx: &Context<'_>,
    ) -> Result<Fanout<Arc<Node>>> {
        let (mut probes, mut requests) = (Probes::new(), Vec::new());
        for (place, row) in batch.rows.iter().enumerate() {
            let Some(when) = row.time.when()? else { continue };
            for key in keys(key, row, cx)? {
                cx.tick()?;
                batch.charge.add(size_of::<Request>() + key.as_bytes().len())?;
                requests.push(Request { row: place, probe: Some(probes.add((key, when))) });
            }
        }
        let mut found = if requests.is_empty() { Vec::new() } else { cx.seek(index, probes.all()).await? };
        found.retain(|(probe, node)| index.key_of(node.slice()).as_ref() == Some(&probes.all()[*probe].0));
        Fanout::new(batch, requests, found)
    }

    /// Asks for the ids that a row needs, and says whether it goes on as it is instead.
    fn ask(
        &self,
        row: &mut Row,
        cx: &Context<'_>,
        mut ask: impl FnMut(Gid, At) -> Result<()>,
    ) -> Result<bool> {
        match self.source {
            NodeSource::Seek { .. } => unreachable!("a seek asks for keys"),
            NodeSource::Ids { sought, as_text } => {
                if let Some(when) = row.time.when()? {
                    ids(sought, *as_text, row, cx)?.into_iter().try_for_each(|id| ask(id, when))?;
                }
            }
            NodeSource::Reached { needed, .. } => {
                if matches!(row.get(self.into), Value::Node(_)) || (!needed && row.time.is_instant()) {
                    return Ok(true);
                }
                if let Some(when) = row.time.when()? {
                    ask(row.vertex_id(self.into)?, when)?;
                }
            }
            NodeSource::Again(from) => match (row.get(*from), row.time.when()?) {
                // A vertex of the present that has no other slices need not be read again.
                (Value::Node(node), Some(At { tt: When::Present, vt }))
                    if !node.past && node.state.is_timeless() && !cx.may_be_stale(false) =>
                {
                    row.set(self.into, Value::Node(node.rebound(node.pick(0, vt))));
                    return Ok(true);
                }
                (Value::Node(node), at) => at.map_or(Ok(()), |at| ask(node.id, at))?,
                (Value::Null, _) => {}
                (other, _) => return Err(mismatch("a node", other)),
            },
            NodeSource::Writable(from) => match row.get(*from) {
                Value::Node(node) if node.past => ask(node.id, time_to_write(node, row.time, cx))?,
                Value::Node(node) => {
                    row.set(self.into, Value::Node(cx.node(node)?.into_owned()));
                    return Ok(true);
                }
                other => return Err(mismatch("a node", other)),
            },
            NodeSource::End { relationship, start } => match relationship.evaluate(row, cx)? {
                Value::Null => return Ok(true),
                Value::Relationship(edge) => {
                    ask(if *start { edge.link.start } else { edge.link.end }, time_of_ends(&edge, row.time))?;
                }
                other => return Err(mismatch("a relationship", &other).at(relationship.position)),
            },
        }
        Ok(false)
    }

    /// Whether it computes a value, and is no part of a pattern: it neither drops a row nor narrows its time.
    fn is_expression(&self) -> bool {
        matches!(self.source, NodeSource::Writable(_) | NodeSource::End { .. })
    }

    async fn fetch(&self, mut batch: Batch, cx: &Context<'_>) -> Result<Fanout<Arc<Node>>> {
        let (mut probes, mut requests) = (Probes::new(), Vec::with_capacity(batch.rows.len()));
        for (place, row) in batch.rows.iter_mut().enumerate() {
            let passes = self.ask(row, cx, |id, when| {
                requests.push(Request { row: place, probe: Some(probes.add((id, when))) });
                batch.charge.add(size_of::<Request>())?;
                cx.tick()
            })?;
            if passes {
                requests.push(Request { row: place, probe: None });
            }
        }
        let sifted = match self.source {
            NodeSource::Reached { sieve: Some(sieve), .. } => sift(sieve, &probes, cx).await?,
            _ => None,
        };
        let probes = probes.all();
        let found = match sifted {
            Some(found) => found,
            None if probes.is_empty() => Vec::new(),
            None => cx.nodes(probes).await?,
        };
        if self.is_expression()
            && let Some(missing) = (0..probes.len()).find(|probe| answers(&found, *probe).is_empty())
        {
            let message = format!("the node {} does not exist any more.", probes[missing].0);
            return Err(ErrorCode::EntityNotFound.because(message));
        }
        Fanout::new(batch, requests, found)
    }
}

#[async_trait]
impl Stage for Nodes<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.input = Some(batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        if let Some(batch) = self.input.take() {
            self.fanout = Some(match self.source {
                NodeSource::Seek { index, key } => Self::seek(batch, index, key, cx).await?,
                _ => self.fetch(batch, cx).await?,
            });
        }
        let (into, narrows) = (self.into, !self.is_expression());
        Fanout::drain(&mut self.fanout, cx, |fanout, Hit { row, found }| {
            Ok(match found {
                Some(node) if narrows => bind(fanout, row, into, Value::Node(node)),
                found => {
                    let mut row = fanout.fork(row);
                    found.into_iter().for_each(|node| row.set(into, Value::Node(node)));
                    Some(row)
                }
            })
        })
    }
}

pub(super) struct Relationships {
    from: Column,
    into: Column,
    input: Option<Batch>,
    fanout: Option<Fanout<Arc<Relationship>>>,
}

impl Relationships {
    pub fn new(from: Column, into: Column) -> Self {
        Self { from, into, input: None, fanout: None }
    }
}

#[async_trait]
impl Stage for Relationships {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.input = Some(batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        if let Some(batch) = self.input.take() {
            let (mut links, mut requests) = (Vec::new(), Vec::new());
            for (place, row) in batch.rows.iter().enumerate() {
                match (row.get(self.from), row.time.when()?) {
                    (Value::Null, _) | (Value::Relationship(_), None) => {}
                    (Value::Relationship(edge), Some(when)) => {
                        requests.push(Request { row: place, probe: Some(links.len()) });
                        links.push((edge.link.clone(), when));
                    }
                    (other, _) => return Err(mismatch("a relationship", other)),
                }
            }
            let found = if links.is_empty() { Vec::new() } else { cx.relationships(&links).await? };
            self.fanout = Some(Fanout::new(batch, requests, found)?);
        }
        let into = self.into;
        Fanout::drain(&mut self.fanout, cx, |fanout, Hit { row, found }| {
            Ok(found.and_then(|edge| bind(fanout, row, into, Value::Relationship(edge))))
        })
    }
}
