//! Finds the variable-length expansions whose duplicates nothing counts.
//!
//! There are far more trails than vertices. Under `DISTINCT` and in `EXISTS`, an expansion that leaves
//! nothing but its far end need only say which vertices it reaches.

use super::operator::{Aggregation, Operator, Step, Subquery, Summary};
use crate::function::aggregate::Aggregate;

/// `duplicates_count` says whether they do in the rows that leave the pipeline.
pub(super) fn prune(steps: &mut [Step], mut duplicates_count: bool) {
    for Step { operator, .. } in steps.iter_mut().rev() {
        let inside = match operator {
            Operator::Optional(_) | Operator::Apply(_) | Operator::Union(_) | Operator::Join(_) => {
                duplicates_count
            }
            Operator::Subquery(Subquery { summary, .. }) => !matches!(summary, Summary::Exists),
            _ => true,
        };
        operator.pipelines_mut().into_iter().for_each(|inner| prune(inner, inside));
        match operator {
            Operator::Distinct => duplicates_count = false,
            Operator::Aggregate { aggregates, .. } => {
                duplicates_count = aggregates.iter().any(counts_duplicates)
            }
            Operator::Slice(_) | Operator::Write(_) => duplicates_count = true,
            // With two or more hops at the least, the shortest way to a vertex says too little.
            Operator::Traverse(_, trail) => {
                trail.is_pruned = !duplicates_count && trail.is_anonymous && trail.least <= 1
            }
            _ => {}
        }
    }
}

fn counts_duplicates(aggregation: &Aggregation) -> bool {
    !aggregation.distinct && !matches!(aggregation.function, Aggregate::Min | Aggregate::Max)
}
