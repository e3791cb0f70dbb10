//! Rows, and the batches that they travel in.

use yoredb_common::{Gid, Result, Value};

use super::Context;
use super::axes::Time;
use super::memory::{Charge, held_bytes};
use crate::plan::expr::Column;
use crate::value::mismatch;

const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 4 << 20;
/// Room for the columns that the next few steps add.
const SPARE_COLUMNS: usize = 3;

pub(super) static NULL: Value = Value::Null;

#[derive(Default)]
pub(super) struct Row {
    /// Columns beyond the end are null.
    pub values: Vec<Value>,
    pub time: Time,
    /// In a nested pipeline, the place in the outer batch of the row that this one comes from.
    pub parent: usize,
}

impl Clone for Row {
    fn clone(&self) -> Self {
        let mut values = Vec::with_capacity(self.values.len() + SPARE_COLUMNS);
        values.extend_from_slice(&self.values);
        Self { values, ..*self }
    }
}

impl Row {
    pub fn new(time: Time) -> Self {
        Self { time, ..Self::default() }
    }

    pub fn get(&self, column: Column) -> &Value {
        self.values.get(column).unwrap_or(&NULL)
    }

    pub fn set(&mut self, column: Column, value: Value) {
        if column >= self.values.len() {
            self.values.resize(column + 1, Value::Null);
        }
        self.values[column] = value;
    }

    /// The vertex in a column of a pattern, which holds either the vertex or just its id.
    pub fn vertex_id(&self, column: Column) -> Result<Gid> {
        match self.get(column) {
            Value::Node(node) => Some(node.id),
            Value::Integer(number) => Gid::from_number(*number),
            _ => None,
        }
        .ok_or_else(|| mismatch("a node", self.get(column)))
    }

    pub fn held_bytes(&self) -> usize {
        size_of::<Self>() + self.values.iter().map(held_bytes).sum::<usize>()
    }
}

/// Rows, and the charge for their memory.
pub(super) struct Batch {
    pub rows: Vec<Row>,
    pub charge: Charge,
}

impl Batch {
    pub fn new(cx: &Context<'_>) -> Self {
        Self { rows: Vec::new(), charge: Charge::new(cx.budget.clone()) }
    }

    pub fn expecting(rows: usize, cx: &Context<'_>) -> Self {
        Self { rows: Vec::with_capacity(rows.min(BATCH_ROWS)), ..Self::new(cx) }
    }

    pub fn of(row: Row, cx: &Context<'_>) -> Result<Self> {
        let mut batch = Self::new(cx);
        batch.push(row)?;
        Ok(batch)
    }

    /// Copies of `rows` for a nested pipeline, each with its place as its parent.
    pub fn for_nested(rows: &[Row], cx: &Context<'_>) -> Result<Self> {
        let mut batch = Self::new(cx);
        for (parent, row) in rows.iter().enumerate() {
            batch.push(Row { parent, ..row.clone() })?;
        }
        Ok(batch)
    }

    pub fn push(&mut self, row: Row) -> Result<()> {
        self.charge.add(row.held_bytes())?;
        self.rows.push(row);
        Ok(())
    }

    /// Moves the first `count` rows into a batch of their own.
    pub fn take_front(&mut self, count: usize, cx: &Context<'_>) -> Result<Self> {
        let mut front = Self::new(cx);
        for row in self.rows.drain(..count) {
            self.charge.release(row.held_bytes());
            front.push(row)?;
        }
        Ok(front)
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() >= BATCH_ROWS
            || self.charge.bytes() > BATCH_BYTES.min(self.charge.budget().limit_bytes() / 32)
    }

    pub fn unless_empty(self) -> Option<Self> {
        (!self.rows.is_empty()).then_some(self)
    }

    /// Keeps the rows that `test` accepts, which may change them.
    pub fn retain(&mut self, cx: &Context<'_>, mut test: impl FnMut(&mut Row) -> Result<bool>) -> Result<()> {
        let (mut kept, all) = (0, self.rows.len());
        for index in 0..all {
            cx.tick()?;
            if test(&mut self.rows[index])? {
                self.rows.swap(kept, index);
                kept += 1;
            }
        }
        if kept < all {
            self.rows.truncate(kept);
            self.rows.shrink_to(2 * kept);
            let held = self.rows.iter().map(Row::held_bytes).sum();
            self.charge.release(self.charge.bytes().saturating_sub(held));
        }
        Ok(())
    }
}
