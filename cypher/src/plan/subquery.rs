//! Expressions that read the graph.
//!
//! Evaluating an expression never waits for a shard. So each part that would is computed beforehand, for
//! a whole batch, by a step of its own, and the expression reads the column that the step fills. A
//! comprehension whose body has such a part becomes a pipeline that unwinds its list.

use std::slice;

use yoredb_common::{Position, Result, Value};

use super::bind::mentions;
use super::expr::{Expr, Kind};
use super::operator::{NodeSource, Operator, Step, Subquery, Summary};
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable};
use crate::syntax::ast::{self, ExprKind, Identifier, PathPattern, Unary};
use crate::syntax::syntax_error;

/// Whether binding `expr` emits steps.
pub(super) fn reads_graph(expr: &ast::Expr) -> bool {
    expr.any(&|kind| match kind {
        ExprKind::Pattern(_)
        | ExprKind::PatternComprehension(..)
        | ExprKind::Exists(_)
        | ExprKind::Count(_) => true,
        ExprKind::Call { name, .. } => name == "startnode" || name == "endnode",
        _ => false,
    })
}

impl<'q> Planner<'q> {
    pub(super) fn subquery_expression(&mut self, expr: &'q ast::Expr) -> Result<Expr> {
        self.subquery(self.source(expr.span), expr.span.position, |planner| {
            planner.grouped.clear();
            match &*expr.kind {
                ExprKind::Pattern(pattern) => {
                    planner.check_declares_nothing(pattern)?;
                    planner.search(slice::from_ref(pattern), None, false).map(|_| Summary::Exists)
                }
                ExprKind::PatternComprehension(clause, result) => {
                    planner.search(&clause.patterns, clause.filter.as_ref(), false)?;
                    planner.bind(result).map(Summary::Collect)
                }
                ExprKind::Exists(clauses) => planner.clauses(clauses).map(|_| Summary::Exists),
                ExprKind::Count(clauses) => planner.clauses(clauses).map(|_| Summary::Count),
                _ => unreachable!("`bind` takes the other expressions"),
            }
        })
    }

    fn check_declares_nothing(&self, pattern: &PathPattern) -> Result<()> {
        let edges = pattern.hops.iter().map(|(edge, _)| &edge.variable);
        let mut named = pattern.nodes().map(|node| &node.variable).chain(edges).flatten();
        match named.find(|identifier| !self.scope.contains_key(&identifier.name)) {
            Some(Identifier { name, span }) => Err(syntax_error(
                format!(
                    "the variable `{name}` is not defined. To declare it in a predicate, use EXISTS {{ }}."
                ),
                span.position,
            )),
            None => Ok(()),
        }
    }

    /// `[variable IN list WHERE filter | result]`, with a row for each item.
    pub(super) fn comprehension_by_rows(
        &mut self,
        variable: &Identifier,
        list: Expr,
        filter: Option<&'q ast::Expr>,
        result: Option<&'q ast::Expr>,
    ) -> Result<Expr> {
        let (position, ty) = (list.position, list.ty);
        // Unlike UNWIND, a comprehension refuses what is not a list.
        let checked = Expr::new(Kind::Comprehension { list, filter: None, result: None }, ty, position);
        let items = Variable { column: self.column(), ty };
        let details = format!("the list of {}", variable.name);
        self.emit(Operator::Extend(vec![(items.column, checked)]), &details)?;

        let collected = self.subquery(&format!("each item in {details}"), position, |planner| {
            let item = Variable { column: planner.column(), ty: ty.shaped(Shape::Unknown) };
            planner.scope.insert(variable.name.clone(), item);
            planner.grouped.retain(|(expr, _)| !mentions(expr, &variable.name));
            planner.emit(Operator::Unwind { list: items.read(position), into: item.column }, details)?;
            if let Some(filter) = filter {
                planner.filter(filter)?;
            }
            Ok(Summary::Collect(planner.bind_optional(result)?.unwrap_or_else(|| item.read(position))))
        })?;

        let plain = |kind| Expr::new(kind, Type::default(), position);
        let if_null =
            (plain(Kind::Unary(Unary::IsNull, items.read(position))), plain(Kind::Constant(Value::Null)));
        let ty = collected.ty;
        Ok(Expr::new(
            Kind::Case { subject: None, branches: vec![if_null], otherwise: Some(collected) },
            ty,
            position,
        ))
    }

    /// `startNode` or `endNode`.
    pub(super) fn end_node(&mut self, relationship: Expr, start: bool) -> Result<Expr> {
        let (position, origin) = (relationship.position, relationship.ty.origin);
        let ty = Type::bound(Shape::Node, if origin == self.time.origin { origin } else { Origin::Several });
        let node = Variable { column: self.column(), ty };
        let details = if start { "the start of a relationship" } else { "the end of a relationship" };
        self.emit(
            Operator::Nodes { source: NodeSource::End { relationship, start }, into: node.column },
            details,
        )?;
        Ok(node.read(position))
    }

    /// Emits a pipeline that sees the variables in scope, and leaves nothing behind but its summary.
    fn subquery(
        &mut self,
        details: &str,
        position: Position,
        build: impl FnOnce(&mut Self) -> Result<Summary>,
    ) -> Result<Expr> {
        self.spend(10 * (self.scope.len() + self.grouped.len()))?;
        let outer = (self.scope.clone(), self.grouped.clone(), self.time.clone(), self.width, self.clause);
        let imported = self.imported.replace(self.scope.keys().cloned().collect());
        let writable = std::mem::take(&mut self.writable);
        let (steps, summary) = self.nested(build)?;
        (self.scope, self.grouped, self.time, self.width, self.clause) = outer;
        (self.imported, self.writable) = (imported, writable);

        let ty = match &summary {
            Summary::Collect(item) => item.ty.shaped(Shape::List),
            Summary::Exists | Summary::Count => Type::plain(Shape::Other),
        };
        let result = Variable { column: self.column(), ty };
        let row_by_row = steps.iter().any(|step| needs_single_row(step, &summary));
        self.emit(Operator::Subquery(Subquery { steps, summary, into: result.column, row_by_row }), details)?;
        Ok(result.read(position))
    }
}

fn needs_single_row(step: &Step, summary: &Summary) -> bool {
    match step.operator {
        // These would mix the rows of a batch.
        Operator::Aggregate { .. } | Operator::Distinct | Operator::Sort { .. } | Operator::Slice(_) => true,
        // These can give one row a vast number of matches, of which the first settles the matter.
        Operator::Scan { .. } | Operator::Traverse(..) | Operator::Unwind { .. } => {
            matches!(summary, Summary::Exists)
        }
        _ => false,
    }
}
