//! Sends the rows that have passed the check, in stages: a later stage needs the ids that the nodes were given.
//!
//! Each stage reads the files on a thread of its own, a few batches ahead of the server. See [`PLACEHOLDER`] for how
//! an object comes by several slices.

use std::sync::Arc;

use anyhow::{Result, anyhow, bail, ensure};
use serde_json::Value;
use tokio::sync::mpsc;
use yoredb_common::Period;
use yoredb_loadgen::client::Client;

use super::register::{Refusal, Tally};
use super::statements::{Batcher, Step};
use super::{ImpliedNodes, Key, Register, Source, Visit};
use crate::import::notation::{PLACEHOLDER, Properties, backticked};
use crate::import::sender::Sender;

const CHANGED: &str = "a file has changed since it was checked";

struct Stage {
    source: Arc<dyn Source>,
    register: Arc<Register>,
    /// Of the nodes, by their places.
    ids: Vec<u64>,
}

pub(super) async fn load(
    sender: &mut Sender<'_>,
    source: &Arc<dyn Source>,
    register: &Arc<Register>,
) -> Result<()> {
    for read in [Stage::nodes, Stage::implied_nodes, Stage::node_slices, Stage::edges, Stage::gaps] {
        let stage = Stage { source: source.clone(), register: register.clone(), ids: sender.ids.clone() };
        let (queue, mut batches) = mpsc::channel(2);
        let reading = tokio::task::spawn_blocking(move || {
            let mut deliver = |batch| queue.blocking_send(batch).map_err(|_| anyhow!("the import has ended"));
            let mut batcher = Batcher::new(&mut deliver);
            read(&stage, &mut batcher).and_then(|()| batcher.flush())
        });
        while let Some(batch) = batches.recv().await {
            sender.send(&batch).await?;
        }
        reading.await??;
    }
    Ok(())
}

impl Stage {
    fn nodes(&self, out: &mut Batcher<'_>) -> Result<()> {
        let (Register { lives, nodes, .. }, mut next) = (&*self.register, 0);
        accepted(
            nodes,
            |visit| self.source.nodes(visit),
            |_, node| {
                if node.key.as_ref().map_or(Ok(next), |key| self.place(key))? != next {
                    return Ok(());
                }
                let (life, numbers) = (lives.get(&next), [next as u64, 0]);
                next += 1;
                if let Some(life) = life.filter(|life| life.is_sliced()) {
                    let step = Step::CreateNode { labels: Vec::new(), is_timed: true };
                    return out.add(step, numbers, life.span(), placeholder(0));
                }
                out.rows += 1;
                let step = Step::CreateNode { labels: node.labels, is_timed: life.is_some() };
                out.add(step, numbers, node.vt, node.properties)
            },
        )
    }

    fn implied_nodes(&self, out: &mut Batcher<'_>) -> Result<()> {
        let Some(ImpliedNodes { label, has_integer_ids, .. }) = self.source.implied_nodes() else {
            return Ok(());
        };
        let mut next = 0;
        let mut add_if_new = |key: &Key| {
            if self.place(key)? != next {
                return Ok(());
            }
            let id = if *has_integer_ids { key.id.parse::<i64>()?.into() } else { key.id.as_str().into() };
            let (numbers, properties) = ([next as u64, 0], Properties::from_iter([("id".to_owned(), id)]));
            next += 1;
            out.add(Step::MergeNode { label: label.clone() }, numbers, Period::ALWAYS, properties)
        };
        accepted(
            &self.register.edges,
            |visit| self.source.edges(visit),
            |_, edge| edge.ends.iter().try_for_each(&mut add_if_new),
        )
    }

    fn node_slices(&self, out: &mut Batcher<'_>) -> Result<()> {
        let Register { lives, nodes, .. } = &*self.register;
        if !lives.values().any(|life| life.is_sliced()) {
            return Ok(());
        }
        accepted(
            nodes,
            |visit| self.source.nodes(visit),
            |_, node| {
                let place = node.key.map(|key| self.place(&key)).transpose()?;
                let Some(place) = place.filter(|place| lives.get(place).is_some_and(|life| life.is_sliced()))
                else {
                    return Ok(());
                };
                out.rows += 1;
                out.add(
                    Step::FillNode { labels: node.labels },
                    [self.id(place)?, 0],
                    node.vt,
                    node.properties,
                )
            },
        )
    }

    fn edges(&self, out: &mut Batcher<'_>) -> Result<()> {
        let register = &*self.register;
        accepted(
            &register.edges,
            |visit| self.source.edges(visit),
            |row, edge| {
                let (places, vt) = register.locate(&edge).map_err(|refusal| match refusal {
                    Refusal::Row(..) => anyhow!(CHANGED),
                    Refusal::Failure(error) => error,
                })?;
                let ends = [self.id(places[0])?, self.id(places[1])?];
                let first_row =
                    if register.named_edges.is_empty() { None } else { register.first_row(&edge)? };
                let named = first_row.and_then(|row| Some((row, register.named_edges.get(&row)?)));
                let Some((first_row, sliced)) = named.filter(|(_, named)| named.life.is_sliced()) else {
                    let is_timed =
                        vt != Period::ALWAYS || places.iter().any(|it| register.lives.contains_key(it));
                    out.rows += 1;
                    return out.add(
                        Step::CreateEdge { kind: edge.kind, is_timed },
                        ends,
                        vt,
                        edge.properties,
                    );
                };
                if first_row == row {
                    let step = Step::CreateEdge { kind: edge.kind, is_timed: true };
                    out.add(step, ends, sliced.life.span(), placeholder(row))?;
                }
                out.rows += 1;
                out.add(Step::FillEdge, [ends[0], first_row], vt, edge.properties)
            },
        )
    }

    fn gaps(&self, out: &mut Batcher<'_>) -> Result<()> {
        for (row, edge) in
            self.register.named_edges.iter().filter(|(_, edge)| edge.life.gaps().next().is_some())
        {
            out.add(Step::TrimEdge, [self.id(edge.ends[0])?, *row], Period::ALWAYS, Properties::new())?;
        }
        for (&place, life) in &self.register.lives {
            for gap in life.gaps() {
                out.add(Step::TrimNode, [self.id(place)?, 0], gap, Properties::new())?;
            }
        }
        Ok(())
    }

    fn place(&self, key: &Key) -> Result<usize> {
        self.register.place(key)?.ok_or_else(|| anyhow!(CHANGED))
    }

    fn id(&self, place: usize) -> Result<u64> {
        self.ids.get(place).copied().ok_or_else(|| anyhow!("the record of this import lacks a node's id"))
    }
}

fn placeholder(number: u64) -> Properties {
    Properties::from_iter([(PLACEHOLDER.to_owned(), number.into())])
}

/// Shows `take` the rows of a pass that the check has not rejected, each with its number.
fn accepted<T>(
    tally: &Tally,
    pass: impl FnOnce(Visit<'_, T>) -> Result<()>,
    mut take: impl FnMut(u64, T) -> Result<()>,
) -> Result<()> {
    let (mut read, mut rejected) = (0, tally.rejected.iter().peekable());
    pass(&mut |row| {
        read += 1;
        match (rejected.next_if_eq(&&(read - 1)), row) {
            (Some(_), _) => Ok(()),
            (None, Ok((object, _))) if read <= tally.read => take(read - 1, object),
            (None, _) => bail!(CHANGED),
        }
    })?;
    ensure!(read == tally.read, CHANGED);
    Ok(())
}

/// Refuses to make twins of the nodes that the edges' ends were meant to be, and makes their ids unique.
pub(super) async fn admit_implied(client: &mut Client, nodes: &ImpliedNodes) -> Result<()> {
    let label = backticked(&nodes.label);
    let sample = client.query(format!("MATCH (n:{label}) FOR VT ALL RETURN n.id LIMIT 1")).await?;
    match (sample.single(), nodes.has_integer_ids) {
        (Some(Value::Number(_)), true) | (Some(Value::String(_)), false) => {}
        (Some(Value::String(_)), true) => {
            bail!("the {label} nodes have text ids, but the files integers. Pass --text-ids.")
        }
        (Some(_), _) => bail!(
            "the ids in the files would not match the `id` of the {label} nodes. Choose another --label."
        ),
        (None, _) => ensure!(
            nodes.is_chosen || client.query("MATCH (n) FOR VT ALL RETURN 1 LIMIT 1").await?.rows.is_empty(),
            "there are no --nodes, and the database is not empty. Say with --label which nodes the relationships join; \
             they are found by their `id`, or else created."
        ),
    }
    let timed = "WHERE vt(n).from IS NOT NULL OR vt(n).to IS NOT NULL RETURN n.id LIMIT 1";
    if let Some(id) = client.query(format!("MATCH (n:{label}) FOR VT ALL {timed}")).await?.single() {
        bail!(
            "the {label} node with the id {id} has valid periods, which relationships without --nodes cannot be fitted \
             to. Use `yoredb import events --axis vt`, or Cypher."
        );
    }
    client.query(format!("CREATE CONSTRAINT IF NOT EXISTS FOR (n:{label}) REQUIRE n.id IS UNIQUE")).await?;
    Ok(())
}
