//! Guesses at how many rows each way through a pattern makes, from the counts of the graph.
//!
//! Small counts are all taken for one, so that the plans for a small graph do not change as it grows, and
//! so that a graph that has been emptied still gets sensible plans for its past.

use foldhash::HashMap;
use yoredb_common::{Index, Name, Result, Statistics};

use super::Planner;
use super::expr::{Column, Kind};
use super::join::equates;
use super::search::{Conjunct, Edge, Search};
use crate::syntax::ast::{Arrow, Binary, Comparison};

const LEAST_COUNT: u64 = 100;
/// How many values an `IN` is taken to list.
pub(super) const LIST_LENGTH: f64 = 10.0;
/// The share of rows that is taken to pass `=`, one side of a range, and any other condition.
const EQUAL: f64 = 0.02;
const ONE_SIDE: f64 = 0.25;
const OTHER: f64 = 0.5;
/// What following an edge and reading its far end costs, beside scanning a vertex.
const HOP_COST: f64 = 3.0;
/// How many hops of a variable length are reckoned with.
const TRAIL_HOPS: usize = 4;
/// A pattern with more edges than this starts from its cheapest vertex, whatever follows.
const MOST_EDGES_FORESEEN: usize = 12;

#[derive(Clone, Copy)]
pub(super) struct Counts<'s>(&'s Statistics);

impl Counts<'_> {
    fn with_label(self, label: &Name) -> u64 {
        self.0.labels.get(label).copied().unwrap_or(0).max(LEAST_COUNT)
    }

    pub fn rarest(self, labels: &[Name]) -> Option<&Name> {
        labels.iter().min_by_key(|label| self.with_label(label))
    }

    pub fn vertices(self, labels: &[Name]) -> f64 {
        self.rarest(labels).map_or(self.0.vertices + 2 * LEAST_COUNT, |label| self.with_label(label)) as f64
    }

    fn edges(self, kinds: &[Name]) -> f64 {
        let of_kinds = kinds.iter().filter_map(|kind| self.0.kinds.get(kind)).sum();
        (if kinds.is_empty() { self.0.edges } else { of_kinds }).max(4 * LEAST_COUNT) as f64
    }

    /// How many objects have one value in each of the first `equal` properties, and meet `bounds` conditions
    /// on the next.
    pub fn found(self, index: &Index, equal: usize, bounds: usize) -> f64 {
        if index.unique && bounds == 0 {
            return 1.0;
        }
        let counts = self.0.indexes.get(&index.id).copied().unwrap_or_default();
        let entries = counts.entries.max(LEAST_COUNT) as f64;
        let keys =
            if counts.entries < LEAST_COUNT { entries / LIST_LENGTH } else { counts.keys.max(1) as f64 };
        let share = equal as f64 / index.properties.len() as f64;
        1.0 + 1.0 / (1 + equal) as f64 + entries / keys.powf(share) * ONE_SIDE.powi(bounds.min(2) as i32)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Start {
    Vertex(usize),
    Edge(usize),
}

/// What is known of the part of a search that has not been placed.
pub(super) struct Outlook<'a> {
    counts: Counts<'a>,
    search: &'a Search<'a>,
    /// For each unbound column, the share of rows that pass the conditions that wait for it alone.
    passing: HashMap<Column, f64>,
    /// The unbound columns that a join could find by a key.
    joinable: Vec<Column>,
}

/// One way to match an edge next.
struct Move {
    edge: usize,
    reversed: bool,
    /// The edges that it looks at, and the rows that it leaves, for each row that it is given.
    work: f64,
    growth: f64,
}

impl<'a> Outlook<'a> {
    pub fn new(statistics: &'a Statistics, search: &'a Search<'a>) -> Self {
        let (mut passing, mut joinable) = (HashMap::default(), Vec::new());
        for conjunct in &search.conjuncts {
            let mut open = conjunct.columns.iter().filter(|column| search.unbound.contains(column));
            if let Some(first) = open.next().filter(|first| open.all(|other| other == *first)) {
                *passing.entry(*first).or_insert(1.0) *= share_passing(conjunct);
                joinable.extend(equates(conjunct, search, &[*first]).map(|_| *first));
            }
        }
        Self { counts: Counts(statistics), search, passing, joinable }
    }

    fn passing(&self, column: Column) -> f64 {
        self.passing.get(&column).copied().unwrap_or(1.0)
    }

    fn population(&self, vertex: usize) -> f64 {
        self.counts.vertices(&self.search.vertices[vertex].all_labels)
    }

    /// The cost of finding `found` objects for `start`, and of matching all that is connected to it.
    pub fn cost(&self, start: Start, found: f64, is_scan: bool) -> f64 {
        let search = self.search;
        let (first, mut edges): (Vec<usize>, Vec<usize>) = match start {
            Start::Vertex(vertex) => (vec![vertex], (0..search.edges.len()).collect()),
            Start::Edge(edge) => {
                let Edge { left, right, .. } = search.edges[edge];
                (vec![left, right], (0..search.edges.len()).filter(|other| *other != edge).collect())
            }
        };
        let column = search.vertices[first[0]].variable.column;
        let mut rows = match is_scan {
            true if self.joinable.contains(&column) => 1.0,
            true => found * self.passing(column),
            false => found,
        };
        let mut cost = found * first.len() as f64 + rows;
        let mut bound = first;
        while search.edges.len() <= MOST_EDGES_FORESEEN
            && let Some(next) = self.best_move(&edges, &|vertex| bound.contains(&vertex))
        {
            cost += rows * next.work * HOP_COST;
            rows *= next.growth;
            edges.retain(|edge| *edge != next.edge);
            bound.extend([search.edges[next.edge].left, search.edges[next.edge].right]);
        }
        cost
    }

    fn best_move(&self, edges: &[usize], is_bound: &dyn Fn(usize) -> bool) -> Option<Move> {
        let moves = edges
            .iter()
            .flat_map(|edge| [false, true].map(|reversed| self.consider(*edge, reversed, is_bound)));
        moves
            .flatten()
            .min_by(|one, other| one.growth.total_cmp(&other.growth).then(one.work.total_cmp(&other.work)))
    }

    fn consider(&self, place: usize, reversed: bool, is_bound: &dyn Fn(usize) -> bool) -> Option<Move> {
        let edge = &self.search.edges[place];
        let (from, to) = if reversed { (edge.right, edge.left) } else { (edge.left, edge.right) };
        if edge.is_bound {
            return (reversed == (!is_bound(edge.left) && is_bound(edge.right))).then_some(Move {
                edge: place,
                reversed,
                work: 0.0,
                growth: 0.0,
            });
        }
        if !is_bound(from) {
            return None;
        }
        let sides = if edge.pattern.arrow == Arrow::Either { 2.0 } else { 1.0 };
        let degree = sides * self.counts.edges(&edge.pattern.kinds) / self.population(from);
        let work = match edge.pattern.length {
            Some((_, most)) => (1..=most.min(TRAIL_HOPS) as i32).map(|hops| degree.max(2.0).powi(hops)).sum(),
            None => degree,
        };
        // An edge between two bound vertices only drops rows.
        let growth = if is_bound(to) {
            work.min(1.0) * EQUAL
        } else {
            work * self.passing(self.search.vertices[to].variable.column)
        };
        Some(Move { edge: place, reversed, work, growth: growth * self.passing(edge.column) })
    }
}

fn share_passing(conjunct: &Conjunct) -> f64 {
    match &*conjunct.expr.kind {
        Kind::Compare(_, rest) => {
            let share = |(comparison, _): &(Comparison, _)| match comparison {
                Comparison::Equal => EQUAL,
                Comparison::NotEqual => 1.0 - EQUAL,
                _ => ONE_SIDE,
            };
            rest.iter().map(share).product()
        }
        Kind::Chain(_, rest) if matches!(rest[0].0, Binary::In | Binary::StartsWith) => EQUAL * LIST_LENGTH,
        _ => OTHER,
    }
}

impl<'q> Planner<'q> {
    pub(super) fn counts(&self) -> Counts<'q> {
        Counts(self.environment.statistics)
    }

    /// The edge that promises the fewest rows, of those that can be matched now, and whether from its right.
    pub(super) fn next_edge(&mut self, search: &Search<'q>) -> Result<Option<(usize, bool)>> {
        self.spend(search.size() + search.edges.len() + search.placed.len())?;
        let edges: Vec<_> = (0..search.edges.len()).collect();
        let best = Outlook::new(self.environment.statistics, search)
            .best_move(&edges, &|vertex| search.is_bound(vertex));
        Ok(best.map(|best| (best.edge, best.reversed)))
    }
}
