//! The graph as a fragment sees it: some vertices of one shard and their outgoing edges, at one time.
//!
//! Whatever would need another shard is refused, and never answered in part.

use std::sync::Arc;

use async_trait::async_trait;
use yoredb_common::{
    Direction, Error, ErrorCode, Gid, Index, IndexKey, Link, Name, Node, Object, Period, Relationship,
    Result, Schema, Set, ShardId, SlotMap, Spell, State, Timestamp, Version,
};
use yoredb_cypher::{Cursor, Found, Graph, Page, Side, When, Written};
use yoredb_proto::{Counted, Degree, Hit, Members};

use crate::read::Reader;
use crate::shard::Shard;
use crate::store::Selection;

pub(super) struct LocalGraph<'a> {
    pub(super) shard: &'a Shard,
    pub(super) reader: &'a Reader,
    /// What the fragment takes for the present, and whether that is its query's past.
    pub(super) window: Period,
    pub(super) past: bool,
    /// All that a scan finds.
    pub(super) nodes: &'a [Arc<Node>],
    /// Empty.
    pub(super) schema: Schema,
}

pub(super) fn refused(what: &str) -> Error {
    ErrorCode::Internal.because(format!("a fragment on a shard cannot {what}"))
}

fn check_present(when: When) -> Result<()> {
    if when == When::Present { Ok(()) } else { Err(refused("read another time")) }
}

impl LocalGraph<'_> {
    /// Other versions of what the fragment has found, which say when its slices ended.
    async fn later_versions(
        &self,
        probes: impl Iterator<Item = (Object, When)>,
    ) -> Result<Vec<(usize, Version)>> {
        let slots = self.shard.machine.view().layout()?.slots.clone();
        let probe = |(object, when): (Object, When)| match when {
            When::During(window) if slots.owner(object.id().slot()) == self.shard.id => Ok((object, window)),
            _ => Err(refused("fetch an object by its id")),
        };
        self.shard.read_versions(self.reader, &probes.map(probe).collect::<Result<Vec<_>>>()?).await
    }

    fn check_local(&self, slots: &SlotMap, (vertex, side, when): (Gid, Direction, When)) -> Result<()> {
        if side == Direction::Incoming || slots.owner(vertex.slot()) != self.shard.id {
            return Err(refused("follow edges that live elsewhere"));
        }
        check_present(when)
    }

    async fn edges(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
        with_versions: bool,
    ) -> Result<(Vec<(Set, Period)>, Members)> {
        let slots = self.shard.machine.view().layout()?.slots.clone();
        let probe = |from: &(Gid, Direction, When)| {
            self.check_local(&slots, *from).map(|()| (Set::Edges(from.0, from.1), self.window))
        };
        let probes = from.iter().map(probe).collect::<Result<Vec<_>>>()?;
        let selection = Selection { kinds, with_versions, ..Selection::ALL };
        let members = self.shard.read_members(self.reader, &probes, selection).await?;
        Ok((probes, members))
    }
}

#[async_trait]
impl Graph for LocalGraph<'_> {
    fn read_time(&self) -> Timestamp {
        self.reader.at
    }

    async fn admit(&self, _: Timestamp) -> Result<()> {
        Err(refused("read another time"))
    }

    async fn first_commit_after(&self, _: Timestamp) -> Result<Option<Timestamp>> {
        Err(refused("read another time"))
    }

    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn shard_count(&self) -> usize {
        1
    }

    fn shard_of(&self, _: &IndexKey) -> ShardId {
        self.shard.id
    }

    /// A cursor's `shard` counts the versions that have been passed.
    async fn scan(&self, label: Option<&Name>, when: When, from: Cursor, limit: usize) -> Result<Page> {
        check_present(when)?;
        let mut end = from.shard.saturating_add(limit.max(1)).min(self.nodes.len());
        end += self.nodes[end..].iter().take_while(|node| node.id == self.nodes[end - 1].id).count();
        let is_wanted = |node: &&Arc<Node>| {
            label.is_none_or(|label| node.state.slices().iter().any(|slice| slice.labels.contains(label)))
        };
        let nodes = self.nodes[from.shard.min(end)..end].iter().filter(is_wanted).cloned().collect();
        Ok(Page { nodes, next: (end < self.nodes.len()).then_some(Cursor { shard: end, after: None }) })
    }

    async fn seek(&self, _: &Index, _: &[(IndexKey, When)]) -> Result<Found<Node>> {
        Err(refused("use an index"))
    }

    async fn nodes(&self, ids: &[(Gid, When)]) -> Result<Found<Node>> {
        let found = self.later_versions(ids.iter().map(|(id, when)| (Object::Vertex(*id), *when))).await?;
        Ok(found
            .into_iter()
            .map(|(probe, it)| (probe, Arc::new(Node::new(ids[probe].0, it, true))))
            .collect())
    }

    async fn relationships(&self, links: &[(Link, When)]) -> Result<Found<Relationship>> {
        let found = self.later_versions(links.iter().map(|(link, when)| (link.into(), *when))).await?;
        let bind =
            |(probe, it): (usize, _)| (probe, Arc::new(Relationship::new(links[probe].0.clone(), it, true)));
        Ok(found.into_iter().map(bind).collect())
    }

    async fn expand(&self, from: &[(Gid, Direction, When)], kinds: &[Name]) -> Result<Found<Relationship>> {
        let (probes, members) = self.edges(from, kinds, true).await?;
        let bind = |Hit { probe, member, neighbour, version }| {
            Ok((
                probe,
                Arc::new(Relationship::new(probes[probe].0.link(member, neighbour)?, version, self.past)),
            ))
        };
        members.here.into_iter().map(bind).collect()
    }

    async fn links(
        &self,
        from: &[(Gid, Direction, When)],
        kinds: &[Name],
    ) -> Result<Option<Vec<(usize, Link)>>> {
        let (probes, members) = self.edges(from, kinds, false).await?;
        let link = |(probe, spell): (usize, Spell)| {
            Ok((probe, probes[probe].0.link(spell.member, spell.neighbour)?))
        };
        (!members.are_timed).then(|| members.elsewhere.into_iter().map(link).collect()).transpose()
    }

    async fn degrees(&self, sides: Vec<Side>, kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        let slots = self.shard.machine.view().layout()?.slots.clone();
        let degree = |Side { vertex, side, when, except }| {
            self.check_local(&slots, (vertex, side, when)).map(|()| Degree {
                vertex,
                side,
                instant: self.window.from,
                except,
            })
        };
        let counted = Counted::Degrees(sides.into_iter().map(degree).collect::<Result<_>>()?);
        // Its present may be a range of the query's past.
        if self.window.is_instant() {
            self.shard.count_edges(self.reader, &counted, kinds).await
        } else {
            Ok(None)
        }
    }

    async fn create_node(&self, _: State) -> Result<Arc<Node>> {
        Err(refused("write"))
    }

    async fn create_relationship(&self, _: Name, _: Gid, _: Gid, _: State) -> Result<Arc<Relationship>> {
        Err(refused("write"))
    }

    fn write_node(&self, _: &Arc<Node>, _: Option<State>) {
        unreachable!("a fragment that writes is not run");
    }

    fn write_relationship(&self, _: &Arc<Relationship>, _: Option<State>) {
        unreachable!("a fragment that writes is not run");
    }

    fn written_node(&self, _: Gid) -> Option<Written<Node>> {
        None
    }

    fn written_relationship(&self, _: Gid) -> Option<Written<Relationship>> {
        None
    }
}
