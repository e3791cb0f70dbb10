//! What all the stages of one execution share: the graph, the parameters, the limits and the outcome.
//!
//! The objects in rows are snapshots, and are never updated. Whatever looks into one goes through
//! [`Context::node`], [`Context::relationship`] or [`Context::current`], which ask the graph for a newer
//! state once the statement has changed anything.

use std::borrow::Cow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use yoredb_common::{ErrorCode, Map, Node, Path, Period, Properties, Relationship, Result, Value};

use super::aside::Aside;
use super::axes::Time;
use super::edits::Edits;
use super::element::Element;
use super::memory::Budget;
use super::profile::Profile;
use super::regex::Regexes;
use super::slices::pick;
use crate::value::mismatch;
use crate::{Graph, Input, Outcome, Stats, Written};

/// How many small units of work pass between looks at the clock.
const TICKS_PER_CHECK: u32 = 64;
/// What one move of a pipeline counts as.
const TICKS_PER_PAUSE: u32 = 4;
/// How long a query runs before it lets other tasks have the thread.
const TURN: Duration = Duration::from_millis(2);
/// A turn this long is one expression that goes on and on, and cannot pause.
const OVERLONG_TURN: Duration = Duration::from_millis(25);
const MAX_WARNINGS: usize = 16;

pub(crate) struct Context<'a> {
    pub graph: &'a dyn Graph,
    pub(super) parameters: Vec<&'a Value>,
    pub(super) budget: Arc<Budget>,
    pub(super) request_time: Time,
    pub(super) deadline: Instant,
    pub(super) regexes: Regexes,
    /// Only under `PROFILE`.
    pub(super) profile: Option<Box<Profile>>,
    pub(super) edits: Mutex<Edits>,
    pub(super) has_edits: AtomicBool,
    has_met_slices: AtomicBool,
    ticks: AtomicU32,
    turn_started: Mutex<Option<Instant>>,
    turn_is_over: AtomicBool,
    aside: Mutex<Aside>,
    has_changed: AtomicBool,
    outcome: Mutex<Outcome>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Context<'a> {
    pub(super) fn new(graph: &'a dyn Graph, input: &Input, parameters: Vec<&'a Value>) -> Self {
        Self {
            graph,
            parameters,
            budget: Arc::new(Budget::new(input.memory_limit_bytes)),
            request_time: Time::present(graph.read_time()),
            deadline: input.deadline,
            regexes: Regexes::default(),
            profile: None,
            edits: Mutex::default(),
            has_edits: AtomicBool::new(false),
            has_met_slices: AtomicBool::new(false),
            ticks: AtomicU32::new(TICKS_PER_CHECK),
            turn_started: Mutex::new(None),
            turn_is_over: AtomicBool::new(false),
            aside: Mutex::default(),
            has_changed: AtomicBool::new(false),
            outcome: Mutex::default(),
        }
    }

    /// Counts one row or item of work, and fails once the deadline has passed or the graph says so.
    pub(super) fn tick(&self) -> Result<()> {
        self.count_ticks(1)
    }

    fn count_ticks(&self, count: u32) -> Result<()> {
        // One task runs an execution, so this needs no atomic addition.
        let ticks = self.ticks.load(Relaxed) + count;
        self.ticks.store(if ticks < TICKS_PER_CHECK { ticks } else { 0 }, Relaxed);
        if ticks < TICKS_PER_CHECK {
            return Ok(());
        }
        let now = Instant::now();
        if now >= self.deadline {
            let message = "the query ran past its deadline. Make it do less, or raise `timeoutMs`.";
            return Err(ErrorCode::Timeout.because(message));
        }
        self.graph.check_may_go_on()?;
        let (started, was_over) =
            (*lock(&self.turn_started).get_or_insert(now), self.turn_is_over.load(Relaxed));
        if now - started >= TURN && !was_over {
            self.turn_is_over.store(true, Relaxed);
            *lock(&self.turn_started) = Some(now);
        } else if now - started >= OVERLONG_TURN {
            lock(&self.aside).step()?;
            *lock(&self.turn_started) = Some(now);
        }
        Ok(())
    }

    /// Like [`Self::tick`], and lets other tasks run if this one has had its turn.
    pub(super) async fn pause(&self) -> Result<()> {
        self.count_ticks(TICKS_PER_PAUSE)?;
        if self.turn_is_over.load(Relaxed) {
            self.turn_is_over.store(false, Relaxed);
            *lock(&self.turn_started) = None;
            *lock(&self.aside) = Aside::default();
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Fails unless the budget has room for a value of this size.
    pub fn afford(&self, bytes: usize) -> Result<()> {
        self.budget.afford(bytes)
    }

    pub(super) fn warn(&self, warning: String) {
        let warnings = &mut lock(&self.outcome).warnings;
        if warnings.len() < MAX_WARNINGS && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub(super) fn count(&self, update: impl FnOnce(&mut Stats)) {
        update(&mut lock(&self.outcome).stats);
    }

    pub(super) fn into_outcome(self) -> Outcome {
        self.outcome.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes that snapshots of the present may be out of date from now on.
    pub(super) fn note_change(&self) {
        self.has_changed.store(true, Relaxed);
    }

    pub(super) fn may_be_stale(&self, past: bool) -> bool {
        !past && self.has_changed.load(Relaxed)
    }

    /// Notes that a read has come upon an object that is not simply valid always.
    pub(super) fn note_slices(&self) {
        self.has_met_slices.store(true, Relaxed);
    }

    pub(super) fn has_met_slices(&self) -> bool {
        self.has_met_slices.load(Relaxed)
    }

    /// The slice that is now where a snapshot has its focus, unless the statement has deleted it.
    pub(super) fn live<'v, T: Element>(&self, snapshot: &'v Arc<T>) -> Option<Cow<'v, Arc<T>>> {
        if !self.may_be_stale(snapshot.past) {
            return Some(Cow::Borrowed(snapshot));
        }
        let focus = Period::at(snapshot.focus);
        let slice = match self.edited_slices(snapshot.id(), focus) {
            Some(mut slices) => slices.pop(),
            None => match T::written(self.graph, snapshot.id()) {
                None => return Some(Cow::Borrowed(snapshot)),
                Some(Written::Is(latest)) => pick(&latest, focus).next(),
                Some(Written::Deleted) => None,
            },
        };
        slice.map(|slice| Cow::Owned(snapshot.rebound(slice)))
    }

    pub fn node<'v>(&self, node: &'v Arc<Node>) -> Result<Cow<'v, Arc<Node>>> {
        self.live(node).ok_or_else(|| node.deleted())
    }

    pub fn relationship<'v>(&self, edge: &'v Arc<Relationship>) -> Result<Cow<'v, Arc<Relationship>>> {
        self.live(edge).ok_or_else(|| edge.deleted())
    }

    /// The entries of a map, or the properties of a vertex or an edge.
    pub fn properties(&self, value: &Value) -> Result<Arc<Map>> {
        let unpack =
            |all: &Properties| Arc::new(all.iter().map(|(name, value)| (name.into(), value)).collect());
        match value {
            Value::Map(map) => Ok(map.clone()),
            Value::Node(node) => Ok(unpack(self.node(node)?.properties())),
            Value::Relationship(edge) => Ok(unpack(self.relationship(edge)?.properties())),
            other => Err(mismatch("a map, a node or a relationship", other)),
        }
    }

    /// A value with every object in it as it is now. A deleted one stays as it was.
    pub(super) fn current(&self, value: Value) -> Value {
        if self.has_changed.load(Relaxed) && holds_objects(&value) { self.refreshed(&value) } else { value }
    }

    fn refreshed(&self, value: &Value) -> Value {
        let node = |node| self.live::<Node>(node).unwrap_or(Cow::Borrowed(node)).into_owned();
        let edge = |edge| self.live::<Relationship>(edge).unwrap_or(Cow::Borrowed(edge)).into_owned();
        match value {
            Value::Node(stale) => Value::Node(node(stale)),
            Value::Relationship(stale) => Value::Relationship(edge(stale)),
            Value::Path(path) => Value::from(Path {
                nodes: path.nodes.iter().map(node).collect(),
                relationships: path.relationships.iter().map(edge).collect(),
            }),
            Value::List(items) => items.iter().map(|item| self.refreshed(item)).collect::<Vec<_>>().into(),
            Value::Map(map) => {
                map.iter().map(|(key, item)| (key.clone(), self.refreshed(item))).collect::<Map>().into()
            }
            plain => plain.clone(),
        }
    }
}

pub(super) fn holds_objects(value: &Value) -> bool {
    match value {
        Value::Node(_) | Value::Relationship(_) | Value::Path(_) => true,
        Value::List(items) => items.iter().any(holds_objects),
        Value::Map(map) => map.values().any(holds_objects),
        _ => false,
    }
}
