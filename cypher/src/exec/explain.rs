//! `EXPLAIN` and `PROFILE`: a row for each operator, in the order in which rows pass through them.

use std::collections::BTreeSet;

use yoredb_common::{Entity, Index, ShardId, Value};

use super::profile::Profile;
use super::row::Row;
use super::{Context, lookup};
use crate::plan::operator::{Callee, NodeSource, Operator, Shortlist, Sought, Step, Write};
use crate::syntax::ast::Mode;

pub(crate) fn report_columns(mode: Mode) -> Vec<String> {
    let measured =
        ["rows", "requests", "historyRecords", "millis"].into_iter().filter(|_| mode == Mode::Profile);
    ["operator", "details", "shards"].into_iter().chain(measured).map(String::from).collect()
}

pub(super) fn describe(steps: &[Step], cx: &Context<'_>) -> Vec<Vec<Value>> {
    let mut rows = Vec::new();
    for step @ Step { operator, details, .. } in steps {
        let inner: Vec<_> = operator.pipelines().into_iter().flat_map(|steps| describe(steps, cx)).collect();
        let place = if matches!(operator, Operator::Delegate(_)) { " on the shards" } else { "" };
        let runs = match inner.len() {
            0 => String::new(),
            1 => format!("runs the next operator{place}"),
            count => format!("runs the next {count} operators{place}"),
        };
        let (shards, note) = reach(operator, cx);
        let (mut notes, mut figures) =
            (vec![details.clone(), note, runs], vec![shards.map_or(Value::Null, count)]);
        if let Some(profile) = &cx.profile {
            figures = measurements(step, profile, &mut notes);
        }
        notes.retain(|note| !note.is_empty());
        rows.push([name(operator).into(), notes.join("; ").into()].into_iter().chain(figures).collect());
        rows.extend(inner);
    }
    rows
}

fn count(count: impl TryInto<i64>) -> Value {
    Value::Integer(count.try_into().unwrap_or(i64::MAX))
}

/// The figures of a step, which are null if it did not run here, and a note on the shards that it asked.
fn measurements(step: &Step, profile: &Profile, notes: &mut Vec<String>) -> Vec<Value> {
    let Some(mut tally) = profile.of(step) else { return vec![Value::Null; 5] };
    let unlisted = match &step.operator {
        Operator::Delegate(delegate) => &delegate.remote[..],
        Operator::RangeSeek(seek) => &seek.scan,
        _ => &[],
    };
    unlisted.iter().filter_map(|step| profile.of(step)).for_each(|inner| tally.add_effort(inner.effort));
    if matches!(step.operator, Operator::RangeSeek(_)) && profile.of(&unlisted[0]).is_some() {
        notes.push("scanned instead".to_owned());
    }
    let effort = tally.effort;
    notes.extend((!effort.shards.is_empty()).then(|| format!("asked {}", listed(&effort.shards))));
    let millis = Value::Float(tally.time.as_micros() as f64 / 1000.0);
    vec![
        count(effort.shards.len()),
        count(tally.rows),
        count(effort.requests),
        count(effort.history_records),
        millis,
    ]
}

fn listed(shards: &BTreeSet<ShardId>) -> String {
    let list = shards.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    format!("{} {list}", if shards.len() == 1 { "shard" } else { "shards" })
}

fn name(operator: &Operator) -> &'static str {
    match operator {
        Operator::Time(..) => "Time",
        Operator::Narrow(..) => "NarrowTime",
        Operator::Bound { .. } => "Bound",
        Operator::Scan { label: None, .. } => "AllNodesScan",
        Operator::Scan { .. } => "LabelScan",
        Operator::Nodes { source: NodeSource::Seek { index, .. }, .. } if index.unique => "UniqueIndexSeek",
        Operator::Nodes { source: NodeSource::Seek { .. }, .. } => "IndexSeek",
        Operator::Nodes { source: NodeSource::Ids { .. }, .. } => "IdSeek",
        Operator::Nodes { .. } => "FetchNodes",
        Operator::Relationships { .. } => "FetchRelationships",
        Operator::Expand(hop) if hop.to_is_bound => "ExpandInto",
        Operator::Expand(hop) if hop.is_counted => "CountEdges",
        Operator::Expand(_) => "Expand",
        Operator::RangeSeek(seek) if seek.keys.index.entity == Entity::Edge => "RelationshipIndexSeek",
        Operator::RangeSeek(_) => "IndexRangeSeek",
        Operator::Traverse(_, trail) if trail.is_pruned => "PrunedVarLengthExpand",
        Operator::Traverse(..) => "VarLengthExpand",
        Operator::Shortest(plan) if plan.all => "AllShortestPaths",
        Operator::Shortest(_) => "ShortestPath",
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
        Operator::Apply(_) | Operator::Write(Write::Apply(_)) => "Apply",
        Operator::Fold(_) => "Reduce",
        Operator::Union(_) => "Union",
        Operator::Join(_) => "HashJoin",
        Operator::Import { .. } => "Import",
        Operator::Delegate(_) | Operator::Gather(_) => "OnShards",
        Operator::Call(call) if matches!(call.callee, Callee::Listing(..)) => "Show",
        Operator::Call(_) | Operator::Write(Write::Call(_)) => "ProcedureCall",
        Operator::Write(Write::Create { .. }) => "Create",
        Operator::Write(Write::Merge(_)) => "Merge",
        Operator::Write(Write::Set(_)) => "Set",
        Operator::Write(Write::Delete { .. }) => "Delete",
    }
}

/// How many shards an operator asks, if it reads the graph, and a note on which.
fn reach(operator: &Operator, cx: &Context<'_>) -> (Option<usize>, String) {
    let all = cx.graph.shard_count();
    match operator {
        Operator::Scan { .. } | Operator::Delegate(_) => (Some(all), String::new()),
        Operator::RangeSeek(seek) => (Some(all), format!("index {}", seek.keys.index.name)),
        Operator::Expand(hop) if !hop.shortlists.is_empty() => {
            let source = |shortlist: &Shortlist| match shortlist {
                Shortlist::Keyed { keys, top: None } => format!("index {}", keys.index.name),
                Shortlist::Keyed { keys, .. } => format!("index {} and the top", keys.index.name),
                Shortlist::Adjacent { .. } => "a later hop".to_owned(),
            };
            let sources: Vec<_> = hop.shortlists.iter().map(source).collect();
            (Some(all), format!("shortlisted by {}", sources.join(", ")))
        }
        Operator::Nodes { source: NodeSource::Reached { sieve: Some(_), .. }, .. } => {
            (Some(all), "filtered on the shards".to_owned())
        }
        Operator::Nodes { source: NodeSource::Seek { index, key }, .. } => {
            let (shards, which) = if index.unique { unique_reach(key, cx) } else { (all, String::new()) };
            let Index { name, .. } = index;
            (Some(shards), format!("index {name}{which}"))
        }
        Operator::Nodes { source: NodeSource::Ids { sought: Sought { any_of: false, .. }, .. }, .. } => {
            (Some(1), String::new())
        }
        Operator::Nodes { .. }
        | Operator::Relationships { .. }
        | Operator::Expand(_)
        | Operator::Shortest(_)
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
    match shards.len() {
        0 => {
            let most = if key.iter().any(|part| part.any_of) { cx.graph.shard_count() } else { 1 };
            (most, ", one shard for each key".to_owned())
        }
        count => (count, format!(", {}", listed(&shards))),
    }
}
