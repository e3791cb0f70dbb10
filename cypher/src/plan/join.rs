//! Hash joins, for a part of a pattern that only an equality ties to the rows at hand.

use yoredb_common::Result;

use super::Planner;
use super::expr::{Column, Expr, Kind};
use super::operator::{Join, Operator};
use super::search::{Conjunct, Edge, Search};
use crate::syntax::ast::Comparison;

/// The sides of an equality, if the first depends on `inner` alone, and the second on the rows at hand.
pub(super) fn equates<'c>(
    conjunct: &'c Conjunct,
    search: &Search<'_>,
    inner: &[Column],
) -> Option<(&'c Expr, &'c Expr)> {
    let Kind::Compare(left, rest) = &*conjunct.expr.kind else { return None };
    let [(Comparison::Equal, right)] = rest.as_slice() else { return None };
    [(left, right), (right, left)].into_iter().find(|(build, probe)| {
        let columns = build.columns();
        !columns.is_empty()
            && columns.iter().all(|column| inner.contains(column))
            && !probe.is_fixed()
            && search.can_evaluate(probe)
    })
}

impl<'q> Planner<'q> {
    /// Finds a vertex that would be scanned by a join instead, and says whether it could. The other side of
    /// the join is the vertex alone if the key is its own, and else all that is connected to it.
    pub(super) fn join(&mut self, search: &mut Search<'q>, vertex: usize) -> Result<bool> {
        if search.focus.is_some() {
            return Ok(false);
        }
        for (vertices, has_edges) in [(vec![vertex], false), (self.component(search, vertex)?, true)] {
            let is_inside = |edge: &Edge<'_>| has_edges && vertices.contains(&edge.left);
            let edges = search.edges.iter().filter(|edge| is_inside(edge));
            let mut columns: Vec<_> =
                edges.flat_map(|edge| [Some(edge.column), edge.interior]).flatten().collect();
            columns.extend(vertices.iter().map(|vertex| search.vertices[*vertex].variable.column));
            self.spend(search.size() * columns.len())?;
            let keyed = search
                .conjuncts
                .iter()
                .filter_map(|it| Some((equates(it, search, &columns)?, it.text.as_str())));
            let (keys, texts): (Vec<_>, Vec<_>) = keyed.unzip();
            if keys.is_empty() {
                continue;
            }
            let details = texts.join(" AND ");
            let (build_keys, probe_keys) =
                keys.into_iter().map(|(build, probe)| (build.clone(), probe.clone())).unzip();

            let is_own = |it: &mut Conjunct| it.columns.iter().all(|column| columns.contains(column));
            let own = search.conjuncts.extract_if(.., is_own).collect();
            let outer_conjuncts = std::mem::replace(&mut search.conjuncts, own);
            search.outside = search.edges.extract_if(.., |edge| !is_inside(edge)).collect();
            let unplaced = search.outside.len();
            search.outside.append(&mut search.placed);
            search.focus = Some(vertices);
            let (build, ()) = self.nested(|planner| match has_edges {
                true => planner.place_rest(search),
                false => planner.scan_vertex(search, vertex),
            })?;
            let earlier = search.outside.split_off(unplaced);
            let pairs =
                earlier.iter().flat_map(|outer| search.placed.iter().map(move |inner| (outer, inner)));
            let unlike = pairs
                .filter(|(outer, inner)| outer.may_coincide(inner))
                .map(|(outer, inner)| (outer.column, inner.column))
                .collect();
            search.placed.extend(earlier);
            (search.edges, search.conjuncts, search.focus) =
                (std::mem::take(&mut search.outside), outer_conjuncts, None);

            self.emit(Operator::Join(Join { build, build_keys, probe_keys, columns, unlike }), details)?;
            return self.test_ready(search).map(|()| true);
        }
        Ok(false)
    }

    /// The vertices that unplaced edges connect to `vertex`.
    fn component(&mut self, search: &Search<'q>, vertex: usize) -> Result<Vec<usize>> {
        let (mut vertices, mut next) = (vec![vertex], 0);
        while let Some(&current) = vertices.get(next) {
            self.spend(search.edges.len())?;
            for edge in search.edges.iter().filter(|edge| edge.left == current || edge.right == current) {
                let other = edge.left + edge.right - current;
                if !vertices.contains(&other) {
                    vertices.push(other);
                }
            }
            next += 1;
        }
        Ok(vertices)
    }
}
