//! The hash join. Its table narrows the candidates down; the equalities themselves are tested after it.
//!
//! A table is built for one time. The first keeps only what its batch asks for, since most joins see no
//! other batch; one that is built for a later batch is whole, and serves the rest.

use async_trait::async_trait;
use foldhash::HashMap;
use yoredb_common::{Map, Result, Value};

use super::Context;
use super::adjacent::edge_ids;
use super::axes::Time;
use super::context::holds_objects;
use super::memory::{Charge, held_bytes};
use super::pipeline::{Pipeline, Reply, Stage};
use super::row::{Batch, Row};
use crate::plan::expr::Expr;
use crate::plan::operator::Join;
use crate::value::compare::Key;

struct Table {
    time: Time,
    is_whole: bool,
    rows: HashMap<Key, Vec<Row>>,
    _charge: Charge,
}

pub(super) struct HashJoin<'p> {
    join: &'p Join,
    input: Batch,
    keys: Vec<Option<Key>>,
    /// The row that is being paired, and how many candidates it has been through.
    next: (usize, usize),
    batches_seen: usize,
    table: Option<Table>,
}

/// `=` takes the versions of an object for one, which keys do not.
fn by_identity(value: &Value) -> Value {
    match value {
        Value::Node(node) => node.id.number().into(),
        Value::Relationship(edge) => edge.link.id.number().into(),
        Value::Path(path) => path.nodes[0].id.number().into(),
        Value::List(items) => items.iter().map(by_identity).collect::<Vec<_>>().into(),
        Value::Map(map) => {
            map.iter().map(|(key, item)| (key.clone(), by_identity(item))).collect::<Map>().into()
        }
        plain => plain.clone(),
    }
}

/// `None` if it can equal nothing.
fn key_of(parts: &[Expr], row: &Row, cx: &Context<'_>) -> Result<Option<Key>> {
    let value = |part: &Expr| {
        part.evaluate(row, cx).map(|value| if holds_objects(&value) { by_identity(&value) } else { value })
    };
    let key = Key(parts.iter().map(value).collect::<Result<_>>()?);
    Ok((!key.0.iter().any(Value::is_null)).then_some(key))
}

impl<'p> HashJoin<'p> {
    pub fn new(join: &'p Join, cx: &Context<'_>) -> Self {
        Self { join, input: Batch::new(cx), keys: Vec::new(), next: (0, 0), batches_seen: 0, table: None }
    }

    async fn build(&self, time: Time, cx: &Context<'_>) -> Result<Table> {
        let (is_whole, mut charge) = (self.batches_seen > 1, Charge::new(cx.budget.clone()));
        let asking = self.input.rows.iter().zip(&self.keys).filter(|(row, _)| row.time.widened() == time);
        let mut rows: HashMap<_, _> =
            asking.filter_map(|(_, key)| Some((key.clone()?, Vec::new()))).collect();
        let mut pipeline = Pipeline::new(&self.join.build, Batch::of(Row::new(time), cx)?, cx)?;
        while let Some(batch) = pipeline.next(cx).await? {
            for row in batch.rows {
                cx.tick()?;
                let Some(key) = key_of(&self.join.build_keys, &row, cx)? else { continue };
                if is_whole || rows.contains_key(&key) {
                    charge.add(
                        row.held_bytes()
                            + size_of::<(Key, Vec<Row>)>()
                            + key.0.iter().map(held_bytes).sum::<usize>(),
                    )?;
                    rows.entry(key).or_insert_with(|| Vec::with_capacity(1)).push(row);
                }
            }
        }
        Ok(Table { time, is_whole, rows, _charge: charge })
    }

    /// The row that two make, unless they never coexisted or share an edge.
    fn pair(&self, outer: &Row, inner: &Row) -> Option<Row> {
        let time = outer.time.joined(inner.time)?;
        let shares = |(ours, theirs): &(usize, usize)| {
            edge_ids(outer.get(*ours)).any(|id| edge_ids(inner.get(*theirs)).any(|other| other == id))
        };
        (!self.join.unlike.iter().any(shares)).then(|| {
            let mut row = Row { time, ..outer.clone() };
            self.join.columns.iter().for_each(|column| row.set(*column, inner.get(*column).clone()));
            row
        })
    }
}

#[async_trait]
impl Stage for HashJoin<'_> {
    fn accept(&mut self, mut batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        self.keys.clear();
        for row in &batch.rows {
            cx.tick()?;
            let key = row.time.when()?.map_or(Ok(None), |_| key_of(&self.join.probe_keys, row, cx))?;
            batch.charge.add(key.iter().flat_map(|key| &key.0).map(held_bytes).sum())?;
            self.keys.push(key);
        }
        self.table.take_if(|table| !table.is_whole);
        (self.input, self.next, self.batches_seen) = (batch, (0, 0), self.batches_seen + 1);
        Ok(Reply::Produce)
    }

    fn finish(&mut self, _: &Context<'_>) -> Result<bool> {
        self.table = None;
        Ok(false)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(row) = self.input.rows.get(self.next.0)
        {
            cx.tick()?;
            let (time, key) = (row.time.widened(), self.keys[self.next.0].as_ref());
            if key.is_some() && self.table.as_ref().is_none_or(|table| table.time != time) {
                self.table = None;
                self.table = Some(self.build(time, cx).await?);
            }
            match key.zip(self.table.as_ref()).and_then(|(key, table)| table.rows.get(key)?.get(self.next.1))
            {
                Some(inner) => {
                    self.pair(row, inner).map_or(Ok(()), |joined| output.push(joined))?;
                    self.next.1 += 1;
                }
                None => self.next = (self.next.0 + 1, 0),
            }
        }
        Ok(output.unless_empty())
    }
}
