//! The check of all the rows against each other: ids are unique, edges have their nodes, and periods fit.
//!
//! Nodes get their places in the order in which they first appear.

use std::collections::BTreeMap;

use anyhow::Result;
use indicatif::HumanCount;
use serde_json::Value;
use yoredb_common::Period;

use super::{Blame, Edge, ImpliedNodes, Key, Node, Part, Source};
use crate::import::ids::Ids;
use crate::import::notation::{Life, Properties, bound};
use crate::import::source::{Fault, Rejects, excerpt};
use crate::import::{Fact, progress};

const PREVIEW: usize = 5;
const MOST_NAME_BYTES: usize = 1_024;

/// Why a row has not been taken.
pub(super) enum Refusal {
    Row(Part, String),
    /// It is not the row's fault.
    Failure(anyhow::Error),
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self::Failure(error)
    }
}

type Verdict = Result<(), Refusal>;

/// An edge that has an id and a period, and so may have more slices.
pub(super) struct NamedEdge {
    kind: String,
    pub(super) ends: [usize; 2],
    pub(super) life: Life,
}

#[derive(Default)]
pub(in crate::import) struct Register {
    places: Ids,
    /// By their places, those that are not simply always valid.
    pub(super) lives: BTreeMap<usize, Life>,
    /// For each id of an edge, the number of its first row among the edges.
    first_rows: Ids,
    /// By those numbers.
    pub(super) named_edges: BTreeMap<u64, NamedEdge>,
    pub(super) nodes: Tally,
    pub(super) edges: Tally,
    /// How many rows are to be sent.
    pub(super) rows: u64,
}

#[derive(Default)]
pub(super) struct Tally {
    /// How many rows have been read, and in order the numbers of the bad ones.
    pub(super) read: u64,
    pub(super) rejected: Vec<u64>,
    objects: usize,
    /// How many objects have each label or type, in their first rows.
    names: BTreeMap<String, u64>,
    preview: Vec<String>,
}

impl Tally {
    fn count(&mut self, names: &[String]) {
        self.objects += 1;
        for name in names {
            match self.names.get_mut(name) {
                Some(count) => *count += 1,
                None => drop(self.names.insert(name.clone(), 1)),
            }
        }
    }

    fn show(&mut self, pattern: impl FnOnce() -> String, properties: &Properties, vt: Period) {
        if self.preview.len() < PREVIEW {
            let valid = if vt == Period::ALWAYS { String::new() } else { format!(" valid {}", shown(vt)) };
            self.preview.push(format!("{} {}{valid}", pattern(), Value::from(properties.clone())));
        }
    }

    fn describe(&self) -> String {
        let names: Vec<_> =
            self.names.iter().map(|(name, count)| format!("{} :{name}", HumanCount(*count))).collect();
        let count = HumanCount(self.objects as u64);
        if names.is_empty() { count.to_string() } else { format!("{count} ({})", names.join(", ")) }
    }
}

impl Register {
    pub(in crate::import) fn check(source: &impl Source, rejects: &mut Rejects<'_>) -> Result<Self> {
        let (mut register, progress) = (Self::default(), progress("Checking", None));
        let mut settle = |tally: &mut Tally, fault: Option<_>| {
            tally.rejected.extend(fault.is_some().then_some(tally.read));
            tally.read += 1;
            progress.inc(1);
            fault.map_or(Ok(()), |fault| rejects.add(fault))
        };
        source.nodes(&mut |row| {
            let fault = fault_in(row, |node| register.add_node(node))?;
            settle(&mut register.nodes, fault)
        })?;
        let implies_nodes = source.implied_nodes().is_some();
        source.edges(&mut |row| {
            let fault = fault_in(row, |edge| register.add_edge(edge, implies_nodes))?;
            settle(&mut register.edges, fault)
        })?;
        Ok(register)
    }

    fn add_node(&mut self, node: Node) -> Verdict {
        check_row(&node.labels, node.vt)?;
        let place = node.key.as_ref().map_or(Ok(None), |key| self.place(key))?;
        match node.key.as_ref().zip(place) {
            Some((key, place)) => {
                if !self.lives.get_mut(&place).is_some_and(|life| life.add(node.vt)) {
                    let cure = match node.vt {
                        Period::ALWAYS => {
                            "Ids must be unique, unless each has its space, as in `id:ID(Person)`."
                        }
                        _ => "The periods of its slices may not overlap.",
                    };
                    return Err(Refusal::Row(
                        Part::Id,
                        format!("an earlier node has the id {} too. {cure}", excerpt(&key.id)),
                    ));
                }
            }
            None => {
                self.lives
                    .extend((node.vt != Period::ALWAYS).then(|| (self.nodes.objects, Life::new(node.vt))));
                node.key.iter().try_for_each(|key| self.places.insert(key, self.nodes.objects as u64))?;
                self.nodes.count(&node.labels);
            }
        }
        let id = node.key.as_ref().map_or("", |key| &key.id);
        let labels = || node.labels.iter().map(|label| format!(":{label}")).collect::<String>();
        self.nodes.show(|| format!("({id}{})", labels()), &node.properties, node.vt);
        self.rows += 1;
        Ok(())
    }

    fn add_edge(&mut self, edge: Edge, implies_nodes: bool) -> Verdict {
        let names = std::slice::from_ref(&edge.kind);
        check_row(names, edge.vt)?;
        let first_row = self.first_row(&edge)?;
        let taken = || {
            let id = excerpt(edge.id.as_deref().unwrap_or_default());
            let rule =
                "Slices of one relationship have the same type and ends, and periods that do not overlap.";
            Err(Refusal::Row(Part::Id, format!("an earlier relationship has the id {id} too. {rule}")))
        };
        for key in edge.ends.iter().filter(|_| implies_nodes) {
            match (self.place(key)?, first_row) {
                (Some(_), _) => {}
                (None, Some(_)) => return taken(),
                (None, None) => {
                    self.places.insert(key, self.nodes.objects as u64)?;
                    self.nodes.count(&[]);
                }
            }
        }
        let (ends, vt) = self.locate(&edge)?;
        if let Some(row) = first_row {
            let named = self.named_edges.get_mut(&row).filter(|it| (&it.kind, it.ends) == (&edge.kind, ends));
            if !named.is_some_and(|named| named.life.add(vt)) {
                return taken();
            }
        } else {
            if let Some(id) = &edge.id {
                let named =
                    || (self.edges.read, NamedEdge { kind: edge.kind.clone(), ends, life: Life::new(vt) });
                self.named_edges.extend((vt != Period::ALWAYS).then(named));
                self.first_rows.insert(&Key::plain(id.clone()), self.edges.read)?;
            }
            self.edges.count(names);
        }
        let [start, end] = &edge.ends;
        self.edges.show(|| format!("({})-[:{}]->({})", start.id, edge.kind, end.id), &edge.properties, vt);
        self.rows += 1;
        Ok(())
    }

    pub(super) fn place(&self, key: &Key) -> Result<Option<usize>> {
        Ok(self.places.get(key)?.map(|place| place as usize))
    }

    /// The number of the first row that has had this edge's id.
    pub(super) fn first_row(&self, edge: &Edge) -> Result<Option<u64>> {
        edge.id.as_ref().map_or(Ok(None), |id| self.first_rows.get(&Key::plain(id.clone())))
    }

    /// The places of an edge's nodes, and its period.
    pub(super) fn locate(&self, edge: &Edge) -> Result<([usize; 2], Period), Refusal> {
        let place = |end: usize| {
            let missing = || {
                Refusal::Row(Part::End(end), format!("no node has the id {}.", excerpt(&edge.ends[end].id)))
            };
            self.place(&edge.ends[end])?.ok_or_else(missing)
        };
        let ends = [place(0)?, place(1)?];
        let lives = ends.map(|place| self.lives.get(&place));
        let common =
            lives.iter().flatten().try_fold(Period::ALWAYS, |common, life| common.intersection(life.span()));
        let vt = common.filter(|_| edge.vt == Period::ALWAYS).unwrap_or(edge.vt);
        let Some(end) = lives.iter().position(|life| life.is_some_and(|life| !life.covers(vt))) else {
            return Ok((ends, vt));
        };
        let problem = format!(
            "the node {} is not valid all the way {}. Give the relationship a period in which it is.",
            excerpt(&edge.ends[end].id),
            shown(vt)
        );
        Err(Refusal::Row(Part::End(end), problem))
    }

    pub(super) fn facts(&self, implied: Option<&ImpliedNodes>) -> Vec<Fact> {
        let how = implied.map(|nodes| format!(" :{}, found by their id or else created", nodes.label));
        vec![("nodes", self.nodes.describe() + &how.unwrap_or_default()), ("edges", self.edges.describe())]
    }

    pub(in crate::import) fn preview(&self) -> String {
        let rows = self.nodes.preview.iter().chain(&self.edges.preview);
        let rows: String = rows.map(|row| format!("  {}\n", crate::query::render::printable(row))).collect();
        if rows.is_empty() { rows } else { format!("The first rows:\n{rows}") }
    }
}

fn fault_in<T>(row: Result<(T, Blame<'_>), Fault>, add: impl FnOnce(T) -> Verdict) -> Result<Option<Fault>> {
    match row.map(|(object, blame)| (add(object), blame)) {
        Ok((Ok(()), _)) => Ok(None),
        Ok((Err(Refusal::Row(part, problem)), blame)) => Ok(Some(blame(part, problem))),
        Ok((Err(Refusal::Failure(error)), _)) => Err(error),
        Err(fault) => Ok(Some(fault)),
    }
}

fn check_row(names: &[String], vt: Period) -> Verdict {
    if let Some(name) = names.iter().find(|name| name.len() > MOST_NAME_BYTES) {
        return Err(Refusal::Row(
            Part::Names,
            format!("{} is a name of over {MOST_NAME_BYTES} bytes.", excerpt(name)),
        ));
    }
    if vt.is_empty() {
        return Err(Refusal::Row(
            Part::Period,
            format!("the period {} does not end after it starts.", shown(vt)),
        ));
    }
    Ok(())
}

fn shown(period: Period) -> String {
    let [from, to] = [period.from, period.to].map(bound);
    format!(
        "from {} to {}",
        from.as_str().unwrap_or("the beginning"),
        to.as_str().unwrap_or("the end of time")
    )
}
