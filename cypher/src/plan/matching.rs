//! `MATCH`: turns patterns into a [`Search`], whose steps `search.rs` puts in order.
//!
//! A variable from another time is looked up again into a shadow column, which its name stands for until
//! the `MATCH` and its `WHERE` end.

use yoredb_common::{Name, Position, Result, Text};

use super::expr::{Column, Expr, HopColumns, Kind, PathColumns};
use super::operator::{Element, NodeSource, Operator};
use super::search::{Conjunct, Edge, Search, Vertex};
use super::subquery::reads_graph;
use super::types::{Shape, Type};
use super::{Planner, Variable, already_declared};
use crate::syntax::ast::{
    self, Comparison, ExprKind, Identifier, Logic, NodePattern, PathPattern, Quantifier, RelationshipPattern,
};
use crate::syntax::syntax_error;

/// Something that a match must satisfy, before it is bound.
struct Condition<'q> {
    expr: &'q ast::Expr,
    /// For an entry of an inline map, the element, its name and the property that must equal `expr`.
    entry: Option<(Variable, &'q str, Name)>,
}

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
        match &clause.time {
            Some(time) => self.enter_time(time)?,
            None => self.note_untimed_match(),
        }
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
        let (mut layouts, mut paths) = (Vec::new(), Vec::new());
        for pattern in patterns {
            let layout = self.path(pattern, &mut state)?;
            if let Some(name) = &pattern.variable {
                let path = self.declare(name, Type::bound(Shape::Path, self.time.origin))?;
                state.search.unbound.insert(path.column);
                paths.push((
                    name,
                    path.column,
                    Expr::new(Kind::Path(layout.clone()), path.ty, name.span.position),
                ));
            }
            layouts.push(layout);
        }
        if let Some(filter) = filter {
            split_conjuncts(filter, &mut state.conditions);
        }

        // A subquery must see the row's time as the whole pattern narrows it, and chance is drawn per match.
        let is_random = |kind: &ExprKind| matches!(kind, ExprKind::Call { name, .. } if name == "rand");
        let (last, early): (Vec<_>, Vec<_>) =
            state.conditions.into_iter().partition(|it| reads_graph(it.expr) || it.expr.any(&is_random));
        for condition in early {
            let conjunct = self.conjunct(condition)?;
            state.search.conjuncts.push(conjunct);
        }
        self.place_all(&mut state.search)?;
        for (name, column, path) in paths {
            self.emit(Operator::Extend(vec![(column, path)]), format!("the path {}", name.name))?;
            self.now_bound(&mut state.search, column)?;
        }
        for condition in last {
            let Conjunct { expr, text, .. } = self.conjunct(condition)?;
            self.emit(Operator::Filter(vec![expr]), text)?;
        }
        self.scope.extend(state.shadowed);
        Ok(layouts)
    }

    pub(super) fn filter(&mut self, predicate: &'q ast::Expr) -> Result<()> {
        let bound = self.bind(predicate)?;
        self.emit(Operator::Filter(vec![bound]), self.source(predicate.span))
    }

    fn path(&mut self, pattern: &'q PathPattern, state: &mut Patterns<'q>) -> Result<PathColumns> {
        let named = pattern.variable.is_some();
        let mut left = self.vertex(&pattern.first, named, state)?;
        let mut layout = PathColumns { first: state.search.vertices[left].variable.column, hops: Vec::new() };
        for (edge, node) in &pattern.hops {
            let (variable, is_bound) = self.edge_variable(edge, state)?;
            let right = self.vertex(node, named, state)?;
            let interior = (named && edge.length.is_some()).then(|| self.column());
            let node = state.search.vertices[right].variable.column;
            layout.hops.push(HopColumns { relationship: variable.column, interior, node });
            inline_conditions(edge.properties.as_ref(), variable, edge.variable.as_ref(), state)?;
            state.search.edges.push(Edge {
                pattern: edge,
                column: variable.column,
                is_bound,
                left,
                right,
                interior,
            });
            left = right;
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
                        self.emit(Operator::Bound { column, element: Element::Node }, name)?;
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
                state.search.vertices.push(Vertex { variable, name, labels: Vec::new(), needed: false });
                state.search.vertices.len() - 1
            }
        };
        let vertex = &mut state.search.vertices[index];
        vertex.labels.extend(pattern.labels.iter().cloned());
        vertex.needed |=
            in_path || identifier.is_some() || !pattern.labels.is_empty() || pattern.properties.is_some();
        inline_conditions(pattern.properties.as_ref(), vertex.variable, identifier, state)?;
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
            } else if state.search.edges.iter().any(repeats) {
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
            Element::Node => (Operator::Nodes { source: NodeSource::Again(from), into }, Shape::Node),
            Element::Relationship => (Operator::Relationships { from, into }, Shape::Relationship),
        };
        self.emit(operator, format!("{name} at this time"))?;
        self.scope.insert(name.into(), Variable { column: into, ty: Type::bound(shape, self.time.origin) });
        state.shadowed.push((name.into(), variable));
        Ok(into)
    }

    fn conjunct(&mut self, Condition { expr, entry }: Condition<'q>) -> Result<Conjunct> {
        let (value, text, position) = (self.bind(expr)?, self.source(expr.span), expr.span.position);
        let Some((element, name, property)) = entry else { return Ok(Conjunct::new(value, text.to_owned())) };
        let text = format!("{name}.{property} = {text}");
        self.spend(name.len())?;
        if element.ty.shape != Shape::Trail {
            let actual = self.property(element.read(position), property, position)?;
            return Ok(Conjunct::new(equality(actual, value, position), text));
        }
        // The value goes into a list of its own, so that it is evaluated outside the quantifier's scope.
        let local = |index, ty| Expr::new(Kind::Local(index), ty, position);
        let plain = |kind| Expr::new(kind, Type::default(), position);
        let all = |list, predicate| plain(Kind::Quantified { quantifier: Quantifier::All, list, predicate });
        let actual =
            self.property(local(1, element.ty.shaped(Shape::Relationship)), property.clone(), position)?;
        let each = all(element.read(position), equality(actual, local(0, value.ty), position));
        let mut conjunct = Conjunct::new(all(plain(Kind::List(vec![value.clone()])), each), text);
        conjunct.of_each_edge = Some((element.column, property, value));
        Ok(conjunct)
    }
}

fn name_of(identifier: Option<&Identifier>) -> &str {
    identifier.map_or("", |identifier| &identifier.name)
}

fn equality(left: Expr, right: Expr, position: Position) -> Expr {
    Expr::new(Kind::Compare(left, vec![(Comparison::Equal, right)]), Type::plain(Shape::Other), position)
}

fn split_conjuncts<'q>(expr: &'q ast::Expr, conditions: &mut Vec<Condition<'q>>) {
    match &*expr.kind {
        ExprKind::Logic(Logic::And, parts) => parts.iter().for_each(|part| split_conjuncts(part, conditions)),
        _ => conditions.push(Condition { expr, entry: None }),
    }
}

fn inline_conditions<'q>(
    properties: Option<&'q ast::Expr>,
    element: Variable,
    identifier: Option<&'q Identifier>,
    state: &mut Patterns<'q>,
) -> Result<()> {
    let Some(properties) = properties else { return Ok(()) };
    let ExprKind::Map(entries) = &*properties.kind else {
        let message = "a parameter cannot stand for the properties to match. Write `{name: $map.name}`.";
        return Err(syntax_error(message, properties.span.position));
    };
    let name = identifier.map_or("_", |identifier| &identifier.name);
    for (property, expr) in entries {
        state.conditions.push(Condition { expr, entry: Some((element, name, property.as_str().into())) });
    }
    Ok(())
}
