//! Works out, before there is a transaction, the latest instant that a statement of a fixed past reads.

use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{
    Direction, Gid, Index, IndexKey, Link, Name, Node, Relationship, Result, Schema, ShardId, State,
    Timestamp, Value,
};

use super::context::{Context, holds_objects};
use super::row::Row;
use super::time::is_now;
use crate::plan::expr::{Expr, Kind};
use crate::plan::operator::TimeSource;
use crate::syntax::ast::TimeForm;
use crate::value::period::to_timestamp;
use crate::{Cursor, Found, Graph, Input, Page, Plan, When, Written};

pub(crate) fn latest_time_read(plan: &Plan, input: &Input) -> Option<Timestamp> {
    let past = plan.fixed_past.as_ref().filter(|past| input.as_of.is_some() || !past.needs_as_of)?;
    let is_map = |index: &usize| matches!(parameter(plan, input, *index), Some(Value::Map(_)));
    if past.moments.iter().any(is_map) || (past.follows_ends && input.params.values().any(holds_objects)) {
        return None;
    }
    let is_fixed = |time: &Expr| evaluate(time, plan, input).filter(|time| !is_now(time)).ok_or(());
    if !past
        .validities
        .iter()
        .all(|it| matches!(&**it, TimeSource::Clause(form) if form.try_map(is_fixed).is_ok()))
    {
        return None;
    }
    // The request's time is admitted even if nothing is read under it.
    let mut latest = input.as_of.as_ref().map_or(Some(Timestamp::MIN), instant)?;
    for source in &past.clauses {
        let TimeSource::Clause(clause) = &**source else { return None };
        let form =
            clause.try_map(|time| evaluate(time, plan, input).as_ref().and_then(instant).ok_or(())).ok()?;
        latest = latest.max(match form {
            TimeForm::AsOf(at) => at,
            TimeForm::From(from, Some(to)) if from <= to => to.previous().max(from),
            TimeForm::Between(from, to) if from <= to => to,
            _ => return None,
        });
    }
    Some(latest)
}

fn parameter<'a>(plan: &Plan, input: &'a Input, index: usize) -> Option<&'a Value> {
    input.params.get(&plan.parameters[index].0)
}

/// The instant that a value stands for, unless that is the read time or the end of time.
fn instant(value: &Value) -> Option<Timestamp> {
    if is_now(value) { None } else { to_timestamp(value).ok().filter(|at| *at != Timestamp::MAX) }
}

fn evaluate(time: &Expr, plan: &Plan, input: &Input) -> Option<Value> {
    match &*time.kind {
        Kind::Constant(value) => Some(value.clone()),
        Kind::Parameter(index) => parameter(plan, input, *index).cloned(),
        _ => {
            let parameters = (0..plan.parameters.len()).map(|index| parameter(plan, input, index));
            let cx = Context::new(&NoGraph, input, parameters.collect::<Option<_>>()?);
            time.evaluate(&Row::default(), &cx).ok()
        }
    }
}

/// Stands in for the graph while an expression is evaluated that owes nothing to it, nor to its clock.
struct NoGraph;

fn unused() -> ! {
    unreachable!("only operators use the graph")
}

#[async_trait]
impl Graph for NoGraph {
    /// Making a time from a map asks for this, and drops it unless the map is of a zone alone.
    fn read_time(&self) -> Timestamp {
        Timestamp::from_micros(0)
    }

    async fn admit(&self, _: Timestamp) -> Result<()> {
        unused()
    }

    async fn first_commit_after(&self, _: Timestamp) -> Result<Option<Timestamp>> {
        unused()
    }

    fn schema(&self) -> &Schema {
        unused()
    }

    fn shard_count(&self) -> usize {
        unused()
    }

    fn shard_of(&self, _: &IndexKey) -> ShardId {
        unused()
    }

    async fn scan(&self, _: Option<&Name>, _: When, _: Cursor, _: usize) -> Result<Page> {
        unused()
    }

    async fn seek(&self, _: &Index, _: &[(IndexKey, When)]) -> Result<Found<Node>> {
        unused()
    }

    async fn nodes(&self, _: &[(Gid, When)]) -> Result<Found<Node>> {
        unused()
    }

    async fn relationships(&self, _: &[(Link, When)]) -> Result<Found<Relationship>> {
        unused()
    }

    async fn expand(&self, _: &[(Gid, Direction, When)], _: &[Name]) -> Result<Found<Relationship>> {
        unused()
    }

    async fn create_node(&self, _: State) -> Result<Arc<Node>> {
        unused()
    }

    async fn create_relationship(&self, _: Name, _: Gid, _: Gid, _: State) -> Result<Arc<Relationship>> {
        unused()
    }

    fn write_node(&self, _: &Arc<Node>, _: Option<State>) {
        unused()
    }

    fn write_relationship(&self, _: &Arc<Relationship>, _: Option<State>) {
        unused()
    }

    fn written_node(&self, _: Gid) -> Option<Written<Node>> {
        None
    }

    fn written_relationship(&self, _: Gid) -> Option<Written<Relationship>> {
        None
    }
}
