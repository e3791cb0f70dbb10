//! Hands the steps that follow a scan to the shards, as far as each shard has all that they need.
//!
//! Filters go, and one hop along outgoing edges, since those live with their start. Where the scan starts its
//! pipeline, so do the partial forms of grouping, `DISTINCT` and `ORDER BY … LIMIT`. The steps stay in the
//! plan for the cases in which shards cannot help.

use yoredb_common::{Name, Position, Value};

use super::expr::{Column, Expr, Kind};
use super::fragment::Fragment;
use super::operator::{Aggregation, Delegate, Gather, Hop, NodeSource, Operator, Remote, Slice, Step};
use super::tally::counted_hop;
use super::types::Type;
use crate::function::aggregate::Aggregate;
use crate::syntax::ast::{Arithmetic, Arrow, Binary, Comparison, LabelTest};

/// How many steps a fragment takes at most.
const MOST_STEPS: usize = 16;

/// What shards can do of the steps that start with a scan.
struct Share {
    /// How many steps it stands for.
    length: usize,
    fragment: Remote,
    columns: Option<Vec<Column>>,
    hop: Option<(Column, Column)>,
    /// Combines the rows of all shards.
    merge: Vec<Operator>,
}

pub(super) fn push_down(steps: &mut Vec<Step>) {
    steps.iter_mut().flat_map(|step| step.operator.pipelines_mut()).for_each(push_down);
    for place in 1..steps.len() {
        if let [
            Step { operator: Operator::Nodes { source, into }, .. },
            Step { operator: Operator::Filter(tests), .. },
        ] = &mut steps[place - 1..=place]
            && let NodeSource::Reached { sieve, .. } = source
        {
            *sieve = sieve_of(*into, tests);
        }
    }
    let (mut rest, mut is_first) = (std::collections::VecDeque::from(std::mem::take(steps)), true);
    while let Some(first) = rest.front() {
        let (position, is_time) = (first.position, matches!(first.operator, Operator::Time(..)));
        match &*rest.make_contiguous() {
            all @ [Step { operator: Operator::Scan { label, into }, .. }, ..]
                if let Some(share) = share(all, label.as_ref(), *into, is_first) =>
            {
                let Share { length, fragment, columns, hop, merge } = share;
                let is_exhaustive =
                    matches!(merge.first(), Some(Operator::Aggregate { .. } | Operator::Sort { .. }));
                let is_one_count = length == 4
                    && matches!(merge.last(), Some(Operator::Project(values)) if values.len() == 1);
                let counted = counted_hop(&all[1..]).filter(|_| is_one_count && label.is_none());
                let counted_kinds = counted.map(|hop| hop.kinds.clone());
                let gather = Operator::Gather(Gather {
                    label: label.clone(),
                    fragment,
                    columns,
                    hop,
                    is_exhaustive,
                    counted_kinds,
                });
                let step = |operator| Step { operator, details: String::new(), position };
                let remote = [gather].into_iter().chain(merge).map(step).collect();
                steps.push(step(Operator::Delegate(Delegate {
                    remote,
                    local: rest.drain(..length).collect(),
                })));
            }
            _ => steps.extend(rest.pop_front()),
        }
        is_first &= is_time;
    }
}

/// Labels alone seldom drop much of what an edge leads to.
fn sieve_of(column: Column, tests: &[Expr]) -> Option<Remote> {
    let mut fragment = Fragment::scanning(column, None);
    let telling = tests.iter().filter(|test| !matches!(*test.kind, Kind::HasLabels(..)));
    (fragment.filter(telling) > 0).then(|| fragment.finish(&format!("RETURN c{column}")))
}

/// `is_first` says whether the scan gets one row only, so that a step that sees all rows may go too.
fn share(steps: &[Step], label: Option<&Name>, scanned: Column, is_first: bool) -> Option<Share> {
    let (mut fragment, mut hop, mut filtered) = (Fragment::scanning(scanned, label), None, None);
    for (place, Step { operator, .. }) in steps.iter().enumerate().skip(1).take(MOST_STEPS) {
        let whole = |(fragment, columns, merge), length| Share { length, fragment, columns, hop, merge };
        let goes_on = match operator {
            Operator::Filter(tests) => {
                let taken = fragment.filter(tests);
                // Later steps may need an edge that the fragment has left unnamed.
                if taken > 0 && hop.is_none_or(|(edge, _)| fragment.columns.contains(&edge)) {
                    let rows = fragment.clone().finish(&format!("RETURN {}", fragment.variables()));
                    let length = place + usize::from(taken == tests.len());
                    filtered = Some(whole((rows, Some(fragment.columns.clone()), Vec::new()), length));
                }
                taken == tests.len()
            }
            Operator::Expand(next) if hop.is_none() && stays_on_shard(next, scanned) => {
                follow(&mut fragment, next);
                hop = Some((next.relationship, next.to));
                true
            }
            Operator::Nodes { source: NodeSource::Reached { needed: false, .. }, .. } => hop.is_some(),
            Operator::Extend(values) => values.iter().all(|(column, value)| {
                let kept = fragment.variables();
                declare(&mut fragment, *column, value, |value| format!("WITH {kept}, {value}"))
            }),
            Operator::Unwind { list, into } => {
                declare(&mut fragment, *into, list, |list| format!("UNWIND {list}"))
            }
            _ if !is_first => false,
            Operator::Aggregate { keys, aggregates } => {
                return grouping(fragment, keys, aggregates)
                    .map(|parts| whole(parts, place + 1))
                    .or(filtered);
            }
            Operator::Project(values)
                if matches!(steps.get(place + 1), Some(Step { operator: Operator::Distinct, .. })) =>
            {
                return distinct(fragment, values).map(|parts| whole(parts, place + 2)).or(filtered);
            }
            Operator::Sort { keys, top: Some(slice) } => {
                return top(fragment, keys, slice).map(|parts| whole(parts, place + 1)).or(filtered);
            }
            _ => false,
        };
        if !goes_on {
            break;
        }
    }
    filtered
}

fn stays_on_shard(hop: &Hop, scanned: Column) -> bool {
    hop.from == scanned && hop.arrow == Arrow::Forward && !hop.to_is_bound && hop.unlike.is_empty()
}

fn follow(fragment: &mut Fragment, hop: &Hop) {
    let kinds = (!hop.kinds.is_empty())
        .then(|| LabelTest::OneOf(hop.kinds.iter().cloned().map(LabelTest::Has).collect()));
    let test = kinds.or(hop.kind_test.clone()).map(|test| format!(":{test}")).unwrap_or_default();
    let variable = if hop.is_bare { String::new() } else { format!("c{}", hop.relationship) };
    fragment.push(&format!("MATCH (c{})-[{variable}{test}]->()", hop.from));
    fragment.columns.extend((!hop.is_bare).then_some(hop.relationship));
}

/// Adds a clause that fills a column, and says whether it could.
fn declare(
    fragment: &mut Fragment,
    column: Column,
    value: &Expr,
    clause: impl FnOnce(String) -> String,
) -> bool {
    let Some(value) = fragment.write(value) else { return false };
    fragment.push(&format!("{} AS c{column}", clause(value)));
    fragment.columns.push(column);
    true
}

type Parts = (Remote, Option<Vec<Column>>, Vec<Operator>);

fn returning(items: &[String]) -> String {
    items.iter().enumerate().map(|(nth, item)| format!("{item} AS r{nth}")).collect::<Vec<_>>().join(", ")
}

fn distinct(mut fragment: Fragment, values: &[Expr]) -> Option<Parts> {
    let items = values.iter().map(|value| fragment.write(value)).collect::<Option<Vec<_>>>()?;
    (!items.is_empty()).then(|| {
        (fragment.finish(&format!("RETURN DISTINCT {}", returning(&items))), None, vec![Operator::Distinct])
    })
}

fn top(mut fragment: Fragment, keys: &[(Expr, bool)], slice: &Slice) -> Option<Parts> {
    let key =
        |(key, descends): &(Expr, bool)| Some(fragment.write(key)? + if *descends { " DESC" } else { "" });
    let order = keys.iter().map(key).collect::<Option<Vec<_>>>()?.join(", ");
    let counts = slice.skip.iter().chain(&slice.limit).map(|count| fragment.write(count));
    let count = counts.collect::<Option<Vec<_>>>()?.join(" + ");
    let (columns, ending) =
        (fragment.columns.clone(), format!("RETURN {} ORDER BY {order} LIMIT {count}", fragment.variables()));
    Some((
        fragment.finish(&ending),
        Some(columns),
        vec![Operator::Sort { keys: keys.to_vec(), top: Some(slice.clone()) }],
    ))
}

fn grouping(mut fragment: Fragment, keys: &[Expr], aggregates: &[Aggregation]) -> Option<Parts> {
    let position = aggregates.first()?.position;
    let read = |column| Expr::new(Kind::Column(column), Type::default(), position);
    let mut items = keys.iter().map(|key| fragment.write(key)).collect::<Option<Vec<_>>>()?;
    let (mut totals, mut results) = (Vec::new(), (0..keys.len()).map(read).collect::<Vec<_>>());
    for Aggregation { function, distinct, arguments, .. } in aggregates {
        let argument = arguments.first().map_or(Some("*".to_owned()), |argument| fragment.write(argument))?;
        let mut partial = |call: String, function| {
            items.push(call);
            totals.push(Aggregation {
                function,
                distinct: false,
                arguments: vec![read(items.len() - 1)],
                position,
            });
            read(items.len() - 1)
        };
        results.push(match function {
            Aggregate::Min => partial(format!("min({argument})"), Aggregate::Min),
            Aggregate::Max => partial(format!("max({argument})"), Aggregate::Max),
            _ if *distinct => return None,
            Aggregate::Count => partial(format!("count({argument})"), Aggregate::Sum),
            Aggregate::Sum => partial(format!("sum({argument})"), Aggregate::Sum),
            // Adding a float to a duration fails, which leaves an average of durations to the local steps.
            Aggregate::Avg => {
                let sum = partial(format!("sum({argument} + 0.0)"), Aggregate::Sum);
                mean(sum, partial(format!("count({argument})"), Aggregate::Sum), position)
            }
            _ => return None,
        });
    }
    let merge = vec![
        Operator::Aggregate { keys: results[..keys.len()].to_vec(), aggregates: totals },
        Operator::Project(results),
    ];
    Some((fragment.finish(&format!("RETURN {}", returning(&items))), None, merge))
}

fn mean(sum: Expr, count: Expr, position: Position) -> Expr {
    let plain = |kind| Expr::new(kind, Type::default(), position);
    let has_some = plain(Kind::Compare(
        count.clone(),
        vec![(Comparison::Greater, plain(Kind::Constant(Value::Integer(0))))],
    ));
    let quotient = plain(Kind::Chain(sum, vec![(Binary::Arithmetic(Arithmetic::Divide), position, count)]));
    plain(Kind::Case { subject: None, branches: vec![(has_some, quotient)], otherwise: None })
}
