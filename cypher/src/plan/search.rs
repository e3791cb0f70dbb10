//! Puts the steps of a pattern search in order.
//!
//! The search binds the vertices that a key or an id names, and grows from what is bound, by the edge that
//! promises the fewest rows. It starts afresh only where no edge touches a bound vertex. Each condition is
//! tested as soon as its last column is filled.

use foldhash::HashSet;
use yoredb_common::{Name, Result};

use super::expr::{Column, Expr, Kind};
use super::operator::{Hop, NodeSource, Operator};
use super::types::Type;
use super::{Planner, Variable};
use crate::syntax::ast::{LabelTest, RelationshipPattern};

#[derive(Default)]
pub(super) struct Search<'q> {
    pub vertices: Vec<Vertex<'q>>,
    /// The edges that no step matches yet.
    pub edges: Vec<Edge<'q>>,
    /// The edges of shortest paths, which are matched after all else.
    pub shortest: Vec<Edge<'q>>,
    /// The conditions that no step tests yet.
    pub conjuncts: Vec<Conjunct>,
    /// The columns that no step fills yet.
    pub unbound: HashSet<Column>,
    pub placed: Vec<Edge<'q>>,
    /// While one side of a join is planned, its vertices.
    pub focus: Option<Vec<usize>>,
    /// Meanwhile, the edges that are not on that side.
    pub outside: Vec<Edge<'q>>,
}

pub(super) struct Vertex<'q> {
    pub variable: Variable,
    /// Empty if it has none.
    pub name: &'q str,
    pub all_labels: Vec<Name>,
    /// The labels that no step tests yet.
    pub labels: Vec<Name>,
    /// Whether anything looks at more than its id.
    pub needed: bool,
}

pub(super) struct Edge<'q> {
    pub pattern: &'q RelationshipPattern,
    pub column: Column,
    pub is_bound: bool,
    /// Whether anything but its own pattern may look at it.
    pub is_used: bool,
    /// Places among the search's vertices.
    pub left: usize,
    pub right: usize,
    pub interior: Option<Column>,
    /// The named path that it is part of.
    pub path: Option<Column>,
}

impl Edge<'_> {
    /// Whether one edge of the graph could match both.
    pub fn may_coincide(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.pattern.kinds, &other.pattern.kinds);
        ours.is_empty() || theirs.is_empty() || ours.iter().any(|kind| theirs.binary_search(kind).is_ok())
    }
}

pub(super) struct Conjunct {
    pub expr: Expr,
    pub columns: Vec<Column>,
    size: usize,
    pub text: String,
}

impl Conjunct {
    pub fn new(expr: Expr, text: String) -> Self {
        Self { columns: expr.columns(), size: expr.size(), expr, text }
    }
}

impl Search<'_> {
    pub fn is_bound(&self, vertex: usize) -> bool {
        !self.unbound.contains(&self.vertices[vertex].variable.column)
    }

    pub fn can_evaluate(&self, expr: &Expr) -> bool {
        expr.columns().iter().all(|column| !self.unbound.contains(column))
    }

    /// The vertices that it has still to find.
    pub fn open_vertices(&self) -> Vec<usize> {
        let all = self.focus.clone().unwrap_or_else(|| (0..self.vertices.len()).collect());
        all.into_iter().filter(|vertex| !self.is_bound(*vertex)).collect()
    }

    /// What one look at every condition costs.
    pub fn size(&self) -> usize {
        1 + self.conjuncts.iter().map(|conjunct| conjunct.size).sum::<usize>()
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
        self.place_rest(search)
    }

    pub(super) fn place_rest(&mut self, search: &mut Search<'q>) -> Result<()> {
        loop {
            while self.look_up_one(search)? {}
            while let Some((index, reversed)) = self.next_edge(search)? {
                let edge = search.edges.remove(index);
                self.place_edge(search, edge, reversed)?;
            }
            if !self.start(search)? {
                return Ok(());
            }
        }
    }

    /// A hop along `edge`, from its right if it is `reversed`.
    pub(super) fn hop(&self, search: &Search<'q>, edge: &Edge<'q>, reversed: bool) -> Hop {
        let pattern = edge.pattern;
        let (from, to) = if reversed { (edge.right, edge.left) } else { (edge.left, edge.right) };
        Hop {
            from: search.vertices[from].variable.column,
            arrow: if reversed { pattern.arrow.reversed() } else { pattern.arrow },
            kinds: pattern.kinds.clone(),
            kind_test: pattern.kind_test.clone(),
            relationship: edge.column,
            is_counted: false,
            is_bare: !edge.is_used && pattern.properties.is_none() && pattern.filter.is_none(),
            to: search.vertices[to].variable.column,
            to_is_bound: search.is_bound(to) || from == to,
            unlike: search
                .placed
                .iter()
                .filter(|other| edge.may_coincide(other))
                .map(|other| other.column)
                .collect(),
            shortlists: Vec::new(),
        }
    }

    pub(super) fn describe(&self, search: &Search<'q>, edge: &Edge<'q>) -> String {
        let [left, right] = [edge.left, edge.right].map(|vertex| search.vertices[vertex].name);
        format!("({left}){}({right})", self.source(edge.pattern.span))
    }

    fn place_edge(&mut self, search: &mut Search<'q>, edge: Edge<'q>, reversed: bool) -> Result<()> {
        let (from, to) = if reversed { (edge.right, edge.left) } else { (edge.left, edge.right) };
        let hop = self.hop(search, &edge, reversed);
        let operator = match edge.pattern.length {
            None if edge.is_bound => Operator::Ends { hop, start_is_bound: search.is_bound(from) },
            None if hop.to_is_bound => Operator::Expand(hop),
            None => Operator::Expand(Hop { shortlists: self.shortlists(search, to)?, ..hop }),
            Some(_) => Operator::Traverse(hop, self.trail(search, &edge, reversed)?.0),
        };
        let side = if reversed { "right" } else { "left" };
        self.emit(operator, format!("{} from the {side}", self.describe(search, &edge)))?;
        self.now_bound(search, edge.column)?;
        search.placed.push(edge);

        for vertex in [from, to] {
            if !search.is_bound(vertex) {
                let Vertex { variable, name, needed, .. } = search.vertices[vertex];
                let details = format!("({name}){}", if needed { "" } else { ", only under a range" });
                self.emit(
                    Operator::Nodes {
                        source: NodeSource::Reached { needed, sieve: None },
                        into: variable.column,
                    },
                    details,
                )?;
                self.vertex_bound(search, vertex)?;
            }
        }
        Ok(())
    }

    pub(super) fn vertex_bound(&mut self, search: &mut Search<'q>, vertex: usize) -> Result<()> {
        self.require_labels(search, vertex);
        self.now_bound(search, search.vertices[vertex].variable.column)
    }

    /// Labels are tested first: the other conditions may make sense only for vertices that have them.
    fn require_labels(&self, search: &mut Search<'q>, vertex: usize) {
        let Vertex { variable, name, labels, .. } = &mut search.vertices[vertex];
        if !labels.is_empty() {
            let text = labels.iter().fold((*name).to_owned(), |text, label| text + ":" + label);
            let test =
                Kind::HasLabels(variable.read(self.position()), LabelTest::all_of(std::mem::take(labels)));
            search
                .conjuncts
                .insert(0, Conjunct::new(Expr::new(test, Type::default(), self.position()), text));
        }
    }

    pub(super) fn now_bound(&mut self, search: &mut Search<'q>, column: Column) -> Result<()> {
        search.unbound.remove(&column);
        self.test_ready(search)
    }

    pub(super) fn test_ready(&mut self, search: &mut Search<'q>) -> Result<()> {
        self.spend(search.size())?;
        let is_ready = |it: &mut Conjunct| it.columns.iter().all(|column| !search.unbound.contains(column));
        let (tests, texts): (Vec<_>, Vec<_>) =
            search.conjuncts.extract_if(.., is_ready).map(|conjunct| (conjunct.expr, conjunct.text)).unzip();
        if tests.is_empty() { Ok(()) } else { self.emit(Operator::Filter(tests), texts.join(" AND ")) }
    }
}
