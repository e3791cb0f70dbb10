//! Finds vertices or edges by ranges of index keys.
//!
//! The graph may decline: its index may not cover the time, or the ranges may hold too much. Then the stage
//! asks for half as many rows at once, and for a single row it scans.

use std::ops::Bound;

use async_trait::async_trait;
use yoredb_common::{IndexKey, KeyRange, Node, Result, Value};

use super::Context;
use super::lookup::{bind, keys};
use super::pipeline::{Pipeline, Reply, Stage};
use super::probe::{Fanout, Hit, Probes, Request};
use super::row::{Batch, Row};
use crate::plan::expr::Expr;
use crate::plan::operator::{End, Keys, RangeSeek, Stretch};

pub(super) struct Ranges<'p> {
    seek: &'p RangeSeek,
    input: Batch,
    /// How many rows ask together.
    together: usize,
    fanout: Option<Fanout<Value>>,
    scan: Option<Pipeline<'p>>,
}

type Answers = (Vec<Request>, Vec<(usize, Value)>);

/// The ranges that a row asks for, from the value in `cut` to its end if there is one. `None` if a bound is a list,
/// whose order the keys do not keep.
pub(super) fn ranges(
    wanted: &Keys,
    cut: Option<(Value, End)>,
    row: &Row,
    cx: &Context<'_>,
) -> Result<Option<Vec<KeyRange>>> {
    let leading = keys(&wanted.leading, row, cx)?.into_iter();
    let evaluate = |bound: &Bound<Expr>| match bound {
        Bound::Included(value) => value.evaluate(row, cx).map(Bound::Included),
        Bound::Excluded(value) => value.evaluate(row, cx).map(Bound::Excluded),
        Bound::Unbounded => Ok(Bound::Unbounded),
    };
    Ok(Some(match &wanted.next {
        Stretch::Nothing => leading.map(KeyRange::under).collect(),
        Stretch::Prefix(prefix) => match prefix.evaluate(row, cx)? {
            Value::String(prefix) => leading.map(|key| KeyRange::starting_with(&key, &prefix)).collect(),
            _ => Vec::new(),
        },
        Stretch::Between(lower, upper) => {
            let (lower, upper) = match cut {
                None => (evaluate(lower)?, evaluate(upper)?),
                Some((value, End::High)) => (Bound::Included(value), evaluate(upper)?),
                Some((value, End::Low)) => (evaluate(lower)?, Bound::Included(value)),
            };
            let is_list = |bound: &Bound<Value>| {
                matches!(bound, Bound::Included(Value::List(_)) | Bound::Excluded(Value::List(_)))
            };
            if is_list(&lower) || is_list(&upper) {
                return Ok(None);
            }
            leading.filter_map(|key| KeyRange::between(&key, lower.as_ref(), upper.as_ref())).collect()
        }
    }))
}

impl<'p> Ranges<'p> {
    pub fn new(seek: &'p RangeSeek, cx: &Context<'_>) -> Self {
        Self { seek, input: Batch::new(cx), together: usize::MAX, fanout: None, scan: None }
    }

    /// What the first `count` rows ask and find, unless the graph declines.
    async fn ask(&mut self, count: usize, cx: &Context<'_>) -> Result<Option<Answers>> {
        let (mut probes, mut requests) = (Probes::new(), Vec::new());
        for (place, row) in self.input.rows[..count].iter().enumerate() {
            let Some(when) = row.time.when()? else { continue };
            let Some(ranges) = ranges(&self.seek.keys, None, row, cx)? else { return Ok(None) };
            for range in ranges {
                cx.tick()?;
                requests.push(Request { row: place, probe: Some(probes.add((range, when))) });
            }
            cx.afford(requests.len() * (size_of::<Request>() + 2 * size_of::<KeyRange>()))?;
        }
        if requests.is_empty() {
            return Ok(Some(Default::default()));
        }
        let (index, probes) = (&self.seek.keys.index, probes.all());
        let limit = self.seek.limit.min(cx.budget.limit_bytes() / 8 / size_of::<Node>());
        let Some(mut found) = cx.seek_ranges(index, probes, limit).await? else { return Ok(None) };
        let key_of = |object: &Value| {
            let properties = object.binding()?.properties();
            IndexKey::of(&index.properties.iter().map(|name| properties.get(name)).collect::<Vec<_>>())
        };
        found.retain(|(probe, object)| key_of(object).is_some_and(|key| probes[*probe].0.contains(&key)));
        Ok(Some((requests, found)))
    }
}

#[async_trait]
impl Stage for Ranges<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        (self.together, self.input) = (batch.rows.len(), batch);
        Ok(Reply::Produce)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let into = self.seek.into;
        loop {
            let output = match &mut self.scan {
                Some(scan) => scan.next(cx).await?,
                None => Fanout::drain(&mut self.fanout, cx, |fanout, Hit { row, found }| {
                    Ok(found.and_then(|object| bind(fanout, row, into, object)))
                })?,
            };
            let count = self.together.min(self.input.rows.len());
            if output.is_some() || count == 0 {
                return Ok(output);
            }
            self.scan = None;
            match self.ask(count, cx).await? {
                Some((requests, found)) => {
                    self.fanout = Some(Fanout::new(self.input.take_front(count, cx)?, requests, found)?)
                }
                None if count > 1 => self.together = count / 2,
                None => self.scan = Some(Pipeline::new(&self.seek.scan, self.input.take_front(1, cx)?, cx)?),
            }
        }
    }
}
