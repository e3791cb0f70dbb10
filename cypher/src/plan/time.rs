//! Which TT clause holds where.
//!
//! A clause holds from its `MATCH` to the next clause. Rows carry its value, so the planner only tracks
//! which clause each variable was bound under, and puts the time back where rows are made afresh.

use std::sync::Arc;

use yoredb_common::Result;

use super::expr::Kind;
use super::operator::{Operator, TimeSource};
use super::query::Nesting;
use super::types::{Origin, Shape};
use super::{Planner, Variable};
use crate::syntax::ast::{TimeClause, TimeForm};

#[derive(Clone)]
pub(super) struct TimeScope {
    /// What is bound under it has this origin.
    pub origin: Origin,
    source: Arc<TimeSource>,
    text: String,
    pub depends_on_rows: bool,
}

impl Default for TimeScope {
    fn default() -> Self {
        let text = "the time of the request".to_owned();
        Self { origin: Origin::Request, source: Arc::default(), text, depends_on_rows: false }
    }
}

impl<'q> Planner<'q> {
    pub(super) fn enter_time(&mut self, clause: &'q TimeClause) -> Result<()> {
        let mut depends_on_rows = false;
        let form = clause.form.try_map(|time| {
            let time = self.as_time(|planner| planner.bind(time))?;
            depends_on_rows |= !time.is_fixed();
            Ok(time)
        })?;
        self.time_clauses += 1;
        let (origin, source) = match form {
            TimeForm::AsOf(time) if matches!(*time.kind, Kind::Now) => (Origin::Present, TimeSource::Present),
            form => (Origin::Clause(self.time_clauses), TimeSource::Clause(form)),
        };
        let text = self.source(clause.span).to_owned();
        self.time = TimeScope { origin, source: Arc::new(source), text, depends_on_rows };
        let outer = self.clause.replace(clause.span.position);
        self.emit_time()?;
        self.clause = outer;
        Ok(())
    }

    fn emit_time(&mut self) -> Result<()> {
        self.emit(Operator::Time(self.time.source.clone()), self.time.text.clone())
    }

    /// Notes a `MATCH` without a clause of its own, for the warning that it may deserve.
    pub(super) fn note_untimed_match(&mut self) {
        if self.time_clauses == 0 {
            self.untimed_match.get_or_insert(self.position());
        }
    }

    /// The last clause of one part of a `UNION` holds for the next.
    pub(super) fn carry_time_into_branch(&mut self) -> Result<()> {
        if self.time.origin == self.frame.origin {
            return Ok(());
        }
        if self.time.depends_on_rows {
            self.time.source = Arc::new(TimeSource::Lost);
        }
        self.emit_time()
    }

    /// Grouping leaves each row the whole range of its clause. This narrows it to the versions among the
    /// `keys` and in the outer row, and gives a time to the row that an aggregate makes of no rows at all.
    pub(super) fn restore_time(&mut self, keys: &[Variable]) -> Result<()> {
        let is_outer = self.frame.kind != Nesting::Top && self.time.origin == self.frame.origin;
        self.import(is_outer)?;
        if keys.is_empty() && !is_outer && !self.time.depends_on_rows {
            return self.emit_time();
        }
        self.narrow_to(keys.iter().copied())
    }

    /// Under a range, narrows each row's time to the versions of this time that `variables` hold.
    pub(super) fn narrow_to(&mut self, variables: impl Iterator<Item = Variable>) -> Result<()> {
        let is_range = matches!(
            *self.time.source,
            TimeSource::Clause(TimeForm::From(..) | TimeForm::Between(..) | TimeForm::All)
        );
        let survivors = variables.filter(|variable| is_range && variable.ty.origin == self.time.origin);
        let columns: Vec<_> =
            survivors.map(|variable| (variable.column, variable.ty.shape == Shape::Trail)).collect();
        if columns.is_empty() {
            Ok(())
        } else {
            self.emit(Operator::Narrow(columns), "to the versions that remain")
        }
    }
}
