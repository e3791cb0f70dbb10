//! `CREATE`, `MERGE`, `SET`, `REMOVE` and `DELETE`.
//!
//! `CREATE` and `MERGE` work in the present whatever clause holds: a vertex that they attach an edge to is
//! first looked up there, while its variable goes on standing for the version that it was bound to.

use std::slice;

use yoredb_common::{Entity, Index, Name, Result};

use super::expr::{Column, Expr, HopColumns, Kind, PathColumns};
use super::operator::{Change, Changes, Created, Creation, Edit, Merge, NodeSource, Operator, Write};
use super::subquery::reads_graph;
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable, already_declared, check};
use crate::syntax::ast::{
    self, Arrow, ExprKind, NodePattern, PathPattern, RelationshipPattern, SetItem, Span, TimeClause,
};
use crate::syntax::{syntax_error, unsupported};

impl<'q> Planner<'q> {
    pub(super) fn emit_write(&mut self, write: Write, clause: Span) -> Result<()> {
        self.write_count += 1;
        self.emit(Operator::Write(write), self.source(clause))
    }

    /// The column that holds a variable's vertex as it is in the present.
    pub(super) fn writable(&mut self, variable: Variable, name: &str) -> Result<Column> {
        if variable.ty.origin == Origin::Present {
            return Ok(variable.column);
        }
        if let Some(column) = self.writable.get(&variable.column) {
            return Ok(*column);
        }
        let (source, into) = (NodeSource::Writable(variable.column), self.column());
        self.writable.insert(variable.column, into);
        self.emit(
            Operator::Nodes { source, into },
            format!("{name} in the present, if it was bound in the past"),
        )?;
        Ok(into)
    }

    /// The column of a vertex that a pattern to be written only refers to.
    fn endpoint(&mut self, node: &NodePattern, pattern: &PathPattern) -> Result<Option<Column>> {
        let existing = self.existing(node.variable.as_ref(), Shape::Node)?;
        let Some((variable, identifier)) = existing.zip(node.variable.as_ref()) else { return Ok(None) };
        if pattern.hops.is_empty() || !node.labels.is_empty() || node.properties.is_some() {
            return Err(already_declared(identifier));
        }
        self.writable(variable, &identifier.name).map(Some)
    }

    pub(super) fn create(
        &mut self,
        patterns: &'q [PathPattern],
        valid: Option<&'q TimeClause>,
        clause: Span,
    ) -> Result<()> {
        self.enter_validity(valid)?;
        let (mut creations, older) = (Vec::new(), self.width);
        for pattern in patterns {
            refuse_tests(pattern)?;
            let first = self.create_node(&pattern.first, pattern, older, &mut creations)?;
            let mut layout = PathColumns { first, hops: Vec::new() };
            for (edge, node) in &pattern.hops {
                if edge.arrow == Arrow::Either {
                    return Err(syntax_error(
                        "a relationship to create needs a direction.",
                        edge.span.position,
                    ));
                }
                let left = layout.hops.last().map_or(first, |hop| hop.node);
                let node = self.create_node(node, pattern, older, &mut creations)?;
                let (what, properties) =
                    (new_edge(edge, left, node)?, self.written(edge.properties.as_ref(), older)?);
                let ty = Type::bound(Shape::Relationship, Origin::Present);
                let into = self.declare_optional(edge.variable.as_ref(), ty)?.column;
                creations.push(Creation { what, properties, into });
                layout.hops.push(HopColumns { relationship: into, interior: None, node });
            }
            if let Some(name) = &pattern.variable {
                creations.push(new_path(
                    layout,
                    self.declare(name, Type::bound(Shape::Path, Origin::Present))?,
                    clause,
                ));
            }
        }
        self.emit_write(Write::Create { creations, is_timed: valid.is_some() }, clause)
    }

    fn create_node(
        &mut self,
        node: &'q NodePattern,
        pattern: &PathPattern,
        older: usize,
        creations: &mut Vec<Creation>,
    ) -> Result<Column> {
        if let Some(column) = self.endpoint(node, pattern)? {
            return Ok(column);
        }
        let properties = self.written(node.properties.as_ref(), older)?;
        let into =
            self.declare_optional(node.variable.as_ref(), Type::bound(Shape::Node, Origin::Present))?.column;
        creations.push(Creation { what: Created::Node(node.labels.clone()), properties, into });
        Ok(into)
    }

    /// Binds the properties of something to create. The parts that read the graph are computed before the
    /// clause, when only the `older` columns are filled.
    fn written(&mut self, properties: Option<&'q ast::Expr>, older: usize) -> Result<Option<Expr>> {
        for value in properties.into_iter().flat_map(values_that_read) {
            self.spend(self.scope.len())?;
            let mut newer = self.scope.iter().filter(|(_, variable)| variable.column >= older);
            if let Some((name, _)) = newer.find(|(name, _)| self.mentions.is_within(name, value.span)) {
                let feature = format!("reading the graph through `{name}` in the CREATE that makes it");
                return Err(unsupported(&feature, value.span.position));
            }
        }
        self.bind_optional(properties)
    }

    pub(super) fn merge(&mut self, merge: &'q ast::Merge, clause: Span) -> Result<()> {
        let pattern = &merge.pattern;
        let edge_maps = pattern.hops.iter().map(|(edge, _)| &edge.properties);
        let maps: Vec<_> = pattern.nodes().map(|node| &node.properties).chain(edge_maps).flatten().collect();
        refuse_tests(pattern)?;
        self.enter_validity(merge.valid.as_ref())?;
        // The search and the creation must agree on these.
        for value in maps.iter().flat_map(|map| values_that_read(map)) {
            let bound = self.bind(value)?;
            let variable = self.computed(bound, self.source(value.span))?;
            self.grouped.push((value, variable));
        }
        let mut present = Vec::new();
        for node in pattern.nodes() {
            present.extend(self.endpoint(node, pattern)?);
        }

        let outer = std::mem::replace(&mut self.time.origin, Origin::Present);
        let (search, mut layouts) =
            self.nested(|planner| planner.search(slice::from_ref(pattern), None, true))?;
        self.time.origin = outer;
        let create = self.merge_creations(pattern, layouts.remove(0), present.clone(), clause)?;
        self.grouped.clear();

        let keys = maps
            .iter()
            .flat_map(|map| if let ExprKind::Map(entries) = &*map.kind { &entries[..] } else { &[] });
        let properties: Vec<_> = keys.map(|(name, _)| Name::from(name.as_str())).collect();
        let is_given =
            |index: &&Index| index.unique && index.properties.iter().all(|name| properties.contains(name));
        let mut keys = self.environment.schema.ready().filter(is_given);
        let key = match create.iter().filter(|it| !matches!(it.what, Created::Path(_))).collect::<Vec<_>>()[..]
        {
            [Creation { what: Created::Node(labels), .. }] => {
                keys.find(|index| index.entity == Entity::Vertex && labels.contains(&index.label)).cloned()
            }
            _ => None,
        };
        let merge = Merge {
            search,
            is_timed: merge.valid.is_some(),
            endpoints: present,
            key,
            create,
            on_create: self.merge_changes(&merge.on_create)?,
            on_match: self.merge_changes(&merge.on_match)?,
            labels: pattern.nodes().flat_map(|node| node.labels.iter().cloned()).collect(),
            properties,
        };
        self.emit_write(Write::Merge(Box::new(merge)), clause)
    }

    /// What makes the pattern, but for the vertices in `present`, in the columns that its search fills.
    fn merge_creations(
        &mut self,
        pattern: &'q PathPattern,
        layout: PathColumns,
        mut present: Vec<Column>,
        clause: Span,
    ) -> Result<Vec<Creation>> {
        let mut creations = Vec::new();
        let nodes: Vec<_> =
            [layout.first].into_iter().chain(layout.hops.iter().map(|hop| hop.node)).collect();
        let given = present.len();
        for (node, &into) in pattern.nodes().zip(&nodes) {
            if !present.contains(&into) {
                let properties = self.bind_optional(node.properties.as_ref())?;
                creations.push(Creation { what: Created::Node(node.labels.clone()), properties, into });
                present.push(into);
            } else if present[given..].contains(&into) {
                self.endpoint(node, pattern)?;
            }
        }
        for (((edge, _), hop), &left) in pattern.hops.iter().zip(&layout.hops).zip(&nodes) {
            let (what, properties) =
                (new_edge(edge, left, hop.node)?, self.bind_optional(edge.properties.as_ref())?);
            creations.push(Creation { what, properties, into: hop.relationship });
        }
        creations
            .extend(pattern.variable.as_ref().map(|path| new_path(layout, self.scope[&path.name], clause)));
        Ok(creations)
    }

    fn merge_changes(&mut self, items: &'q [SetItem]) -> Result<Changes> {
        let (steps, items) =
            self.nested(|planner| items.iter().map(|item| planner.change(item)).collect())?;
        Ok(Changes { steps, items })
    }

    pub(super) fn set(&mut self, items: &'q [SetItem], clause: Span) -> Result<()> {
        self.check_writable_time()?;
        let changes = items.iter().map(|item| self.change(item)).collect::<Result<_>>()?;
        self.emit_write(Write::Set(changes), clause)
    }

    fn change(&mut self, item: &'q SetItem) -> Result<Change> {
        let (target, edit) = match item {
            SetItem::Property { target, name, value } => {
                (target, Edit::Property(name.clone(), self.bind_optional(value.as_ref())?))
            }
            SetItem::ComputedProperty { target, name, value } => {
                (target, Edit::ComputedProperty(self.bind(name)?, self.bind_optional(value.as_ref())?))
            }
            SetItem::Properties { target, value, replace } => {
                let source = self.bind(value)?;
                if !matches!(*source.kind, Kind::Map(_)) {
                    self.read(source.ty, None);
                }
                (target, Edit::Properties { source, replace: *replace })
            }
            SetItem::Labels { target, labels, add } => {
                (target, Edit::Labels { labels: labels.clone(), add: *add })
            }
        };
        Ok(Change { target: self.bind(target)?, edit })
    }

    pub(super) fn delete(&mut self, detach: bool, targets: &'q [ast::Expr], clause: Span) -> Result<()> {
        self.check_writable_time()?;
        let targets = self.bind_all(targets)?;
        targets
            .iter()
            .try_for_each(|target| check::expect(target, &[Shape::Node, Shape::Relationship, Shape::Path]))?;
        self.emit_write(Write::Delete { targets, detach }, clause)
    }
}

fn values_that_read(properties: &ast::Expr) -> impl Iterator<Item = &ast::Expr> {
    properties.kind.children().into_iter().filter(|value| reads_graph(value))
}

/// Refuses the parts of a pattern that only a `MATCH` can have.
fn refuse_tests(pattern: &PathPattern) -> Result<()> {
    let nodes = pattern
        .nodes()
        .filter(|node| node.label_test.is_some() || node.filter.is_some())
        .map(|node| node.span);
    let edges = pattern.hops.iter().filter(|(edge, _)| edge.filter.is_some() || pattern.shortest.is_some());
    match nodes.chain(edges.map(|(edge, _)| edge.span)).next() {
        Some(span) => {
            let message = "a pattern to create has no WHERE, no choice of labels and no shortest path.";
            Err(syntax_error(message, span.position))
        }
        None => Ok(()),
    }
}

fn new_edge(edge: &RelationshipPattern, left: Column, right: Column) -> Result<Created> {
    let ([kind], None) = (edge.kinds.as_slice(), edge.length) else {
        return Err(syntax_error(
            "a relationship to create has exactly one type, and no length.",
            edge.span.position,
        ));
    };
    let (start, end) = if edge.arrow == Arrow::Backward { (right, left) } else { (left, right) };
    Ok(Created::Relationship { kind: kind.clone(), start, end, undirected: edge.arrow == Arrow::Either })
}

fn new_path(layout: PathColumns, variable: Variable, clause: Span) -> Creation {
    let path = Expr::new(Kind::Path(layout), variable.ty, clause.position);
    Creation { what: Created::Path(path), properties: None, into: variable.column }
}
