//! Expressions that read the graph.
//!
//! Evaluating an expression never waits for a shard. So each part that would is computed beforehand, for
//! a whole batch, by a step of its own, and the expression reads the column that the step fills.

use std::slice;

use yoredb_common::{Position, Result};

use super::expr::Expr;
use super::operator::{NodeSource, Operator, Step, Subquery, Summary};
use super::query::Nesting;
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable};
use crate::syntax::ast::{self, ExprKind, Identifier, PathPattern, SubqueryKind};
use crate::syntax::syntax_error;

/// Whether binding `expr` emits steps.
pub(super) fn reads_graph(expr: &ast::Expr) -> bool {
    expr.any(&|kind| match kind {
        ExprKind::Pattern(_) | ExprKind::PatternComprehension(..) | ExprKind::Subquery(..) => true,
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
                ExprKind::Subquery(kind, query) => match (kind, planner.query(query)?.as_slice()) {
                    (SubqueryKind::Exists, _) => Ok(Summary::Exists),
                    (SubqueryKind::Count, _) => Ok(Summary::Count),
                    (SubqueryKind::Collect, [(_, ty)]) => {
                        Ok(Summary::Collect(Variable { column: 0, ty: *ty }.read(expr.span.position)))
                    }
                    _ => Err(syntax_error(
                        "COLLECT { } must end with a RETURN of one column.",
                        expr.span.position,
                    )),
                },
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
    pub(super) fn subquery(
        &mut self,
        details: &str,
        position: Position,
        build: impl FnOnce(&mut Self) -> Result<Summary>,
    ) -> Result<Expr> {
        let (steps, summary) = self.enclosed(Nesting::Expression, self.scope.clone(), build)?;
        let ty = match &summary {
            Summary::Collect(item) => item.ty.shaped(Shape::List),
            Summary::Exists => Type::plain(Shape::Boolean),
            Summary::Count => Type::plain(Shape::Number),
        };
        let result = Variable { column: self.column(), ty };
        let row_by_row = steps.iter().any(|step| needs_single_row(step, &summary));
        self.emit(Operator::Subquery(Subquery { steps, summary, into: result.column, row_by_row }), details)?;
        Ok(result.read(position))
    }
}

fn needs_single_row(step: &Step, summary: &Summary) -> bool {
    match step.operator {
        // These can give one row a vast number of matches, of which the first settles the matter.
        Operator::Scan { .. } | Operator::Traverse(..) | Operator::Unwind { .. } => {
            matches!(summary, Summary::Exists)
        }
        ref other => other.mixes_rows(),
    }
}
