//! Finds ways to tell from its id alone that a vertex which a hop reaches is of no use.
//!
//! Reading a vertex costs many times what listing its id does. Whether a list is short enough to pay shows only
//! when the query runs, so the plan is the same with them as without.

use yoredb_common::{Name, Result};

use super::Planner;
use super::expr::{Column, Expr, Kind};
use super::operator::{End, Keys, Operator, Shortlist, Step, Stretch};
use super::search::{Edge, Search};

impl<'q> Planner<'q> {
    /// For a vertex that the edge which is being placed leads to.
    pub(super) fn shortlists(&mut self, search: &Search<'q>, vertex: usize) -> Result<Vec<Shortlist>> {
        let adjacent = |edge: &Edge<'q>| {
            let (other, arrow) = match [edge.left, edge.right] {
                _ if edge.is_bound || edge.pattern.length.is_some() => return None,
                [left, right] if right == vertex => (left, edge.pattern.arrow),
                [left, right] if left == vertex => (right, edge.pattern.arrow.reversed()),
                _ => return None,
            };
            let to = search.vertices[other].variable.column;
            search.is_bound(other).then(|| Shortlist::Adjacent {
                to,
                arrow,
                kinds: edge.pattern.kinds.clone(),
            })
        };
        let keyed = self.keys_for(search, vertex)?.map(|keys| Shortlist::Keyed { keys, top: None });
        Ok(search.edges.iter().find_map(adjacent).into_iter().chain(keyed).collect())
    }
}

/// Marks the shortlists that `ORDER BY … LIMIT` can cut down while it runs.
pub(super) fn tie_to_tops(steps: &mut [Step]) {
    // What the top that these steps lead to goes by first.
    let mut first: Option<(Expr, End)> = None;
    for Step { operator, .. } in steps.iter_mut().rev() {
        operator.pipelines_mut().into_iter().for_each(|inner| tie_to_tops(inner));
        match (operator, &mut first) {
            (Operator::Sort { keys, top: Some(_) }, _) => {
                first = keys
                    .first()
                    .map(|(key, descends)| (key.clone(), if *descends { End::High } else { End::Low }));
            }
            (Operator::Extend(values), Some((key, _))) => {
                if let Some((_, value)) = values.iter().find(|(column, _)| Some(*column) == key.as_column()) {
                    *key = value.clone();
                }
            }
            (Operator::Expand(hop), Some((key, end))) => {
                for shortlist in &mut hop.shortlists {
                    if let Shortlist::Keyed { keys, top } = shortlist
                        && bounded_property(keys).is_some_and(|name| is_property(key, hop.to, name))
                    {
                        *top = Some(*end);
                    }
                }
            }
            (Operator::Filter(_) | Operator::Nodes { .. }, _) => {}
            _ => first = None,
        }
    }
}

/// The property that has the same bounds in every row. All values within them are of one type, and so the index
/// has them in the order in which they sort. Without a bound a vertex could lack it, and sort as null.
fn bounded_property(keys: &Keys) -> Option<&Name> {
    use std::ops::Bound::{Excluded, Included};
    let Stretch::Between(lower, upper) = &keys.next else { return None };
    let bounds = [lower, upper].into_iter().filter_map(|bound| match bound {
        Included(value) | Excluded(value) => Some(value),
        _ => None,
    });
    let mut values = bounds.chain(keys.leading.iter().map(|part| &part.value));
    values.all(Expr::is_fixed).then(|| &keys.index.properties[keys.leading.len()])
}

fn is_property(expr: &Expr, column: Column, name: &Name) -> bool {
    matches!(&*expr.kind, Kind::Property(of, own) if of.as_column() == Some(column) && own == name)
}
