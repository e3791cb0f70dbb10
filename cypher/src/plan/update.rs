//! `CREATE`, `MERGE`, `SET`, `REMOVE` and `DELETE`.
//!
//! `CREATE` and `MERGE` work in the present whatever clause holds: a vertex that they attach an edge to is
//! first looked up there, while its variable goes on standing for the version that it was bound to.

use std::slice;

use yoredb_common::{Name, Result};

use super::expr::{Column, Expr, HopColumns, Kind, PathColumns};
use super::operator::{Change, Created, Creation, Edit, Merge, NodeSource, Operator, Write};
use super::subquery::reads_graph;
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable, already_declared};
use crate::syntax::ast::{
    self, Arrow, ExprKind, NodePattern, PathPattern, RelationshipPattern, SetItem, Span,
};
use crate::syntax::{syntax_error, unsupported};

impl<'q> Planner<'q> {
    fn emit_write(&mut self, write: Write, clause: Span) -> Result<()> {
        self.writes = true;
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

    pub(super) fn create(&mut self, patterns: &'q [PathPattern], clause: Span) -> Result<()> {
        let mut creations = Vec::new();
        for pattern in patterns {
            let first = self.create_node(&pattern.first, pattern, &mut creations)?;
            let mut layout = PathColumns { first, hops: Vec::new() };
            for (edge, node) in &pattern.hops {
                if edge.arrow == Arrow::Either {
                    return Err(syntax_error(
                        "a relationship to create needs a direction.",
                        edge.span.position,
                    ));
                }
                let left = layout.hops.last().map_or(first, |hop| hop.node);
                let node = self.create_node(node, pattern, &mut creations)?;
                let (what, properties) =
                    (new_edge(edge, left, node)?, self.written(edge.properties.as_ref())?);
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
        self.emit_write(Write::Create(creations), clause)
    }

    fn create_node(
        &mut self,
        node: &'q NodePattern,
        pattern: &PathPattern,
        creations: &mut Vec<Creation>,
    ) -> Result<Column> {
        if let Some(column) = self.endpoint(node, pattern)? {
            return Ok(column);
        }
        let properties = self.written(node.properties.as_ref())?;
        let into =
            self.declare_optional(node.variable.as_ref(), Type::bound(Shape::Node, Origin::Present))?.column;
        creations.push(Creation { what: Created::Node(node.labels.clone()), properties, into });
        Ok(into)
    }

    /// Binds what is evaluated in the middle of a write, where no step can run before it.
    fn written(&mut self, expr: Option<&'q ast::Expr>) -> Result<Option<Expr>> {
        expr.map_or(Ok(()), refuse_graph_reads)?;
        self.bind_optional(expr)
    }

    pub(super) fn merge(&mut self, merge: &'q ast::Merge, clause: Span) -> Result<()> {
        let pattern = &merge.pattern;
        let edge_maps = pattern.hops.iter().map(|(edge, _)| &edge.properties);
        let maps: Vec<_> = pattern.nodes().map(|node| &node.properties).chain(edge_maps).flatten().collect();
        maps.iter().copied().try_for_each(refuse_graph_reads)?;
        let mut present = Vec::new();
        for node in pattern.nodes() {
            present.extend(self.endpoint(node, pattern)?);
        }

        let outer = std::mem::replace(&mut self.time.origin, Origin::Present);
        let (search, mut layouts) =
            self.nested(|planner| planner.search(slice::from_ref(pattern), None, true))?;
        self.time.origin = outer;
        let create = self.merge_creations(pattern, layouts.remove(0), present, clause)?;

        let keys = maps
            .iter()
            .flat_map(|map| if let ExprKind::Map(entries) = &*map.kind { &entries[..] } else { &[] });
        let merge = Merge {
            search,
            create,
            on_create: self.merge_changes(&merge.on_create)?,
            on_match: self.merge_changes(&merge.on_match)?,
            labels: pattern.nodes().flat_map(|node| node.labels.iter().cloned()).collect(),
            properties: keys.map(|(name, _)| Name::from(name.as_str())).collect(),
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

    fn merge_changes(&mut self, items: &'q [SetItem]) -> Result<Vec<Change>> {
        let (steps, changes) =
            self.nested(|planner| items.iter().map(|item| planner.change(item)).collect())?;
        if steps.is_empty() {
            return Ok(changes);
        }
        Err(unsupported("reading the graph in ON CREATE SET or ON MATCH SET", self.position()))
    }

    pub(super) fn set(&mut self, items: &'q [SetItem], clause: Span) -> Result<()> {
        let changes = items.iter().map(|item| self.change(item)).collect::<Result<_>>()?;
        self.emit_write(Write::Set(changes), clause)
    }

    fn change(&mut self, item: &'q SetItem) -> Result<Change> {
        let (target, edit) = match item {
            SetItem::Property { target, name, value } => {
                (target, Edit::Property(name.clone(), self.bind_optional(value.as_ref())?))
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
        let targets = self.bind_all(targets)?;
        if let Some(target) =
            targets.iter().find(|target| target.ty.shape == Shape::Other || target.ty.shape.is_list())
        {
            let message =
                format!("expected a node, a relationship or a path to delete, found {}.", target.ty.shape);
            return Err(syntax_error(message, target.position));
        }
        self.emit_write(Write::Delete { targets, detach }, clause)
    }
}

fn refuse_graph_reads(expr: &ast::Expr) -> Result<()> {
    if reads_graph(expr) {
        return Err(unsupported(
            "reading the graph in the properties of CREATE or MERGE",
            expr.span.position,
        ));
    }
    Ok(())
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
