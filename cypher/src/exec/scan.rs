//! Pairs each row with every vertex, or with every vertex that has a label.
//!
//! Pages start small, so that `LIMIT` is quick, and grow, so that a long scan makes few calls. Rows that
//! follow each other with the same time share one pass over the graph.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{Name, Node, Result, Value};

use super::Context;
use super::axes::At;
use super::memory::Charge;
use super::pipeline::{Reply, Stage};
use super::row::{Batch, Row};
use crate::Cursor;
use crate::plan::expr::Column;

const FIRST_PAGE: usize = 64;
const LARGEST_PAGE: usize = 16_384;

pub(super) struct Scan<'p> {
    label: Option<&'p Name>,
    into: Column,
    /// The first of these is the row that is being paired.
    input: VecDeque<Row>,
    input_charge: Option<Charge>,
    pass: Option<Pass>,
}

/// A pass over the graph at one time.
struct Pass {
    when: At,
    /// The latest page, or with `is_kept` all pages so far.
    nodes: Vec<Arc<Node>>,
    is_kept: bool,
    charge: Charge,
    /// How many of `nodes` the current row has been paired with.
    paired: usize,
    cursor: Option<Cursor>,
    page_size: usize,
}

impl Pass {
    fn new(when: At, is_kept: bool, cx: &Context<'_>) -> Self {
        let (charge, cursor) = (Charge::new(cx.budget.clone()), Some(Cursor::default()));
        Self { when, nodes: Vec::new(), is_kept, charge, paired: 0, cursor, page_size: FIRST_PAGE }
    }

    async fn read_page(&mut self, label: Option<&Name>, from: Cursor, cx: &Context<'_>) -> Result<()> {
        const NODE_BYTES: usize = size_of::<Arc<Node>>() + size_of::<Node>();
        let mut page = cx.scan(label, self.when, from, self.page_size).await?;
        if !self.is_kept {
            self.charge.release(self.charge.bytes());
            self.nodes.clear();
            self.paired = 0;
        }
        self.charge.add(page.nodes.len() * NODE_BYTES)?;
        self.nodes.append(&mut page.nodes);
        self.cursor = page.next;
        let affordable = (cx.budget.limit_bytes() / 8 / NODE_BYTES).clamp(FIRST_PAGE, LARGEST_PAGE);
        self.page_size = (self.page_size * 4).min(affordable);
        Ok(())
    }
}

impl<'p> Scan<'p> {
    pub fn new(label: Option<&'p Name>, into: Column) -> Self {
        Self { label, into, input: VecDeque::new(), input_charge: None, pass: None }
    }
}

#[async_trait]
impl Stage for Scan<'_> {
    fn accept(&mut self, batch: Batch, _: &Context<'_>) -> Result<Reply> {
        (self.input, self.input_charge) = (batch.rows.into(), Some(batch.charge));
        Ok(Reply::Produce)
    }

    fn finish(&mut self, _: &Context<'_>) -> Result<bool> {
        (self.pass, self.input_charge) = (None, None);
        Ok(false)
    }

    async fn produce(&mut self, cx: &Context<'_>) -> Result<Option<Batch>> {
        let mut output = Batch::new(cx);
        while !output.is_full()
            && let Some(row) = self.input.front()
        {
            cx.tick()?;
            let Some(when) = row.time.when()? else {
                self.input.pop_front();
                continue;
            };
            let pass = match &mut self.pass {
                Some(pass) if pass.when == when => pass,
                other => {
                    let is_shared = self.input.get(1).is_some_and(|next| next.time == row.time);
                    other.insert(Pass::new(when, is_shared, cx))
                }
            };
            if let Some(node) = pass.nodes.get(pass.paired) {
                pass.paired += 1;
                if let Some(time) = row.time.narrowed(node) {
                    let mut row = Row { time, ..row.clone() };
                    row.set(self.into, Value::Node(node.clone()));
                    output.push(row)?;
                }
            } else if let Some(cursor) = pass.cursor {
                // The rows at hand may be all that is wanted.
                if !output.rows.is_empty() {
                    break;
                }
                pass.read_page(self.label, cursor, cx).await?;
                cx.pause().await?;
            } else {
                pass.paired = 0;
                self.pass.take_if(|pass| !pass.is_kept);
                self.input.pop_front();
            }
        }
        Ok(output.unless_empty())
    }
}
