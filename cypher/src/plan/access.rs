//! Chooses the vertex that a search starts from, and the way to find it.
//!
//! A lookup takes over the conditions that it is made from: it tests each version that it finds against
//! the key that it asked for, and keys are equal exactly where Cypher's `=` holds.

use yoredb_common::{Index, Name, Result};

use super::Planner;
use super::expr::{Column, Expr, Kind};
use super::operator::{NodeSource, Operator, Sought};
use super::search::Search;
use super::types::{Shape, Type};
use crate::function::ID;
use crate::syntax::ast::{Binary, Comparison};

/// A condition that fixes the id or a property of a vertex to values that can be computed now.
struct Pin {
    conjunct: usize,
    column: Column,
    /// None for the id.
    property: Option<Name>,
    sought: Sought,
}

enum Access<'a> {
    Id(&'a Pin),
    Seek(&'a Index, Vec<&'a Pin>),
    Scan,
}

impl<'q> Planner<'q> {
    /// Emits the step that finds one unbound vertex, and says which, unless all are bound.
    pub(super) fn start(&mut self, search: &mut Search<'q>) -> Result<Option<usize>> {
        let unbound: Vec<_> = (0..search.vertices.len()).filter(|vertex| !search.is_bound(*vertex)).collect();
        self.spend(search.vertices.len() + unbound.len() * search.size())?;
        let pins = pins(search);
        let candidates = unbound.into_iter().map(|vertex| (vertex, self.access(search, vertex, &pins)));
        let Some((chosen, access)) = candidates.min_by_key(|(vertex, access)| cost(search, *vertex, access))
        else {
            return Ok(None);
        };

        let vertex = &mut search.vertices[chosen];
        let into = vertex.variable.column;
        let (operator, label, mut used) = match access {
            Access::Id(pin) => {
                (Operator::Nodes { source: NodeSource::Ids(pin.sought.clone()), into }, None, vec![pin])
            }
            Access::Seek(index, pins) => {
                let key = pins.iter().map(|pin| pin.sought.clone()).collect();
                let source = NodeSource::Seek { index: index.clone(), key };
                (Operator::Nodes { source, into }, Some(index.label.clone()), pins)
            }
            Access::Scan => {
                let label = vertex.labels.first().cloned();
                (Operator::Scan { label: label.clone(), into }, label, Vec::new())
            }
        };
        vertex.labels.retain(|other| Some(other) != label.as_ref());
        let mut details =
            format!("({}{})", vertex.name, label.map(|label| format!(":{label}")).unwrap_or_default());
        used.sort_unstable_by_key(|pin| pin.conjunct);
        for (removed, pin) in used.into_iter().enumerate() {
            details += if removed == 0 { " where " } else { " AND " };
            details += &search.conjuncts.remove(pin.conjunct - removed).text;
        }
        self.emit(operator, details)?;
        Ok(Some(chosen))
    }

    fn access<'a>(&self, search: &Search<'q>, vertex: usize, pins: &'a [Pin]) -> Access<'a>
    where
        'q: 'a,
    {
        let column = search.vertices[vertex].variable.column;
        let pin = |property: Option<&Name>| {
            let fitting = pins.iter().filter(|pin| pin.column == column && pin.property.as_ref() == property);
            fitting.min_by_key(|pin| pin.sought.any_of)
        };
        let seek = |index: &&'q Index| {
            let key: Vec<_> = index.properties.iter().map(|name| pin(Some(name))).collect::<Option<_>>()?;
            (key.iter().filter(|pin| pin.sought.any_of).count() <= 1).then_some(Access::Seek(index, key))
        };
        let labelled = self.indexes.iter().filter(|index| {
            index.entity == yoredb_common::Entity::Vertex
                && search.vertices[vertex].labels.contains(&index.label)
        });
        let lookups = pin(None).map(Access::Id).into_iter().chain(labelled.filter_map(seek));
        lookups.min_by_key(|access| cost(search, vertex, access)).unwrap_or(Access::Scan)
    }
}

/// The kind of access first, then what tends to leave fewer rows.
fn cost(search: &Search<'_>, vertex: usize, access: &Access<'_>) -> (u8, bool, isize) {
    match access {
        Access::Id(pin) => (0, pin.sought.any_of, 0),
        Access::Seek(index, key) => (
            if index.unique { 1 } else { 2 },
            key.iter().any(|pin| pin.sought.any_of),
            -key.len().cast_signed(),
        ),
        Access::Scan => {
            (if search.vertices[vertex].labels.is_empty() { 4 } else { 3 }, !search.is_filtered(vertex), 0)
        }
    }
}

fn pins(search: &Search<'_>) -> Vec<Pin> {
    let mut pins = Vec::new();
    for (conjunct, condition) in search.conjuncts.iter().enumerate() {
        let mut consider = |subject: &Expr, value: &Expr, any_of| {
            if let Some((column, property, value)) = pinned(subject, value, any_of)
                && search.unbound.contains(&column)
                && search.can_evaluate(&value)
            {
                pins.push(Pin { conjunct, column, property, sought: Sought { value, any_of } });
            }
        };
        match &*condition.expr.kind {
            Kind::Compare(left, rest) => {
                if let [(Comparison::Equal, right)] = rest.as_slice() {
                    consider(left, right, false);
                    consider(right, left, false);
                }
            }
            Kind::Chain(left, rest) => {
                if let [(Binary::In, _, list)] = rest.as_slice() {
                    consider(left, list, true);
                }
            }
            _ => {}
        }
    }
    pins
}

/// Recognizes `n.property`, `id(n)`, and `n` compared with another vertex.
fn pinned(subject: &Expr, value: &Expr, any_of: bool) -> Option<(Column, Option<Name>, Expr)> {
    match &*subject.kind {
        Kind::Property(of, name) => Some((of.as_column()?, Some(name.clone()), value.clone())),
        Kind::Call(function, of) if function.name == ID.name => {
            Some((of[0].as_column()?, None, value.clone()))
        }
        Kind::Column(column) if !any_of && value.ty.shape == Shape::Node => Some((
            *column,
            None,
            Expr::new(Kind::Call(&ID, vec![value.clone()]), Type::default(), value.position),
        )),
        _ => None,
    }
}
