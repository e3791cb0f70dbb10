//! Variable-length relationships and shortest paths, and the conditions that can guide their search.

use yoredb_common::{Result, Value};

use super::Planner;
use super::condition::Condition;
use super::expr::{Expr, Kind, PathColumns};
use super::operator::{Hop, ItemTest, Operator, Shortest, Trail};
use super::search::{Conjunct, Edge, Search};
use crate::syntax::ast::{self, Comparison, PathPattern, Quantifier};

/// What a condition says of every trail that can be part of a match.
enum Guide {
    /// Of the trail's own list of edges, which says all that the condition does.
    OwnEdges(ItemTest),
    Edges(ItemTest),
    Vertices(ItemTest),
    AtMost(usize),
}

impl<'q> Planner<'q> {
    /// The trail of a variable-length edge, and the places of the conjuncts that its search obeys.
    pub(super) fn trail(
        &mut self,
        search: &mut Search<'q>,
        edge: &Edge<'q>,
        reversed: bool,
    ) -> Result<(Trail, Vec<usize>)> {
        self.spend(search.size())?;
        let (least, most) = edge.pattern.length.expect("only a variable length makes a trail");
        let mut others = search.edges.iter().chain(&search.placed).chain(&search.outside);
        let is_alone = !others.any(|other| edge.may_coincide(other));
        let (edge_tests, vertex_tests, interior) = (Vec::new(), Vec::new(), edge.interior);
        let mut trail = Trail {
            least,
            most,
            edge_tests,
            vertex_tests,
            interior,
            reversed,
            is_anonymous: false,
            is_pruned: false,
        };
        let mut obeyed = Vec::new();
        for conjunct in std::mem::take(&mut search.conjuncts) {
            let guide = guide(&conjunct.expr, edge, search);
            obeyed.extend(
                guide.iter().filter(|it| !matches!(it, Guide::OwnEdges(_))).map(|_| search.conjuncts.len()),
            );
            match guide {
                Some(Guide::OwnEdges(test)) => {
                    trail.edge_tests.push(test);
                    continue;
                }
                Some(Guide::Edges(test)) => trail.edge_tests.push(test),
                Some(Guide::Vertices(test)) => trail.vertex_tests.push(test),
                Some(Guide::AtMost(most)) => trail.most = trail.most.min(most),
                None => {}
            }
            search.conjuncts.push(conjunct);
        }
        // An inline condition that reads the graph is tested after the search, and is no conjunct.
        let inline = edge.pattern.properties.iter().chain(&edge.pattern.filter);
        let is_tested = search.conjuncts.iter().any(|conjunct| conjunct.columns.contains(&edge.column))
            || inline.into_iter().any(super::subquery::reads_graph);
        trail.is_anonymous = is_alone && !edge.is_used && !is_tested;
        Ok((trail, obeyed))
    }

    /// Emits the shortest paths, each with the conditions on it: it is the shortest of those that meet them.
    pub(super) fn place_shortest(
        &mut self,
        search: &mut Search<'q>,
        patterns: &[(&'q PathPattern, &PathColumns)],
        late: &mut Vec<Condition<'q>>,
    ) -> Result<()> {
        for (nth, edge) in std::mem::take(&mut search.shortest).into_iter().enumerate() {
            let (pattern, layout) = patterns[nth];
            let hop = Hop { is_bare: false, unlike: Vec::new(), ..self.hop(search, &edge, false) };
            let (trail, obeyed) = self.trail(search, &edge, false)?;
            // No longer path could meet these where the shortest does not, so they are tested afterwards.
            let afterwards: Vec<Conjunct> =
                obeyed.into_iter().rev().map(|place| search.conjuncts.remove(place)).collect();

            self.spend(late.len() * patterns.len())?;
            let is_on = |condition: &Condition<'_>, pattern: &PathPattern| {
                let (edge, span) = (&pattern.hops[0].0, condition.expr.span);
                let mut names = pattern.variable.iter().chain(&edge.variable);
                (edge.span.start..edge.span.end).contains(&span.start)
                    || names.any(|it| self.mentions.is_within(&it.name, span))
            };
            let is_due = |it: &mut Condition<'_>| {
                is_on(it, pattern) && !patterns[nth + 1..].iter().any(|(later, _)| is_on(it, later))
            };
            let due: Vec<_> = late.extract_if(.., is_due).collect();
            let (steps, ()) = self.nested(|planner| {
                planner.now_bound(search, edge.column)?;
                planner.build_path(search, pattern, layout)?;
                due.into_iter().try_for_each(|condition| planner.test(condition))
            })?;
            let all = pattern.shortest == Some(ast::Shortest::All);
            let details = self.describe(search, &edge);
            self.emit(Operator::Shortest(Box::new(Shortest { hop, trail, all, steps })), details)?;
            search.conjuncts.extend(afterwards);
            self.test_ready(search)?;
        }
        Ok(())
    }
}

fn guide(condition: &Expr, edge: &Edge<'_>, search: &Search<'_>) -> Option<Guide> {
    let is_of_path = |expr: &Expr, name: &str| match &*expr.kind {
        Kind::Call(function, arguments) => {
            function.name == name && edge.path.is_some() && arguments[0].as_column() == edge.path
        }
        _ => false,
    };
    match &*condition.kind {
        Kind::Quantified {
            quantifier: quantifier @ (Quantifier::All | Quantifier::None),
            list,
            predicate,
        } if search.can_evaluate(predicate) => {
            let test = ItemTest { predicate: predicate.clone(), wanted: *quantifier == Quantifier::All };
            if list.as_column() == Some(edge.column) {
                Some(Guide::OwnEdges(test))
            } else if is_of_path(list, "relationships") {
                Some(Guide::Edges(test))
            } else {
                is_of_path(list, "nodes").then_some(Guide::Vertices(test))
            }
        }
        Kind::Compare(length, rest) if is_of_path(length, "length") => {
            let [(comparison, bound)] = rest.as_slice() else { return None };
            let Kind::Constant(Value::Integer(bound)) = *bound.kind else { return None };
            let bound = usize::try_from(bound).unwrap_or(0);
            match comparison {
                Comparison::Less => Some(Guide::AtMost(bound.saturating_sub(1))),
                Comparison::LessOrEqual => Some(Guide::AtMost(bound)),
                _ => None,
            }
        }
        _ => None,
    }
}
