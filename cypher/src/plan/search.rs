//! Puts the steps of a pattern search in order.
//!
//! The search grows from what is bound, one edge at a time, and starts afresh only where no edge touches a
//! bound vertex. Each condition is tested as soon as its last column is filled.

use foldhash::HashSet;
use yoredb_common::{Name, Result};

use super::expr::{Column, Expr, Kind};
use super::operator::{Hop, NodeSource, Operator, Trail};
use super::types::Type;
use super::{Planner, Variable};
use crate::syntax::ast::RelationshipPattern;

#[derive(Default)]
pub(super) struct Search<'q> {
    pub vertices: Vec<Vertex<'q>>,
    /// The edges that no step matches yet.
    pub edges: Vec<Edge<'q>>,
    /// The conditions that no step tests yet.
    pub conjuncts: Vec<Conjunct>,
    /// The columns that no step fills yet.
    pub unbound: HashSet<Column>,
    placed: Vec<Edge<'q>>,
}

pub(super) struct Vertex<'q> {
    pub variable: Variable,
    /// Empty if it has none.
    pub name: &'q str,
    /// The labels that no step tests yet.
    pub labels: Vec<Name>,
    /// Whether anything looks at more than its id.
    pub needed: bool,
}

pub(super) struct Edge<'q> {
    pub pattern: &'q RelationshipPattern,
    pub column: Column,
    pub is_bound: bool,
    /// Places among the search's vertices.
    pub left: usize,
    pub right: usize,
    pub interior: Option<Column>,
}

pub(super) struct Conjunct {
    pub expr: Expr,
    pub columns: Vec<Column>,
    size: usize,
    pub text: String,
    /// Set if it says that each edge in a column has a property with a value.
    pub of_each_edge: Option<(Column, Name, Expr)>,
}

impl Conjunct {
    pub fn new(expr: Expr, text: String) -> Self {
        Self { columns: expr.columns(), size: expr.size(), expr, text, of_each_edge: None }
    }
}

impl Search<'_> {
    pub fn is_bound(&self, vertex: usize) -> bool {
        !self.unbound.contains(&self.vertices[vertex].variable.column)
    }

    pub fn can_evaluate(&self, expr: &Expr) -> bool {
        expr.columns().iter().all(|column| !self.unbound.contains(column))
    }

    pub fn is_filtered(&self, vertex: usize) -> bool {
        let column = self.vertices[vertex].variable.column;
        self.conjuncts.iter().any(|conjunct| conjunct.columns.contains(&column))
    }

    /// What one look at every condition costs.
    pub fn size(&self) -> usize {
        1 + self.conjuncts.iter().map(|conjunct| conjunct.size).sum::<usize>()
    }

    /// The edge that promises the fewest rows, of those that can be matched now.
    fn next_edge(&self) -> Option<usize> {
        let cost = |edge: &Edge<'_>| {
            let open = [edge.left, edge.right].into_iter().filter(|vertex| !self.is_bound(*vertex)).count();
            (edge.is_bound || open < 2).then_some((!edge.is_bound, edge.pattern.length.is_some(), open))
        };
        self.edges
            .iter()
            .enumerate()
            .filter_map(|(index, edge)| Some((cost(edge)?, index)))
            .min()
            .map(|best| best.1)
    }
}

impl<'q> Planner<'q> {
    pub(super) fn place_all(&mut self, search: &mut Search<'q>) -> Result<()> {
        for vertex in 0..search.vertices.len() {
            if search.is_bound(vertex) {
                self.require_labels(search, vertex);
            }
        }
        self.test_ready(search)?;
        loop {
            self.spend(search.edges.len() + search.placed.len())?;
            if let Some(index) = search.next_edge() {
                let edge = search.edges.remove(index);
                self.place_edge(search, edge)?;
            } else if let Some(vertex) = self.start(search)? {
                self.vertex_bound(search, vertex)?;
            } else {
                return Ok(());
            }
        }
    }

    fn place_edge(&mut self, search: &mut Search<'q>, edge: Edge<'q>) -> Result<()> {
        let pattern = edge.pattern;
        let reversed = !search.is_bound(edge.left) && search.is_bound(edge.right);
        let (from, to) = if reversed { (edge.right, edge.left) } else { (edge.left, edge.right) };
        let may_coincide = |other: &&Edge<'_>| {
            let (ours, theirs) = (&pattern.kinds, &other.pattern.kinds);
            ours.is_empty() || theirs.is_empty() || ours.iter().any(|kind| theirs.binary_search(kind).is_ok())
        };
        let hop = Hop {
            from: search.vertices[from].variable.column,
            arrow: if reversed { pattern.arrow.reversed() } else { pattern.arrow },
            kinds: pattern.kinds.clone(),
            relationship: edge.column,
            to: search.vertices[to].variable.column,
            to_is_bound: search.is_bound(to) || from == to,
            unlike: search.placed.iter().filter(may_coincide).map(|other| other.column).collect(),
        };
        let operator = match pattern.length {
            None if edge.is_bound => Operator::Ends { hop, start_is_bound: search.is_bound(from) },
            None => Operator::Expand(hop),
            Some((least, most)) => {
                self.spend(search.size())?;
                let properties =
                    (search.conjuncts.iter().filter_map(|conjunct| conjunct.of_each_edge.as_ref()))
                        .filter(|(column, _, value)| *column == edge.column && search.can_evaluate(value))
                        .map(|(_, name, value)| (name.clone(), value.clone()));
                let properties = properties.collect();
                Operator::Traverse(hop, Trail { least, most, properties, interior: edge.interior, reversed })
            }
        };
        let name = |vertex: usize| search.vertices[vertex].name;
        let (left, right, side) =
            (name(edge.left), name(edge.right), if reversed { "right" } else { "left" });
        self.emit(operator, format!("({left}){}({right}) from the {side}", self.source(pattern.span)))?;
        self.now_bound(search, edge.column)?;
        search.placed.push(edge);

        for vertex in [from, to] {
            if !search.is_bound(vertex) {
                let Vertex { variable, name, needed, .. } = search.vertices[vertex];
                let details = if needed { format!("({name})") } else { "(), only under a range".to_owned() };
                self.emit(
                    Operator::Nodes { source: NodeSource::Reached { needed }, into: variable.column },
                    details,
                )?;
                self.vertex_bound(search, vertex)?;
            }
        }
        Ok(())
    }

    fn vertex_bound(&mut self, search: &mut Search<'q>, vertex: usize) -> Result<()> {
        self.require_labels(search, vertex);
        self.now_bound(search, search.vertices[vertex].variable.column)
    }

    /// Labels are tested first: the other conditions may make sense only for vertices that have them.
    fn require_labels(&self, search: &mut Search<'q>, vertex: usize) {
        let Vertex { variable, name, labels, .. } = &mut search.vertices[vertex];
        if !labels.is_empty() {
            let text = labels.iter().fold((*name).to_owned(), |text, label| text + ":" + label);
            let test = Kind::HasLabels(variable.read(self.position()), std::mem::take(labels));
            search
                .conjuncts
                .insert(0, Conjunct::new(Expr::new(test, Type::default(), self.position()), text));
        }
    }

    pub(super) fn now_bound(&mut self, search: &mut Search<'q>, column: Column) -> Result<()> {
        search.unbound.remove(&column);
        self.test_ready(search)
    }

    fn test_ready(&mut self, search: &mut Search<'q>) -> Result<()> {
        self.spend(search.size())?;
        let is_ready = |it: &mut Conjunct| it.columns.iter().all(|column| !search.unbound.contains(column));
        let (tests, texts): (Vec<_>, Vec<_>) =
            search.conjuncts.extract_if(.., is_ready).map(|conjunct| (conjunct.expr, conjunct.text)).unzip();
        if tests.is_empty() { Ok(()) } else { self.emit(Operator::Filter(tests), texts.join(" AND ")) }
    }
}
