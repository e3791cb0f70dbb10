//! `MATCH`: turns patterns into a [`Search`], whose steps `search.rs` puts in order.
//!
//! A variable from another time is looked up again into a shadow column, which its name stands for until
//! the `MATCH` and its `WHERE` end.

use yoredb_common::{Result, Text};

use super::condition::{Condition, Role, equality, inline_conditions, split_conjuncts};
use super::expr::{Column, Expr, HopColumns, Kind, PathColumns};
use super::function::is_random;
use super::operator::{Element, NodeSource, Operator};
use super::search::{Conjunct, Edge, Search, Vertex};
use super::subquery::reads_graph;
use super::types::{Shape, Type};
use super::{Planner, Variable, already_declared};
use crate::syntax::ast::{self, Identifier, NodePattern, PathPattern, RelationshipPattern};
use crate::syntax::syntax_error;

/// The state of reading one clause's patterns.
#[derive(Default)]
struct Patterns<'q> {
    search: Search<'q>,
    conditions: Vec<Condition<'q>>,
    shadowed: Vec<(Text, Variable)>,
    /// Whether it is the search of a `MERGE`, whose bound vertices are those of the present.
    merging: bool,
}

impl<'q> Planner<'q> {
    pub(super) fn match_clause(&mut self, clause: &'q ast::Match) -> Result<()> {
        self.enter_times(&clause.times)?;
        self.note_match();
        let search = |planner: &mut Self| planner.search(&clause.patterns, clause.filter.as_ref(), false);
        if !clause.optional {
            return search(self).map(drop);
        }
        let (steps, _) = self.nested(search)?;
        self.emit(Operator::Optional(steps), "")
    }

    /// Emits the steps that match `patterns`, and says where each one's elements are.
    pub(super) fn search(
        &mut self,
        patterns: &'q [PathPattern],
        filter: Option<&'q ast::Expr>,
        merging: bool,
    ) -> Result<Vec<PathColumns>> {
        let mut state = Patterns { merging, ..Patterns::default() };
        let mut layouts = Vec::new();
        for pattern in patterns {
            layouts.push(self.path(pattern, &mut state)?);
        }
        if let Some(filter) = filter {
            split_conjuncts(filter, &mut state.conditions);
        }

        // A subquery must see the row's time as the whole pattern narrows it, and chance is drawn per match.
        let is_late = |expr| self.precomputed(expr).is_none() && (reads_graph(expr) || expr.any(&is_random));
        let (mut last, early): (Vec<_>, Vec<_>) =
            state.conditions.into_iter().partition(|it| is_late(it.expr));
        for condition in early {
            let conjunct = self.conjunct(condition)?;
            state.search.conjuncts.push(conjunct);
        }
        self.place_all(&mut state.search)?;
        let (shortest, plain): (Vec<_>, Vec<_>) =
            patterns.iter().zip(&layouts).partition(|(it, _)| it.shortest.is_some());
        for (pattern, layout) in plain {
            self.build_path(&mut state.search, pattern, layout)?;
        }
        self.place_shortest(&mut state.search, &shortest, &mut last)?;
        last.into_iter().try_for_each(|condition| self.test(condition))?;
        self.scope.extend(state.shadowed);
        Ok(layouts)
    }

    /// Emits the step that puts a named path together.
    pub(super) fn build_path(
        &mut self,
        search: &mut Search<'q>,
        pattern: &PathPattern,
        layout: &PathColumns,
    ) -> Result<()> {
        let Some(Identifier { name, span }) = &pattern.variable else { return Ok(()) };
        let Variable { column, ty } = self.scope[name];
        let path = Expr::new(Kind::Path(layout.clone()), ty, span.position);
        self.emit(Operator::Extend(vec![(column, path)]), format!("the path {}", name.trim()))?;
        self.now_bound(search, column)
    }

    fn path(&mut self, pattern: &'q PathPattern, state: &mut Patterns<'q>) -> Result<PathColumns> {
        let named = pattern.variable.is_some();
        let mut left = self.vertex(&pattern.first, named, state)?;
        let mut layout = PathColumns { first: state.search.vertices[left].variable.column, hops: Vec::new() };
        let mut edges = Vec::new();
        for (edge, node) in &pattern.hops {
            let (variable, is_bound) = self.edge_variable(edge, state)?;
            let right = self.vertex(node, named, state)?;
            let interior = (named && edge.length.is_some()).then(|| self.column());
            let node = state.search.vertices[right].variable.column;
            layout.hops.push(HopColumns { relationship: variable.column, interior, node });
            inline_conditions(
                edge.properties.as_ref(),
                variable,
                edge.variable.as_ref(),
                &mut state.conditions,
            )?;
            match &edge.filter {
                Some(expr) if edge.length.is_some() => {
                    state.conditions.push(Condition {
                        expr,
                        role: Role::OfEachEdge(variable, name_of(edge.variable.as_ref())),
                    });
                }
                filter => filter.iter().for_each(|filter| split_conjuncts(filter, &mut state.conditions)),
            }
            let is_used = named || state.merging || self.mentions.is_used(edge.variable.as_ref());
            let edge = Edge {
                pattern: edge,
                column: variable.column,
                is_bound,
                is_used,
                left,
                right,
                interior,
                path: None,
            };
            let search = &mut state.search;
            let all = if pattern.shortest.is_some() { &mut search.shortest } else { &mut search.edges };
            edges.push(all.len());
            all.push(edge);
            left = right;
        }
        if let Some(name) = &pattern.variable {
            let (path, search) =
                (self.declare(name, Type::bound(Shape::Path, self.time.origin))?.column, &mut state.search);
            search.unbound.insert(path);
            let all = if pattern.shortest.is_some() { &mut search.shortest } else { &mut search.edges };
            edges.into_iter().for_each(|edge| all[edge].path = Some(path));
        }
        Ok(layout)
    }

    /// The place of a node pattern among the search's vertices, which it may share with others.
    fn vertex(&mut self, pattern: &'q NodePattern, in_path: bool, state: &mut Patterns<'q>) -> Result<usize> {
        self.spend(state.search.vertices.len())?;
        let identifier = pattern.variable.as_ref();
        let (name, ty) = (name_of(identifier), Type::bound(Shape::Node, self.time.origin));
        let known =
            state.search.vertices.iter().position(|vertex| identifier.is_some() && vertex.name == name);
        let index = match known {
            Some(index) => index,
            None => {
                let column = match self.existing(identifier, Shape::Node)? {
                    Some(variable) if state.merging => {
                        let column = self.writable(variable, name)?;
                        self.emit(Operator::Bound { column, element: Element::Endpoint }, name)?;
                        column
                    }
                    Some(variable) => self.reuse(name, variable, Element::Node, state)?,
                    None => {
                        let column = self.declare_optional(identifier, ty)?.column;
                        state.search.unbound.insert(column);
                        column
                    }
                };
                let variable = Variable { column, ty };
                state.search.vertices.push(Vertex {
                    variable,
                    name,
                    all_labels: Vec::new(),
                    labels: Vec::new(),
                    needed: false,
                });
                state.search.vertices.len() - 1
            }
        };
        let vertex = &mut state.search.vertices[index];
        vertex.labels.extend(pattern.labels.iter().cloned());
        vertex.all_labels.extend(pattern.labels.iter().cloned());
        let is_tested =
            !pattern.labels.is_empty() || pattern.label_test.is_some() || pattern.properties.is_some();
        vertex.needed |= in_path || is_tested || state.merging || self.mentions.is_used(identifier);
        let variable = vertex.variable;
        if let Some(test) = &pattern.label_test {
            let position = pattern.span.position;
            let holds =
                Expr::new(Kind::HasLabels(variable.read(position), test.clone()), Type::default(), position);
            state.search.conjuncts.push(Conjunct::new(holds, format!("{name}:{test}")));
        }
        inline_conditions(pattern.properties.as_ref(), variable, identifier, &mut state.conditions)?;
        pattern.filter.iter().for_each(|filter| split_conjuncts(filter, &mut state.conditions));
        Ok(index)
    }

    /// The variable of a relationship pattern, and whether it holds the edge already.
    fn edge_variable(
        &mut self,
        pattern: &'q RelationshipPattern,
        state: &mut Patterns<'q>,
    ) -> Result<(Variable, bool)> {
        let identifier = pattern.variable.as_ref();
        let shape = if pattern.length.is_some() { Shape::Trail } else { Shape::Relationship };
        let ty = Type::bound(shape, self.time.origin);
        let existing = self.existing(identifier, shape)?;
        if let Some(identifier) = identifier.filter(|_| existing.is_some()) {
            self.spend(state.search.edges.len())?;
            let repeats = |edge: &Edge<'_>| name_of(edge.pattern.variable.as_ref()) == identifier.name;
            if state.merging {
                return Err(already_declared(identifier));
            } else if state.search.edges.iter().chain(&state.search.shortest).any(repeats) {
                let message = format!("`{}` stands for two relationships of one MATCH.", identifier.name);
                return Err(syntax_error(message, identifier.span.position));
            }
        }
        let variable = match existing {
            Some(edge) if shape == Shape::Relationship => {
                let column = self.reuse(name_of(identifier), edge, Element::Relationship, state)?;
                return Ok((Variable { column, ty }, true));
            }
            Some(edges) => {
                let (walked, position) = (Variable { column: self.column(), ty }, pattern.span.position);
                let same = equality(walked.read(position), edges.read(position), position);
                state
                    .search
                    .conjuncts
                    .push(Conjunct::new(same, format!("the trail is {}", name_of(identifier))));
                walked
            }
            None => self.declare_optional(identifier, ty)?,
        };
        state.search.unbound.insert(variable.column);
        Ok((variable, false))
    }

    /// Brings a variable that is bound already into a pattern.
    fn reuse(
        &mut self,
        name: &str,
        variable: Variable,
        element: Element,
        state: &mut Patterns<'q>,
    ) -> Result<Column> {
        let from = variable.column;
        if variable.ty.origin == self.time.origin {
            self.emit(Operator::Bound { column: from, element }, name)?;
            return Ok(from);
        }
        let into = self.column();
        let (operator, shape) = match element {
            Element::Node | Element::Endpoint => {
                (Operator::Nodes { source: NodeSource::Again(from), into }, Shape::Node)
            }
            Element::Relationship => (Operator::Relationships { from, into }, Shape::Relationship),
        };
        self.emit(operator, format!("{name} at this time"))?;
        self.scope.insert(name.into(), Variable { column: into, ty: Type::bound(shape, self.time.origin) });
        state.shadowed.push((name.into(), variable));
        Ok(into)
    }
}

fn name_of(identifier: Option<&Identifier>) -> &str {
    identifier.map_or("", |identifier| &identifier.name)
}
