//! Chooses what a search starts from, and the way to find it.
//!
//! A lookup by whole keys takes over the conditions that it is made from: it tests each version that it
//! finds against the key that it asked for, and keys are equal exactly where Cypher's `=` holds.

use std::ops::Bound;

use yoredb_common::{Entity, Index, Name, Result};

use super::Planner;
use super::estimate::{LIST_LENGTH, Outlook, Start};
use super::expr::Column;
use super::operator::{Hop, Keys, NodeSource, Operator, RangeSeek, Stretch};
use super::pin::{Pin, Subject, Tie, pins};
use super::search::{Search, Vertex};
use crate::syntax::ast::Arrow;

/// A range with fewer members than this is never given up for a scan.
const LEAST_RANGE_LIMIT: u64 = 65_536;

enum Access<'a> {
    Id(&'a Pin),
    /// Equalities on the first properties of an index, and the conditions on the next.
    Index(&'a Index, Vec<&'a Pin>, Vec<&'a Pin>),
    Scan,
}

impl<'q> Planner<'q> {
    /// Binds a vertex that an id or a unique key names, which adds no row, and says whether there was one.
    pub(super) fn look_up_one(&mut self, search: &mut Search<'q>) -> Result<bool> {
        let (open, pins) = (search.open_vertices(), pins(search));
        self.spend(search.size() + open.len() * (1 + pins.len()))?;
        for vertex in open {
            let (access, _) = self.vertex_access(search, vertex, &pins);
            let is_single = |pin: &&Pin| pin.sought().is_some_and(|sought| !sought.any_of);
            if match &access {
                Access::Id(pin) => is_single(pin),
                Access::Index(index, key, next) => {
                    index.unique && next.is_empty() && key.iter().all(is_single)
                }
                Access::Scan => false,
            } {
                return self.find_vertex(search, vertex, access).map(|()| true);
            }
        }
        Ok(false)
    }

    /// Binds the vertex or edge from which the rest is cheapest to reach, and says whether any was unbound.
    pub(super) fn start(&mut self, search: &mut Search<'q>) -> Result<bool> {
        let (open, pins) = (search.open_vertices(), pins(search));
        self.spend((open.len() + search.edges.len()) * (1 + pins.len()) + search.size())?;
        let outlook = Outlook::new(self.environment.statistics, search);
        let vertices =
            open.into_iter().map(|vertex| (Start::Vertex(vertex), self.vertex_access(search, vertex, &pins)));
        let edges = search.edges.iter().enumerate().filter_map(|(place, edge)| {
            let ([kind], None) = (edge.pattern.kinds.as_slice(), edge.pattern.length) else { return None };
            Some((
                Start::Edge(place),
                self.index_access(Entity::Edge, std::slice::from_ref(kind), edge.column, &pins)?,
            ))
        });
        let costed = vertices.chain(edges).map(|(start, (access, found))| {
            (outlook.cost(start, found, matches!(access, Access::Scan)), start, access)
        });
        let Some((_, start, access)) = costed.min_by(|one, other| one.0.total_cmp(&other.0)) else {
            return Ok(false);
        };
        match (start, access) {
            (Start::Vertex(vertex), Access::Scan) if self.join(search, vertex)? => {}
            (Start::Vertex(vertex), access) => self.find_vertex(search, vertex, access)?,
            (Start::Edge(edge), Access::Index(index, key, next)) => {
                self.find_edge(search, edge, index, &key, &next)?
            }
            (Start::Edge(_), _) => unreachable!("only an index finds an edge"),
        }
        Ok(true)
    }

    /// The best way to a vertex, and how many it is thought to find.
    fn vertex_access<'a>(&self, search: &Search<'q>, vertex: usize, pins: &'a [Pin]) -> (Access<'a>, f64)
    where
        'q: 'a,
    {
        let (column, labels) = (search.vertices[vertex].variable.column, &search.vertices[vertex].labels);
        let ids = pins.iter().filter(|pin| pin.column == column && matches!(pin.subject, Subject::Id { .. }));
        let by_id = ids
            .filter_map(|pin| Some((Access::Id(pin), if pin.sought()?.any_of { LIST_LENGTH } else { 1.0 })));
        let lookups = by_id.chain(self.index_access(Entity::Vertex, labels, column, pins));
        let best = lookups.min_by(|one, other| one.1.total_cmp(&other.1));
        best.unwrap_or_else(|| (Access::Scan, self.counts().vertices(labels)))
    }

    /// The fewest keys among which an unbound vertex must have one.
    pub(super) fn keys_for(&mut self, search: &Search<'q>, vertex: usize) -> Result<Option<Keys>> {
        let (Vertex { variable, labels, .. }, pins) = (&search.vertices[vertex], pins(search));
        self.spend(search.size() + pins.len())?;
        Ok(match self.index_access(Entity::Vertex, labels, variable.column, &pins) {
            Some((Access::Index(index, key, next), _)) => Some(keys_of(index, &key, &next)),
            _ => None,
        })
    }

    fn index_access<'a>(
        &self,
        entity: Entity,
        names: &[Name],
        column: Column,
        pins: &'a [Pin],
    ) -> Option<(Access<'a>, f64)>
    where
        'q: 'a,
    {
        let on = |name: &Name| {
            let subject = Subject::Property(name.clone());
            pins.iter().filter(move |pin| pin.column == column && pin.subject == subject)
        };
        let equal =
            |name: &Name| on(name).filter_map(|pin| Some((pin.sought()?.any_of, pin))).min_by_key(|it| it.0);
        let usable = |index: &'q Index| {
            let (lists, key): (Vec<_>, Vec<_>) = index.properties.iter().map_while(equal).unzip();
            let lists = lists.into_iter().filter(|is_list| *is_list).count();
            let next: Vec<_> = index.properties.get(key.len()).into_iter().flat_map(on).collect();
            // An object is in the index only if it has all the properties, so the query must need them all.
            let is_covered = key.len() == index.properties.len()
                || (!next.is_empty()
                    && index.properties[key.len() + 1..].iter().all(|name| equal(name).is_some()));
            let found = self.counts().found(index, key.len(), next.len())
                * if lists == 0 { 1.0 } else { LIST_LENGTH };
            (is_covered && lists <= 1).then_some((Access::Index(index, key, next), found))
        };
        let indexes = self
            .environment
            .schema
            .ready()
            .filter(|index| index.entity == entity && names.contains(&index.label));
        indexes.filter_map(usable).min_by(|one, other| one.1.total_cmp(&other.1))
    }

    pub(super) fn scan_vertex(&mut self, search: &mut Search<'q>, vertex: usize) -> Result<()> {
        self.find_vertex(search, vertex, Access::Scan)
    }

    fn find_vertex(&mut self, search: &mut Search<'q>, chosen: usize, access: Access<'_>) -> Result<()> {
        let vertex = &mut search.vertices[chosen];
        let (into, name) = (vertex.variable.column, vertex.name);
        let sought = |pin: &Pin| pin.sought().expect("only equalities make a key").clone();
        let shown = |label: Option<&Name>| {
            format!("({name}{})", label.map(|label| format!(":{label}")).unwrap_or_default())
        };
        let (operator, label, mut used) = match access {
            Access::Id(pin) => {
                let source = NodeSource::Ids {
                    sought: sought(pin),
                    as_text: pin.subject == Subject::Id { as_text: true },
                };
                (Operator::Nodes { source, into }, None, vec![pin])
            }
            Access::Index(index, key, next) if next.is_empty() => {
                let source =
                    NodeSource::Seek { index: index.clone(), key: key.iter().copied().map(sought).collect() };
                (Operator::Nodes { source, into }, Some(index.label.clone()), key)
            }
            Access::Index(index, key, next) => {
                let details = shown(Some(&index.label));
                self.range_seek(index, &key, &next, into, details, |planner| {
                    planner.emit(Operator::Scan { label: Some(index.label.clone()), into }, "")
                })?;
                return self.vertex_bound(search, chosen);
            }
            Access::Scan => {
                let label = self.counts().rarest(&vertex.labels).cloned();
                (Operator::Scan { label: label.clone(), into }, label, Vec::new())
            }
        };
        vertex.labels.retain(|other| Some(other) != label.as_ref());
        let mut details = shown(label.as_ref());
        used.sort_unstable_by_key(|pin| pin.conjunct);
        for (removed, pin) in used.into_iter().enumerate() {
            details += if removed == 0 { " where " } else { " AND " };
            details += &search.conjuncts.remove(pin.conjunct - removed).text;
        }
        self.emit(operator, details)?;
        self.vertex_bound(search, chosen)
    }

    fn find_edge(
        &mut self,
        search: &mut Search<'q>,
        edge: usize,
        index: &Index,
        key: &[&Pin],
        next: &[&Pin],
    ) -> Result<()> {
        let (relationship, details) = (search.edges[edge].column, self.describe(search, &search.edges[edge]));
        self.range_seek(index, key, next, relationship, details, |planner| {
            let (from, to, kinds) = (planner.column(), planner.column(), vec![index.label.clone()]);
            let (arrow, unlike) = (Arrow::Forward, Vec::new());
            let hop = Hop {
                from,
                arrow,
                kinds,
                kind_test: None,
                relationship,
                is_bare: false,
                is_counted: false,
                to,
                to_is_bound: false,
                unlike,
                shortlists: Vec::new(),
            };
            planner.emit(Operator::Scan { label: None, into: from }, "")?;
            planner.emit(Operator::Expand(hop), "")
        })?;
        search.edges[edge].is_bound = true;
        self.now_bound(search, relationship)
    }

    fn range_seek(
        &mut self,
        index: &Index,
        key: &[&Pin],
        next: &[&Pin],
        into: Column,
        details: String,
        scan: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let entries = self.environment.statistics.indexes.get(&index.id).map_or(0, |counts| counts.entries);
        let seek = RangeSeek {
            keys: keys_of(index, key, next),
            into,
            limit: usize::try_from(LEAST_RANGE_LIMIT.max(entries / 4)).unwrap_or(usize::MAX),
            scan: self.nested(scan)?.0,
        };
        self.emit(Operator::RangeSeek(Box::new(seek)), details)
    }
}

fn keys_of(index: &Index, key: &[&Pin], next: &[&Pin]) -> Keys {
    let (mut lower, mut upper, mut prefix) = (Bound::Unbounded, Bound::Unbounded, None);
    let bound = |value: &super::Expr, is_included: bool| {
        if is_included { Bound::Included(value.clone()) } else { Bound::Excluded(value.clone()) }
    };
    for pin in next {
        match &pin.tie {
            Tie::Above(value, is_included) => lower = bound(value, *is_included),
            Tie::Below(value, is_included) => upper = bound(value, *is_included),
            Tie::Prefix(value) => prefix = Some(value.clone()),
            Tie::Equal(_) => unreachable!("an equality would be part of the key"),
        }
    }
    let stretch = match prefix {
        _ if next.is_empty() => Stretch::Nothing,
        Some(prefix) => Stretch::Prefix(prefix),
        None => Stretch::Between(lower, upper),
    };
    Keys {
        index: index.clone(),
        leading: key.iter().filter_map(|pin| pin.sought().cloned()).collect(),
        next: stretch,
    }
}
