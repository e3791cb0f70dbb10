//! Finds the last hops whose edges are only counted.
//!
//! Such a hop may give one row for all the edges of a vertex, with their number where the edge would be. The
//! counts after it become sums of that column.

use super::expr::{Expr, Kind};
use super::operator::{Aggregation, Hop, NodeSource, Operator, Step};
use super::types::Type;
use crate::function::Flow;
use crate::function::aggregate::Aggregate;
use crate::syntax::ast::Arrow;

pub(super) fn tally(steps: &mut [Step]) {
    steps.iter_mut().flat_map(|step| step.operator.pipelines_mut()).for_each(|inner| tally(inner));
    for place in 0..steps.len() {
        if counted_hop(&steps[place..]).is_some()
            && let [
                Step { operator: Operator::Expand(hop), .. },
                _,
                Step { operator: Operator::Aggregate { aggregates, .. }, .. },
                ..,
            ] = &mut steps[place..]
        {
            hop.is_counted = true;
            for aggregate in aggregates {
                aggregate.function = Aggregate::Sum;
                aggregate.arguments =
                    vec![Expr::new(Kind::Column(hop.relationship), Type::default(), aggregate.position)];
            }
        }
    }
}

/// The hop that the steps begin with, if it leads to a grouping that sees nothing of it but how many rows it gives.
pub(super) fn counted_hop(steps: &[Step]) -> Option<&Hop> {
    let [Operator::Expand(hop), Operator::Nodes { source, into }, Operator::Aggregate { keys, aggregates }] =
        steps.first_chunk()?.each_ref().map(|step| &step.operator)
    else {
        return None;
    };
    let counts_rows = |Aggregation { function, distinct, arguments, .. }: &Aggregation| {
        let is_the_edge = |argument: &Expr| argument.as_column() == Some(hop.relationship);
        *function == Aggregate::Count && !distinct && arguments.iter().all(is_the_edge)
    };
    let sees_the_hop = |kind: &Kind| match kind {
        Kind::Column(column) => [hop.relationship, hop.to].contains(column),
        Kind::Call(function, _) => matches!(function.flow, Flow::Random),
        kind => matches!(kind, Kind::Path(_)),
    };
    let is_plain = hop.arrow != Arrow::Either && !hop.to_is_bound && hop.kind_test.is_none();
    let ends_unread = *into == hop.to && matches!(source, NodeSource::Reached { needed: false, .. });
    let is_unseen = aggregates.iter().all(counts_rows) && !keys.iter().any(|key| key.has(sees_the_hop));
    (is_plain && ends_unread && is_unseen).then_some(hop)
}
