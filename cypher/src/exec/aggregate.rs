//! Grouping and `DISTINCT`. A row that stands for several has the whole range of their clauses again.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;
use foldhash::{HashMap, HashSet};
use yoredb_common::{Result, Value};

use super::Context;
use super::axes::Time;
use super::memory::{Budget, Charge, Growth, held_bytes};
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use crate::function::aggregate::{Accumulator, Aggregate};
use crate::plan::expr::Expr;
use crate::plan::operator::Aggregation;
use crate::value::compare::Key;

/// What a key takes in a table that may be half empty.
fn entry_bytes(key: &Key) -> usize {
    size_of::<Key>() + key.0.iter().map(held_bytes).sum::<usize>()
}

pub(super) struct Distinct {
    seen: HashSet<Key>,
    charge: Charge,
}

impl Distinct {
    pub fn new(cx: &Context<'_>) -> Self {
        Self { seen: HashSet::default(), charge: Charge::new(cx.budget.clone()) }
    }
}

impl Stage for Distinct {
    fn accept(&mut self, mut batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        batch.retain(cx, |row| {
            // Measured before the key shares the values, because the key will outlast the row.
            let bytes = row.held_bytes();
            let is_new =
                self.seen.insert(Key(row.values.iter().map(|value| cx.current(value.clone())).collect()));
            row.time = row.time.widened();
            self.charge.add(if is_new { bytes } else { 0 }).map(|()| is_new)
        })?;
        Ok(Reply::Rows(batch))
    }
}

struct Group {
    key: Key,
    time: Time,
    accumulators: Vec<Accumulator>,
}

pub(super) struct Grouping<'p> {
    keys: &'p [Expr],
    aggregates: &'p [Aggregation],
    /// In the order of their first rows, and reversed once the input has ended.
    groups: Vec<Group>,
    places: HashMap<Key, usize>,
    /// The values that each `DISTINCT` aggregate of each group has had.
    seen: HashSet<(usize, usize, Key)>,
    charge: Charge,
    collected: Growth<Arc<Budget>>,
}

impl<'p> Grouping<'p> {
    pub fn new(keys: &'p [Expr], aggregates: &'p [Aggregation], cx: &Context<'_>) -> Self {
        let (charge, collected) = (Charge::new(cx.budget.clone()), Growth::new(cx.budget.clone()));
        let (groups, places, seen) = Default::default();
        Self { keys, aggregates, groups, places, seen, charge, collected }
    }

    fn new_group(&self, key: Key, time: Time) -> Group {
        Group { key, time, accumulators: self.aggregates.iter().map(|_| Accumulator::default()).collect() }
    }

    fn group_of(&mut self, row: &Row, cx: &Context<'_>) -> Result<usize> {
        if self.keys.is_empty() && !self.groups.is_empty() {
            return Ok(0);
        }
        let key =
            Key(self.keys.iter().map(|key| Ok(cx.current(key.evaluate(row, cx)?))).collect::<Result<_>>()?);
        let entry = match self.places.entry(key) {
            Entry::Occupied(entry) => return Ok(*entry.get()),
            Entry::Vacant(entry) => entry,
        };
        let accumulators = self.aggregates.len() * size_of::<Accumulator>();
        self.charge.add(entry_bytes(entry.key()) + size_of::<Group>() + accumulators)?;
        entry.insert(self.groups.len());
        self.groups.push(self.new_group(Key::default(), row.time.widened()));
        Ok(self.groups.len() - 1)
    }

    fn accumulate(&mut self, group: usize, nth: usize, row: &Row, cx: &Context<'_>) -> Result<()> {
        let Aggregation { function, distinct, arguments, .. } = &self.aggregates[nth];
        let value =
            arguments.first().map_or(Ok(Value::Boolean(true)), |argument| argument.evaluate(row, cx))?;
        if value.is_null() {
            return Ok(());
        }
        if *distinct {
            let bytes = size_of::<(usize, usize, Key)>() + held_bytes(&value);
            if !self.seen.insert((group, nth, Key([cx.current(value.clone())].into()))) {
                return Ok(());
            }
            self.charge.add(bytes)?;
        }
        let accumulator = &mut self.groups[group].accumulators[nth];
        if function.keeps_all() {
            self.collected.add_item(&value)?;
        } else if matches!(function, Aggregate::Min | Aggregate::Max) && accumulator.is_empty() {
            self.charge.add(held_bytes(&value))?;
        }
        accumulator.add(
            *function,
            value,
            arguments.get(1).map(|second| second.evaluate(row, cx)).transpose()?,
        )
    }
}

#[async_trait]
impl Stage for Grouping<'_> {
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        for row in &batch.rows {
            cx.tick()?;
            let group = self.group_of(row, cx)?;
            let time = &mut self.groups[group].time;
            *time = time.shared_with(row.time.widened());
            for (nth, aggregate) in self.aggregates.iter().enumerate() {
                self.accumulate(group, nth, row, cx).map_err(|error| error.at(aggregate.position))?;
            }
        }
        Ok(Reply::Wait)
    }

    fn finish(&mut self, cx: &Context<'_>) -> Result<bool> {
        if self.keys.is_empty() && self.groups.is_empty() {
            self.groups.push(self.new_group(Key::default(), Time::lost()));
        }
        for (key, place) in std::mem::take(&mut self.places) {
            self.groups[place].key = key;
        }
        self.groups.reverse();
        self.seen = HashSet::default();
        // From here on the values are charged to the rows that take them.
        self.charge.release(self.charge.bytes());
        self.collected = Growth::new(cx.budget.clone());
        Ok(true)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(Group { key, time, accumulators }) = self.groups.pop()
        {
            cx.tick()?;
            let mut values = key.0.into_vec();
            for (accumulator, aggregate) in accumulators.into_iter().zip(self.aggregates) {
                values.push(
                    accumulator.finish(aggregate.function).map_err(|error| error.at(aggregate.position))?,
                );
            }
            output.push(Row { values, ..Row::new(time) })?;
        }
        Ok(output.unless_empty())
    }
}
