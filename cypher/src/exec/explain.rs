//! `EXPLAIN`: a row for each operator, in the order in which rows pass through them. It reads nothing.

use std::collections::BTreeSet;

use yoredb_common::{Index, Value};

use super::row::Row;
use super::{Context, lookup};
use crate::plan::operator::{NodeSource, Operator, Sought, Step, Write};

pub(crate) const EXPLAIN_COLUMNS: [&str; 3] = ["operator", "details", "shards"];

pub(super) fn describe(steps: &[Step], cx: &Context<'_>) -> Vec<Vec<Value>> {
    let mut rows = Vec::new();
    for Step { operator, details, .. } in steps {
        let inner: Vec<_> = pipelines(operator).into_iter().flat_map(|steps| describe(steps, cx)).collect();
        let (shards, note) = match inner.len() {
            0 => reach(operator, cx),
            1 => (None, "runs the next operator".to_owned()),
            count => (None, format!("runs the next {count} operators")),
        };
        let details = [details.as_str(), &note].into_iter().filter(|part| !part.is_empty());
        let shards = shards.map_or(Value::Null, |count| Value::Integer(count as i64));
        rows.push(vec![name(operator).into(), details.collect::<Vec<_>>().join("; ").into(), shards]);
        rows.extend(inner);
    }
    rows
}

fn pipelines(operator: &Operator) -> Vec<&[Step]> {
    match operator {
        Operator::Optional(steps) => vec![steps],
        Operator::Subquery(subquery) => vec![&subquery.steps],
        Operator::Union(branches) => branches.iter().map(Vec::as_slice).collect(),
        Operator::Write(Write::Merge(merge)) => vec![&merge.search],
        _ => Vec::new(),
    }
}

fn name(operator: &Operator) -> &'static str {
    match operator {
        Operator::Time(_) => "Time",
        Operator::Narrow(_) => "NarrowTime",
        Operator::Bound { .. } => "Bound",
        Operator::Scan { label: None, .. } => "AllNodesScan",
        Operator::Scan { .. } => "LabelScan",
        Operator::Nodes { source: NodeSource::Seek { index, .. }, .. } if index.unique => "UniqueIndexSeek",
        Operator::Nodes { source: NodeSource::Seek { .. }, .. } => "IndexSeek",
        Operator::Nodes { source: NodeSource::Ids(_), .. } => "IdSeek",
        Operator::Nodes { .. } => "FetchNodes",
        Operator::Relationships { .. } => "FetchRelationships",
        Operator::Expand(hop) if hop.to_is_bound => "ExpandInto",
        Operator::Expand(_) => "Expand",
        Operator::Traverse(..) => "VarLengthExpand",
        Operator::Ends { .. } => "RelationshipEnds",
        Operator::Filter(_) => "Filter",
        Operator::Extend(_) => "Compute",
        Operator::Project(_) => "Project",
        Operator::Unwind { .. } => "Unwind",
        Operator::Distinct => "Distinct",
        Operator::Aggregate { .. } => "Aggregate",
        Operator::Sort { top: Some(_), .. } => "Top",
        Operator::Sort { .. } => "Sort",
        Operator::Slice(_) => "Slice",
        Operator::Optional(_) => "Optional",
        Operator::Subquery(_) => "Subquery",
        Operator::Union(_) => "Union",
        Operator::Write(Write::Create(_)) => "Create",
        Operator::Write(Write::Merge(_)) => "Merge",
        Operator::Write(Write::Set(_)) => "Set",
        Operator::Write(Write::Delete { .. }) => "Delete",
    }
}

/// How many shards an operator asks, if it reads the graph, and a note on which.
fn reach(operator: &Operator, cx: &Context<'_>) -> (Option<usize>, String) {
    let all = cx.graph.shard_count();
    match operator {
        Operator::Scan { .. } => (Some(all), String::new()),
        Operator::Nodes { source: NodeSource::Seek { index, key }, .. } => {
            let (shards, which) = if index.unique { unique_reach(key, cx) } else { (all, String::new()) };
            let Index { name, .. } = index;
            (Some(shards), format!("index {name}{which}"))
        }
        Operator::Nodes { source: NodeSource::Ids(Sought { any_of: false, .. }), .. } => {
            (Some(1), String::new())
        }
        Operator::Nodes { .. }
        | Operator::Relationships { .. }
        | Operator::Expand(_)
        | Operator::Traverse(..) => {
            (Some(all), format!("up to {all} {}", if all == 1 { "shard" } else { "shards" }))
        }
        _ => (None, String::new()),
    }
}

fn unique_reach(key: &[Sought], cx: &Context<'_>) -> (usize, String) {
    let is_known = key.iter().all(|part| part.value.is_fixed());
    let keys = is_known.then(|| lookup::keys(key, &Row::default(), cx).ok()).flatten().unwrap_or_default();
    let shards: BTreeSet<_> = keys.iter().map(|key| cx.graph.shard_of(key)).collect();
    let list = shards.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match shards.len() {
        0 => {
            let most = if key.iter().any(|part| part.any_of) { cx.graph.shard_count() } else { 1 };
            (most, ", one shard for each key".to_owned())
        }
        1 => (1, format!(", shard {list}")),
        count => (count, format!(", shards {list}")),
    }
}
