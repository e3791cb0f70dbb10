//! Which time clauses hold where.
//!
//! A clause holds until the next one on its axis. Rows carry its value, so the planner only tracks which
//! clauses each variable was bound under, and puts the time back where rows are made afresh.

use std::sync::Arc;

use yoredb_common::{ErrorCode, Result};

use super::expr::Kind;
use super::operator::{Axis, Operator, TimeSource};
use super::query::Nesting;
use super::types::{Origin, Shape};
use super::{Planner, Variable};
use crate::syntax::ast::{TimeClause, TimeClauses, TimeForm};

#[derive(Clone)]
pub(super) struct TimeScope {
    /// What is bound under it has this origin. A clause on either axis begins a new one.
    pub origin: Origin,
    tt: InForce,
    vt: Option<InForce>,
}

/// The clause that holds on one axis.
#[derive(Clone)]
struct InForce {
    source: Arc<TimeSource>,
    text: String,
    depends_on_rows: bool,
    /// Those that there have been since it began.
    origins: Vec<Origin>,
}

impl Default for TimeScope {
    fn default() -> Self {
        let (text, origins) = ("the time of the request".to_owned(), vec![Origin::Request]);
        let tt = InForce { source: Arc::default(), text, depends_on_rows: false, origins };
        Self { origin: Origin::Request, tt, vt: None }
    }
}

impl TimeScope {
    pub fn depends_on_rows(&self) -> bool {
        self.axes().any(|(_, clause)| clause.depends_on_rows)
    }

    /// Whether its transaction time is the request's.
    pub fn is_requested(&self) -> bool {
        matches!(*self.tt.source, TimeSource::Request)
    }

    fn axes(&self) -> impl Iterator<Item = (Axis, &InForce)> {
        let tt = (if self.vt.is_some() { Axis::Transaction } else { Axis::Both }, &self.tt);
        [tt].into_iter().chain(self.vt.iter().map(|vt| (Axis::Valid, vt)))
    }
}

impl<'q> Planner<'q> {
    pub(super) fn enter_times(&mut self, clauses: &'q TimeClauses) -> Result<()> {
        // Both are evaluated under the time that held before.
        let tt = clauses.tt.as_ref().map(|clause| self.bind_time(clause)).transpose()?;
        let vt = clauses.vt.as_ref().map(|clause| self.bind_time(clause)).transpose()?;
        self.enter(tt, vt)
    }

    /// The clause of a `CREATE` or a `MERGE`.
    pub(super) fn enter_validity(&mut self, clause: Option<&'q TimeClause>) -> Result<()> {
        let vt = clause.map(|clause| self.bind_time(clause)).transpose()?;
        self.enter(None, vt)
    }

    fn bind_time(&mut self, clause: &'q TimeClause) -> Result<(InForce, &'q TimeClause)> {
        let mut depends_on_rows = false;
        let form = clause.form.try_map(|time| {
            let time = self.as_time(|planner| planner.bind(time))?;
            depends_on_rows |= !time.is_fixed();
            Ok(time)
        })?;
        let (source, text) = (Arc::new(TimeSource::Clause(form)), self.source(clause.span).to_owned());
        Ok((InForce { source, text, depends_on_rows, origins: Vec::new() }, clause))
    }

    fn enter(
        &mut self,
        tt: Option<(InForce, &TimeClause)>,
        vt: Option<(InForce, &TimeClause)>,
    ) -> Result<()> {
        if tt.is_none() && vt.is_none() {
            return Ok(());
        }
        self.origins += 1;
        let (outer, has_vt) = (self.clause, vt.is_some() || self.time.vt.is_some());
        self.time.origin = Origin::Clause(self.origins);
        if let Some((mut tt, clause)) = tt {
            if matches!(&*tt.source, TimeSource::Clause(TimeForm::AsOf(time)) if matches!(*time.kind, Kind::Now))
            {
                tt.source = Arc::new(TimeSource::Present);
                self.time.origin = if has_vt { self.time.origin } else { Origin::Present };
            }
            (self.has_tt_clause, self.clause, self.time.tt) = (true, Some(clause.span.position), tt.clone());
            self.emit_time(if has_vt { Axis::Transaction } else { Axis::Both }, tt)?;
        }
        if let Some((vt, clause)) = vt {
            (self.clause, self.time.vt) = (Some(clause.span.position), Some(vt.clone()));
            self.emit_time(Axis::Valid, vt)?;
        }
        self.clause = outer;
        let TimeScope { origin, tt, vt } = &mut self.time;
        [tt].into_iter().chain(vt).for_each(|clause| clause.origins.push(*origin));
        self.spend(self.time.axes().map(|(_, clause)| clause.origins.len()).sum())
    }

    fn emit_time(&mut self, axis: Axis, clause: InForce) -> Result<()> {
        self.emit(Operator::Time(axis, clause.source), clause.text)
    }

    fn axes_in_force(&self) -> Vec<(Axis, InForce)> {
        self.time.axes().map(|(axis, clause)| (axis, clause.clone())).collect()
    }

    /// Notes a `MATCH`, for the warning that it deserves if the first TT clause is still to come.
    pub(super) fn note_match(&mut self) {
        if !self.has_tt_clause {
            self.untimed_match.get_or_insert(self.position());
        }
    }

    /// A range with both its ends is no portion of a period.
    pub(super) fn check_writable_time(&self) -> Result<()> {
        match &self.time.vt {
            Some(InForce { source, text, .. })
                if matches!(**source, TimeSource::Clause(TimeForm::Between(..))) =>
            {
                let message =
                    format!("nothing can be changed under `{text}`. Give the portion as FROM … TO ….");
                Err(ErrorCode::SemanticError.because(message).at(self.position()))
            }
            _ => Ok(()),
        }
    }

    /// The last clauses of one part of a `UNION` hold for the next.
    pub(super) fn carry_time_into_branch(&mut self) -> Result<()> {
        let TimeScope { tt, vt, .. } = &mut self.time;
        let is_new = |clause: &InForce| !clause.origins.contains(&self.frame.origin);
        for clause in [tt].into_iter().chain(vt).filter(|clause| is_new(clause) && clause.depends_on_rows) {
            clause.source = Arc::new(TimeSource::Lost);
        }
        let mut carried = self.axes_in_force();
        carried.retain(|(_, clause)| is_new(clause));
        carried.into_iter().try_for_each(|(axis, clause)| self.emit_time(axis, clause))
    }

    /// Grouping leaves each row the whole range of its clauses. This narrows them to the versions among the
    /// `keys` and in the outer row, and gives a time to the row that an aggregate makes of no rows at all.
    pub(super) fn restore_time(&mut self, keys: &[Variable]) -> Result<()> {
        let (is_nested, origin) = (self.frame.kind != Nesting::Top, self.frame.origin);
        let is_outer = |clause: &InForce| is_nested && clause.origins.contains(&origin);
        let (outer, own): (Vec<_>, Vec<_>) =
            self.axes_in_force().into_iter().partition(|(_, it)| is_outer(it));
        self.import(match outer.as_slice() {
            [] => None,
            [(axis, _)] => Some(*axis),
            _ => Some(Axis::Both),
        })?;
        for (axis, clause) in own.into_iter().filter(|(_, clause)| keys.is_empty() && !clause.depends_on_rows)
        {
            self.emit_time(axis, clause)?;
        }
        self.narrow_to(keys.iter().copied())
    }

    /// Under a range, narrows each row's time to the versions of this time that `variables` hold.
    pub(super) fn narrow_to(&mut self, variables: impl Iterator<Item = Variable> + Clone) -> Result<()> {
        for (axis, InForce { source, origins, .. }) in self.axes_in_force() {
            let is_range = matches!(
                *source,
                TimeSource::Clause(TimeForm::From(..) | TimeForm::Between(..) | TimeForm::All)
            );
            let survivors =
                variables.clone().filter(|variable| is_range && origins.contains(&variable.ty.origin));
            let columns: Vec<_> =
                survivors.map(|variable| (variable.column, variable.ty.shape == Shape::Trail)).collect();
            if !columns.is_empty() {
                self.emit(Operator::Narrow(axis, columns), "to the versions that remain")?;
            }
        }
        Ok(())
    }
}
