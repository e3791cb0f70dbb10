//! The model of valid time: what each object is in each of a few cells, and random writes to it.
//!
//! Cell `n` is the n-th millisecond of 1970. The first reaches back without end, and the last holds the present.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;

pub const CELLS: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Content {
    pub v: Option<i64>,
    pub is_marked: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Object {
    /// The keys of an edge's vertices.
    pub ends: Option<[usize; 2]>,
    pub cells: [Option<Content>; CELLS],
    /// Where a slice begins although its cell is like the one before.
    cuts: [bool; CELLS + 1],
}

/// A slice: its first cell, the one after its last, and what it holds.
pub type Slice = (usize, usize, Content);

impl Object {
    pub fn slices(&self) -> Vec<Slice> {
        let mut slices = Vec::<Slice>::new();
        for (cell, content) in self.cells.iter().enumerate().filter_map(|(cell, it)| Some((cell, (*it)?))) {
            match slices.last_mut() {
                Some((_, to, _)) if *to == cell && !self.cuts[cell] => *to += 1,
                _ => slices.push((cell, cell + 1, content)),
            }
        }
        slices
    }

    fn put(&mut self, from: usize, to: usize, content: Option<Content>) {
        self.cells[from..to].fill(content);
        self.cuts[from..to].fill(false);
        (self.cuts[from], self.cuts[to]) = (true, true);
    }

    fn change(&mut self, from: usize, to: usize, change: impl Fn(Content) -> Option<Content>) {
        for (start, end, content) in self.slices() {
            if start.max(from) < end.min(to) && change(content) != Some(content) {
                self.put(start.max(from), end.min(to), change(content));
            }
        }
    }

    /// Fills the gaps between two cells.
    fn fill(&mut self, from: usize, to: usize, content: Content) {
        let cells = Vec::from_iter(from..to);
        let gaps =
            Vec::from_iter(cells.split(|cell| self.cells[*cell].is_some()).filter(|gap| !gap.is_empty()));
        gaps.into_iter().for_each(|gap| self.put(gap[0], gap[0] + gap.len(), Some(content)));
    }
}

/// The graph at one transaction time, by the key `k` of each object.
#[derive(Clone, Debug, Default)]
pub struct Grid(pub BTreeMap<usize, Object>);

impl Grid {
    pub fn slices(&self) -> Vec<(usize, Slice)> {
        self.0
            .iter()
            .flat_map(|(key, object)| object.slices().into_iter().map(|slice| (*key, slice)))
            .collect()
    }

    pub fn has_a_stranded_edge(&self) -> bool {
        self.0.values().any(|edge| {
            let is_valid =
                |key: &usize, cell: usize| self.0.get(key).is_some_and(|it| it.cells[cell].is_some());
            (0..CELLS).any(|cell| {
                edge.cells[cell].is_some() && !edge.ends.iter().flatten().all(|end| is_valid(end, cell))
            })
        })
    }

    /// Makes a random write, whatever that does to edges, and gives its statement. An object that it creates has the key `new`.
    pub fn write(&mut self, new: usize, rng: &mut StdRng) -> String {
        let from = rng.random_range(0..CELLS);
        let (to, v) = (rng.random_range(from + 1..=CELLS), rng.random_range(0..3));
        let bound =
            |cell: usize| if cell.is_multiple_of(CELLS) { "null".to_owned() } else { cell.to_string() };
        let (portion, content) = (
            format!("FOR VT FROM {} TO {}", bound(from), bound(to)),
            Content { v: Some(v), is_marked: false },
        );
        let vertices = || self.0.iter().filter(|(_, it)| it.ends.is_none()).map(|(key, _)| *key);
        let (Some(a), Some(b), Some(&key), 1..) = (
            vertices().choose(rng),
            vertices().choose(rng),
            self.0.keys().choose(rng),
            rng.random_range(0..8),
        ) else {
            let (from, to, clause) = if rng.random() { (from, to, &*portion) } else { (0, CELLS, "") };
            self.0.entry(new).or_default().put(from, to, Some(content));
            return format!("CREATE (:V {{k: {new}, v: {v}}}) {clause}");
        };
        let is_edge = self.0[&key].ends.is_some();
        let x = if is_edge { format!("()-[x:E {{k: {key}}}]->()") } else { format!("(x:V {{k: {key}}})") };
        let valid = [a, b]
            .map(|end| (0..CELLS).filter(|cell| self.0[&end].cells[*cell].is_some()).choose(rng).unwrap());
        let ends = format!(
            "MATCH (a:V {{k: {a}}}) FOR VT AS OF {} MATCH (b:V {{k: {b}}}) FOR VT AS OF {}",
            valid[0], valid[1]
        );
        let slice_at =
            |key, cell| self.0[&key].slices().into_iter().find(|(from, to, _)| (*from..*to).contains(&cell));
        let (matched, [first, second]) = (
            slice_at(key, from),
            [(a, valid[0]), (b, valid[1])].map(|(key, cell)| slice_at(key, cell).unwrap()),
        );
        let mut edge = Object { ends: Some([a, b]), ..Object::default() };
        let object = self.0.get_mut(&key).unwrap();
        let statement = match rng.random_range(0..14) {
            0..3 => {
                object.change(from, to, |old| Some(Content { v: Some(v), ..old }));
                format!("MATCH {x} {portion} SET x.v = {v}")
            }
            3 => {
                matched.into_iter().for_each(|(from, to, _)| {
                    object.change(from, to, |old| Some(Content { v: None, ..old }))
                });
                format!("MATCH {x} FOR VT AS OF {from} REMOVE x.v")
            }
            4 if !is_edge => {
                object.change(from, to, |old| Some(Content { is_marked: true, ..old }));
                format!("MATCH {x} {portion} SET x:Marked")
            }
            4..6 => {
                object.change(from, to, |_| None);
                format!("MATCH {x} {portion} DELETE x")
            }
            6 => {
                let is_doomed = |(own, it): &(&usize, &mut Object)| {
                    **own == key || it.ends.is_some_and(|ends| ends.contains(&key))
                };
                self.0.iter_mut().filter(is_doomed).for_each(|(_, it)| it.change(from, to, |_| None));
                format!("MATCH {x} {portion} DETACH DELETE x")
            }
            7..9 => {
                self.0.get_mut(&a).unwrap().fill(from, to, content);
                format!("MERGE (x:V {{k: {a}}}) {portion} ON CREATE SET x.v = {v}")
            }
            9 if let Some([a, b]) = object.ends
                && object.cells[from..to].iter().any(Option::is_some) =>
            {
                object.fill(from, to, content);
                format!(
                    "MATCH (a:V {{k: {a}}}), (b:V {{k: {b}}}) FOR VT ALL WITH a, b LIMIT 1 \
                     MERGE (a)-[x:E {{k: {key}}}]->(b) {portion} ON CREATE SET x.v = {v}"
                )
            }
            10..13 if first.0.max(second.0) < first.1.min(second.1) => {
                edge.put(first.0.max(second.0), first.1.min(second.1), Some(content));
                format!("{ends} CREATE (a)-[:E {{k: {new}, v: {v}}}]->(b)")
            }
            _ => {
                edge.put(from, to, Some(content));
                format!("{ends} CREATE (a)-[:E {{k: {new}, v: {v}}}]->(b) {portion}")
            }
        };
        self.0.insert(new, edge);
        self.0.retain(|_, object| object.cells.iter().any(Option::is_some));
        statement
    }
}
