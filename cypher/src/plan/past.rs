//! Whether a statement can read only a fixed past, as far as its text tells.
//!
//! The planner shows a [`Survey`] each operator that it emits and each call that it binds. Anything that may
//! bring the read time into the result rules the statement out, even where no row would ever get to it:
//! saying no is always safe. What depends on the request is left to `exec::past`.

use std::sync::Arc;

use yoredb_common::Value;

use super::expr::{Expr, Kind};
use super::operator::{Axis, NodeSource, Operator, TimeSource};
use super::types::Shape;
use crate::function::{Flow, Function};
use crate::syntax::ast::TimeForm;

/// What must hold of a request for a statement to read only a fixed past.
#[derive(Debug, Default)]
pub(crate) struct FixedPast {
    /// Every TT clause. Each has an end, and times that depend on parameters alone.
    pub clauses: Vec<Arc<TimeSource>>,
    /// Every VT clause. Its times too depend on parameters alone.
    pub validities: Vec<Arc<TimeSource>>,
    /// Whether some read has no clause, and so is of the present unless the request has an `asOf`.
    pub needs_as_of: bool,
    /// The parameters that `datetime` and its kin are given. As a map, one may ask for the time now.
    pub moments: Vec<usize>,
    /// Whether it calls `startNode` or `endNode`, which read the present for an edge of the present.
    pub follows_ends: bool,
}

#[derive(Default)]
pub(super) struct Survey {
    past: FixedPast,
    reads_graph: bool,
    is_ruled_out: bool,
}

impl Survey {
    pub fn rule_out(&mut self) {
        self.is_ruled_out = true;
    }

    /// Notes an operator that runs under the request's transaction time, or under a clause's.
    pub fn note_operator(&mut self, operator: &Operator, is_requested: bool) {
        match operator {
            Operator::Time(Axis::Valid, source) => self.note_validity(source),
            Operator::Time(_, source) => self.note_time(source),
            Operator::Write(_) | Operator::Call(_) => self.rule_out(),
            Operator::Scan { .. }
            | Operator::Nodes { .. }
            | Operator::Relationships { .. }
            | Operator::Expand(_)
            | Operator::Traverse(..)
            | Operator::RangeSeek(_)
            | Operator::Shortest(_)
            | Operator::Gather(_)
            | Operator::Ends { .. } => {
                self.reads_graph = true;
                self.past.needs_as_of |= is_requested;
                self.past.follows_ends |=
                    matches!(operator, Operator::Nodes { source: NodeSource::End { .. }, .. });
            }
            // The steps inside these have been noted one by one.
            Operator::Optional(_)
            | Operator::Subquery(_)
            | Operator::Apply(_)
            | Operator::Fold(_)
            | Operator::Union(_)
            | Operator::Join(_)
            | Operator::Delegate(_) => {}
            Operator::Narrow(..)
            | Operator::Import { .. }
            | Operator::Bound { .. }
            | Operator::Filter(_)
            | Operator::Extend(_)
            | Operator::Project(_)
            | Operator::Unwind { .. }
            | Operator::Distinct
            | Operator::Aggregate { .. }
            | Operator::Sort { .. }
            | Operator::Slice(_) => {}
        }
    }

    fn note_validity(&mut self, source: &Arc<TimeSource>) {
        match &**source {
            TimeSource::Clause(form)
                if form.try_map(|time| time.is_fixed().then_some(()).ok_or(())).is_ok() =>
            {
                self.past.validities.push(source.clone());
            }
            _ => self.rule_out(),
        }
    }

    fn note_time(&mut self, source: &Arc<TimeSource>) {
        let clauses = &mut self.past.clauses;
        match &**source {
            TimeSource::Request => {}
            // Grouping and `UNION` put the clause in force again.
            _ if clauses.last().is_some_and(|last| Arc::ptr_eq(last, source)) => {}
            TimeSource::Clause(TimeForm::AsOf(at)) if at.is_fixed() => clauses.push(source.clone()),
            TimeSource::Clause(TimeForm::From(from, Some(to)) | TimeForm::Between(from, to))
                if from.is_fixed() && to.is_fixed() =>
            {
                clauses.push(source.clone());
            }
            _ => self.rule_out(),
        }
    }

    pub fn note_call(&mut self, function: &Function, arguments: &[Expr]) {
        match (function.flow, arguments.first().map(|argument| &*argument.kind)) {
            // A time of day takes the offset that its named zone has now.
            (Flow::Clock, _) if function.name == "time" => self.rule_out(),
            (Flow::Clock, Some(Kind::Parameter(index))) => self.past.moments.push(*index),
            (Flow::Clock, Some(argument)) if names_a_time(argument) => {}
            (Flow::Clock | Flow::Now | Flow::Random, _) => self.rule_out(),
            _ => {}
        }
    }

    pub fn finish(self) -> Option<FixedPast> {
        (self.reads_graph && !self.is_ruled_out).then_some(self.past)
    }
}

/// Whether an argument is surely not a map of a zone alone, which stands for the time now in that zone.
fn names_a_time(argument: &Kind) -> bool {
    match argument {
        Kind::Constant(value) => !matches!(value, Value::Map(_)),
        Kind::Map(entries) => entries.iter().any(|(key, _)| !key.eq_ignore_ascii_case("timezone")),
        // No stored property is a map.
        Kind::Property(of, _) => matches!(of.ty.shape, Shape::Node | Shape::Relationship),
        Kind::Call(function, _) => function.flow == Flow::Clock,
        _ => false,
    }
}
