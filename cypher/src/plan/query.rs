//! Queries as runs of clauses: the statement's own, and those inside it.

use std::collections::BTreeMap;

use yoredb_common::{Result, Text};

use super::expr::Column;
use super::operator::{Axis, Operator, Step};
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable};
use crate::syntax::ast::{self, Clause, ClauseKind, Identifier};
use crate::syntax::syntax_error;

/// The query that is being planned, as far as its place matters.
#[derive(Clone, Default)]
pub(super) struct Frame {
    pub kind: Nesting,
    /// The outer variables that no projection drops, with their columns in the outer row.
    pub imported: BTreeMap<Text, Variable>,
    /// The time that it starts under.
    pub origin: Origin,
    /// Whether it lies anywhere inside an expression, and so cannot write.
    pub in_expression: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Nesting {
    #[default]
    Top,
    /// A `CALL` that names its imports, or the body of `FOREACH`.
    Clause,
    /// A `CALL` that sees outer variables only in a leading `WITH`.
    ClauseAfterWith,
    Expression,
}

/// The name and type of each column of a result, which fills the row from its start.
pub(super) type Columns = Vec<(Text, Type)>;

impl<'q> Planner<'q> {
    /// Plans the whole statement, and names its columns.
    pub(super) fn statement(&mut self, request: &'q ast::Request) -> Result<Vec<String>> {
        self.enter_times(&request.times)?;
        self.frame.origin = self.time.origin;
        let columns = match request.query.branches.as_slice() {
            [only] if let [Clause { kind: ClauseKind::Call(call), span }] = only.as_slice() => {
                self.clause = Some(span.position);
                self.standalone_call(call)?
            }
            _ => self.query(&request.query)?,
        };
        Ok(columns.into_iter().map(|(name, _)| name.into_string()).collect())
    }

    pub(super) fn query(&mut self, query: &'q ast::Query) -> Result<Columns> {
        if let [clauses] = query.branches.as_slice() {
            return self.branch(clauses);
        }
        let (entry, mut branches) = ((self.scope.clone(), self.width, self.frame.clone()), Vec::new());
        let mut columns = None::<Columns>;
        for clauses in &query.branches {
            self.spend(10 * entry.0.len())?;
            self.start_row(0);
            (self.scope, self.width, self.frame) = entry.clone();
            let (steps, these) = self.nested(|planner| {
                planner.carry_time_into_branch()?;
                planner.branch(clauses)
            })?;
            let all = columns.get_or_insert_with(|| these.clone());
            if !all.iter().map(|(name, _)| name).eq(these.iter().map(|(name, _)| name)) {
                let message = "all parts of a UNION must return the same columns, in the same order.";
                return Err(syntax_error(message, self.position()));
            }
            all.iter_mut().zip(these).for_each(|((_, all), (_, this))| *all = Type::either([*all, this]));
            branches.push(steps);
        }
        let (columns, details) = (columns.unwrap_or_default(), format!("{} parts", branches.len()));
        self.emit(Operator::Union(branches), details)?;
        if query.distinct && !columns.is_empty() {
            columns.iter().for_each(|(_, ty)| self.tell_versions_apart(*ty));
            self.emit(Operator::Distinct, "")?;
        }
        Ok(columns)
    }

    /// Outside an expression, clauses must end in a result or in something that is done for its effect.
    pub(super) fn branch(&mut self, clauses: &'q [Clause]) -> Result<Columns> {
        if self.frame.kind == Nesting::ClauseAfterWith && !matches!(clauses[0].kind, ClauseKind::With(_)) {
            self.scope.clear();
        }
        let mut ending = None;
        for clause in clauses {
            ending = self.clause(clause)?;
        }
        ending.or((self.frame.kind == Nesting::Expression).then(Vec::new)).ok_or_else(|| {
            let last = clauses.last().map_or(self.position(), |clause| clause.span.position);
            syntax_error("expected RETURN or a clause that writes after this one.", last)
        })
    }

    /// Gives the columns of the result if a query may end with this clause.
    fn clause(&mut self, Clause { kind, span }: &'q Clause) -> Result<Option<Columns>> {
        self.clause = Some(span.position);
        let is_final = match kind {
            ClauseKind::Return(projection) => return self.projection(projection, true).map(Some),
            ClauseKind::With(projection) => self.projection(projection, false).map(|_| false),
            ClauseKind::Match(clause) => self.match_clause(clause).map(|()| false),
            ClauseKind::Unwind(list, variable) => self.unwind(list, variable).map(|()| false),
            ClauseKind::Show(listing, ids) => self.show(*listing, ids).map(|()| false),
            ClauseKind::Call(call) => self.procedure_call(call, false).map(|outputs| outputs.is_none()),
            ClauseKind::Subquery { optional, imports, query } => {
                self.call_subquery(*optional, imports, query)
            }
            ClauseKind::Finish => Ok(true),
            _ if self.frame.in_expression => {
                Err(syntax_error("a subquery in an expression cannot write.", span.position))
            }
            ClauseKind::Create(patterns, valid) => {
                self.create(patterns, valid.as_ref(), *span).map(|()| true)
            }
            ClauseKind::Merge(merge) => self.merge(merge, *span).map(|()| true),
            ClauseKind::Set(items) => self.set(items, *span).map(|()| true),
            ClauseKind::Delete { detach, targets } => self.delete(*detach, targets, *span).map(|()| true),
            ClauseKind::Foreach { variable, list, body } => self.foreach(variable, list, body).map(|()| true),
        }?;
        Ok(is_final.then(Vec::new))
    }

    pub(super) fn unwind(&mut self, list: &'q ast::Expr, variable: &Identifier) -> Result<()> {
        let details = format!("{} AS {}", self.source(list.span), variable.name);
        let list = self.bind(list)?;
        let into = self.declare(variable, list.ty.shaped(Shape::Unknown))?.column;
        self.emit(Operator::Unwind { list, into }, details)
    }

    /// Plans a pipeline that starts from a copy of the row, and leaves the scope and the time as they were.
    /// It sees the variables that are `imported`; after a leading `WITH`, that clause sees all.
    pub(super) fn enclosed<T>(
        &mut self,
        kind: Nesting,
        imported: BTreeMap<Text, Variable>,
        build: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(Vec<Step>, T)> {
        self.spend(10 * (self.scope.len() + self.grouped.len()))?;
        let outer = (self.scope.clone(), self.grouped.clone(), self.time.clone(), self.width, self.clause);
        if kind != Nesting::ClauseAfterWith {
            self.scope.clone_from(&imported);
        }
        let in_expression = self.frame.in_expression || kind == Nesting::Expression;
        let frame = std::mem::replace(
            &mut self.frame,
            Frame { kind, imported, origin: self.time.origin, in_expression },
        );
        let writable = std::mem::take(&mut self.writable);
        let built = self.nested(build)?;
        (self.scope, self.grouped, self.time, self.width, self.clause) = outer;
        (self.frame, self.writable) = (frame, writable);
        Ok(built)
    }

    /// After a projection, brings back the outer variables, and the outer row's `time` on some axes.
    pub(super) fn import(&mut self, time: Option<Axis>) -> Result<()> {
        self.spend(10 * self.frame.imported.len())?;
        let (mut columns, mut names): (Vec<(Column, Column)>, Vec<Text>) = Default::default();
        for (name, outer) in self.frame.imported.clone() {
            if !self.scope.contains_key(&name) {
                let column = self.column();
                columns.push((outer.column, column));
                self.scope.insert(name.clone(), Variable { column, ..outer });
                names.push(name);
            }
        }
        if columns.is_empty() && time.is_none() {
            return Ok(());
        }
        self.emit(Operator::Import { columns, time }, names.join(", "))
    }
}
