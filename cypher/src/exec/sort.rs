//! `ORDER BY`, `SKIP` and `LIMIT`.

use std::cmp::Ordering;

use async_trait::async_trait;
use smallvec::SmallVec;
use yoredb_common::{Result, Value};

use super::Context;
use super::context::lock;
use super::memory::{Charge, held_bytes};
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use super::shortlist::Cutoff;
use crate::plan::expr::Expr;
use crate::plan::operator::Slice;
use crate::plan::to_row_count;
use crate::value::compare::order;

/// How many rows beyond twice the wanted ones may gather before the surplus is dropped.
const SLACK_ROWS: usize = 64;

/// Lets through the rows of a slice.
///
/// Even `LIMIT 0` waits for a first batch: by then every write before it has been done in full.
pub(super) struct Window {
    skip: usize,
    limit: usize,
}

impl Window {
    pub fn new(slice: &Slice, cx: &Context<'_>) -> Result<Self> {
        let count = |count: &Expr| to_row_count(&count.evaluate(&Row::default(), cx)?, count.position);
        Ok(Self {
            skip: slice.skip.as_ref().map_or(Ok(0), count)?,
            limit: slice.limit.as_ref().map_or(Ok(usize::MAX), count)?,
        })
    }
}

impl Stage for Window {
    fn accept(&mut self, mut batch: Batch, _: &Context<'_>) -> Result<Reply> {
        self.skip -= batch.rows.drain(..self.skip.min(batch.rows.len())).count();
        batch.rows.truncate(self.limit);
        self.limit -= batch.rows.len();
        Ok(if self.limit == 0 { Reply::LastRows(batch) } else { Reply::Rows(batch) })
    }
}

struct Entry {
    key: SmallVec<[Value; 1]>,
    row: Row,
    bytes: usize,
}

/// A stable sort that holds little more than the rows that a `LIMIT` can reach.
pub(super) struct Sort<'p> {
    keys: &'p [(Expr, bool)],
    wanted: usize,
    /// Reversed once the input has ended.
    entries: Vec<Entry>,
    /// Whether the first `wanted` entries are sorted, so that a row after the last of them is not needed.
    has_cutoff: bool,
    /// Where an earlier stage looks for the first key of that row.
    shared: Option<Cutoff>,
    charge: Charge,
}

fn compare(keys: &[(Expr, bool)], left: &[Value], right: &[Value]) -> Ordering {
    let mut orderings = keys.iter().zip(left.iter().zip(right)).map(|((_, descending), (left, right))| {
        if *descending { order(right, left) } else { order(left, right) }
    });
    orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}

impl<'p> Sort<'p> {
    pub fn new(
        keys: &'p [(Expr, bool)],
        top: Option<&Slice>,
        shared: Option<Cutoff>,
        cx: &Context<'_>,
    ) -> Result<Self> {
        let top = top.map(|slice| Window::new(slice, cx)).transpose()?;
        let wanted = top.map_or(usize::MAX, |top| top.skip.saturating_add(top.limit).max(1));
        Ok(Self {
            keys,
            wanted,
            entries: Vec::new(),
            has_cutoff: false,
            shared,
            charge: Charge::new(cx.budget.clone()),
        })
    }

    fn sort_and_cut(&mut self) {
        self.entries.sort_by(|left, right| compare(self.keys, &left.key, &right.key));
        let surplus = self.entries.drain(self.wanted.min(self.entries.len())..);
        self.charge.release(surplus.map(|entry| entry.bytes).sum());
    }
}

#[async_trait]
impl Stage for Sort<'_> {
    fn accept(&mut self, batch: Batch, cx: &Context<'_>) -> Result<Reply> {
        drop(batch.charge);
        for row in batch.rows {
            cx.tick()?;
            let mut bytes = size_of::<Entry>() - size_of::<Row>() + row.held_bytes();
            let key =
                self.keys.iter().map(|(key, _)| key.evaluate(&row, cx)).collect::<Result<SmallVec<_>>>()?;
            if self.has_cutoff && compare(self.keys, &key, &self.entries[self.wanted - 1].key).is_ge() {
                continue;
            }
            bytes += key.iter().map(held_bytes).sum::<usize>();
            self.charge.add(bytes)?;
            self.entries.push(Entry { key, row, bytes });
            if self.entries.len() / 2 >= self.wanted.saturating_add(SLACK_ROWS / 2) {
                self.sort_and_cut();
                self.has_cutoff = true;
            }
        }
        if let Some(shared) = self.shared.as_ref().filter(|_| self.has_cutoff) {
            *lock(shared) = Some(self.entries[self.wanted - 1].key[0].clone());
        }
        Ok(Reply::Wait)
    }

    fn finish(&mut self, _: &Context<'_>) -> Result<bool> {
        self.sort_and_cut();
        self.entries.reverse();
        Ok(true)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(Entry { row, bytes, .. }) = self.entries.pop()
        {
            self.charge.release(bytes);
            output.push(row)?;
        }
        Ok(output.unless_empty())
    }
}
