//! The memory budget of a query, and the bounds on the values that it builds.
//!
//! Whatever holds rows or values holds a [`Charge`] for an estimate of their size. Lists and maps are
//! shared, so a small one in memory can be vast to walk: [`Growth`] bounds the size that a value has when
//! it is written out, and its depth, which lets comparing, hashing, printing and dropping recurse freely.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use yoredb_common::memory::Claim;
use yoredb_common::{Error, ErrorCode, Node, Relationship, Result, Text, Value};

const MAX_VALUE_DEPTH: usize = 100;
/// A list with more items than this, and more holders, is estimated from its first item.
const FEW: usize = 8;

pub(super) struct Budget {
    limit_bytes: usize,
    used_bytes: AtomicUsize,
    claim: Claim,
}

impl Budget {
    pub fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, used_bytes: AtomicUsize::new(0), claim: Claim::default() }
    }

    pub fn limit_bytes(&self) -> usize {
        self.limit_bytes
    }

    pub fn afford(&self, bytes: usize) -> Result<()> {
        let needed = self.used_bytes.load(Relaxed).saturating_add(bytes);
        if needed > self.limit_bytes.min(isize::MAX as usize) {
            return Err(self.exceeded());
        }
        self.claim.cover(needed)
    }

    /// Takes memory until the query ends.
    pub fn take(&self, bytes: usize) -> Result<()> {
        self.afford(bytes).map(|()| self.change(|used| used + bytes))
    }

    /// One task runs an execution, so this needs no atomic addition.
    fn change(&self, change: impl FnOnce(usize) -> usize) {
        self.used_bytes.store(change(self.used_bytes.load(Relaxed)), Relaxed);
    }

    fn exceeded(&self) -> Error {
        ErrorCode::LimitExceeded.because(format!(
            "the query needs more than its {} bytes of memory. Make it hold less at once, or raise \
             `--query-memory`.",
            self.limit_bytes
        ))
    }
}

/// A part of the budget, which is given back when this is dropped.
pub(super) struct Charge<B: Deref<Target = Budget> = Arc<Budget>> {
    budget: B,
    bytes: usize,
}

impl<B: Deref<Target = Budget>> Charge<B> {
    pub fn new(budget: B) -> Self {
        Self { budget, bytes: 0 }
    }

    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.budget.take(bytes)?;
        self.bytes += bytes;
        Ok(())
    }

    pub fn release(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes);
        self.budget.change(|used| used - bytes);
        self.bytes -= bytes;
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }
}

impl<B: Deref<Target = Budget>> Drop for Charge<B> {
    fn drop(&mut self) {
        self.release(self.bytes);
    }
}

/// Roughly the memory that holding `value` accounts for: what is shared is split among its holders.
pub(super) fn held_bytes(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) if text.is_heap_allocated() => text.len(),
            Value::List(items) => match (Arc::strong_count(items), items.first()) {
                (holders, Some(first)) if holders > FEW && items.len() > FEW => {
                    items.len() * held_bytes(first) / holders
                }
                (holders, _) => items.iter().map(held_bytes).sum::<usize>() / holders,
            },
            Value::Map(map) => {
                map.values().map(|item| size_of::<Text>() + held_bytes(item)).sum::<usize>()
                    / Arc::strong_count(map)
            }
            Value::Node(node) => size_of::<Node>() / Arc::strong_count(node),
            Value::Relationship(edge) => size_of::<Relationship>() / Arc::strong_count(edge),
            Value::Path(path) => path.nodes.len() * 2 * size_of::<usize>() / Arc::strong_count(path),
            _ => 0,
        }
}

/// Roughly the size of `value` with nothing shared, as it is when written out. Every value that a query can give
/// has been bounded in that, and in depth.
pub fn written_bytes(value: &Value) -> usize {
    own_written_bytes(value)
        + match value {
            Value::List(items) => items.iter().map(written_bytes).sum(),
            Value::Map(map) => map.iter().map(|(key, item)| key.len() + written_bytes(item)).sum(),
            _ => 0,
        }
}

/// The same without the items of a list or a map.
fn own_written_bytes(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Node(node) => node.properties().size_bytes(),
            Value::Relationship(edge) => edge.properties().size_bytes(),
            Value::Path(path) => {
                let edges = path.relationships.iter().map(|edge| edge.properties());
                let all = path.nodes.iter().map(|node| node.properties()).chain(edges);
                all.map(|it| size_of::<Value>() + it.size_bytes()).sum()
            }
            _ => 0,
        }
}

/// The size of a list, map or string that is being put together.
pub(super) struct Growth<B: Deref<Target = Budget>> {
    charge: Charge<B>,
    written_bytes: usize,
}

impl<B: Deref<Target = Budget>> Growth<B> {
    pub fn new(budget: B) -> Self {
        Self { charge: Charge::new(budget), written_bytes: 0 }
    }

    /// Accounts for a value that becomes an item or an entry.
    pub fn add_item(&mut self, value: &Value) -> Result<()> {
        self.walk(value, 1)?;
        self.charge.add(held_bytes(value))
    }

    /// Accounts for a side of `+`, which is copied: a list's items are joined, and anything else is one.
    pub fn add_operand(&mut self, value: &Value) -> Result<()> {
        let Value::List(items) = value else { return self.add_item(value) };
        self.walk(value, 0)?;
        self.charge.add(items.iter().map(held_bytes).sum())
    }

    fn walk(&mut self, value: &Value, depth: usize) -> Result<()> {
        if depth > MAX_VALUE_DEPTH {
            let message = format!("lists and maps cannot nest more than {MAX_VALUE_DEPTH} levels deep.");
            return Err(ErrorCode::LimitExceeded.because(message));
        }
        self.written_bytes += own_written_bytes(value);
        match value {
            Value::List(items) => {
                for item in items.iter() {
                    self.walk(item, depth + 1)?;
                }
            }
            Value::Map(map) => {
                for (key, item) in map.iter() {
                    self.written_bytes += key.len();
                    self.walk(item, depth + 1)?;
                }
            }
            _ => {}
        }
        if self.written_bytes > self.charge.budget.limit_bytes {
            return Err(self.charge.budget.exceeded());
        }
        Ok(())
    }
}
