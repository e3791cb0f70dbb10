//! Reads on both axes of time. The graph gives versions, and this makes slices of them.
//!
//! A slice that commits have left alone is in several versions. It is given once, with the whole period in which
//! the database held it. What is valid always has one slice for each version, and costs nothing here.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::HashSet;
use yoredb_common::{
    Binding, Direction, Entity, Gid, Handle, Index, IndexKey, KeyRange, Link, Name, Node, Period,
    Relationship, Result, Timestamp, Value,
};

use super::Context;
use super::axes::At;
use super::edits::Listing;
use super::element::Element;
use super::probe::{Probes, answers};
use crate::{Cursor, Found, Page, When};

/// The distinct questions for the graph in a batch of probes, which may differ in their valid times alone.
struct Questions<Q> {
    asked: Vec<Q>,
    /// For each probe its question, or nothing if the two are numbered alike, and its valid time.
    places: Vec<usize>,
    windows: Vec<Period>,
}

impl<Q: Clone + Eq + Hash> Questions<Q> {
    fn new<P>(probes: &[P], split: impl Fn(&P) -> (Q, Period)) -> Self {
        let (asked, windows): (Vec<Q>, Vec<Period>) = probes.iter().map(split).unzip();
        if windows.iter().all(|window| *window == windows[0]) {
            return Self { asked, places: Vec::new(), windows };
        }
        let mut distinct = Probes::new();
        let places = asked.into_iter().map(|question| distinct.add(question)).collect();
        Self { asked: distinct.all().to_vec(), places, windows }
    }

    async fn answer<T: Element>(self, found: Found<T>, cx: &Context<'_>) -> Result<Found<T>> {
        if self.places.is_empty() {
            return cx.slices_of(found, |probe| self.windows[probe]).await;
        }
        if found.iter().any(|(_, version)| !version.state.is_timeless()) {
            cx.note_slices();
        }
        let (mut dealt, has_edits) = (Vec::new(), cx.has_edits());
        for (probe, place) in self.places.iter().enumerate() {
            for (_, version) in &found[answers(&found, *place)] {
                cx.tick()?;
                if (has_edits && !version.past) || !version.state.overlapping(self.windows[probe]).is_empty()
                {
                    dealt.push((probe, version.clone()));
                }
            }
            cx.afford(dealt.len() * size_of::<T>())?;
        }
        cx.slices_of(dealt, |probe| self.windows[probe]).await
    }
}

impl Context<'_> {
    pub(super) async fn nodes(&self, ids: &[(Gid, At)]) -> Result<Found<Node>> {
        let questions = Questions::new(ids, |(id, at)| ((*id, at.tt), at.vt));
        let found = self.graph.nodes(&questions.asked).await?;
        questions.answer(found, self).await
    }

    pub(super) async fn relationships(&self, links: &[(Link, At)]) -> Result<Found<Relationship>> {
        let questions = Questions::new(links, |(link, at)| ((link.clone(), at.tt), at.vt));
        let found = self.graph.relationships(&questions.asked).await?;
        questions.answer(found, self).await
    }

    pub(super) async fn expand(
        &self,
        from: &[(Gid, Direction, At)],
        kinds: &[Name],
    ) -> Result<Found<Relationship>> {
        let questions = Questions::new(from, |(id, side, at)| ((*id, *side, at.tt), at.vt));
        let hull = questions.windows.iter().copied().reduce(Period::hull).unwrap_or(Period::ALWAYS);
        let found = self.graph.expand_valid(&questions.asked, kinds, hull).await?;
        questions.answer(found, self).await
    }

    /// Some of the slices may have other keys.
    pub(super) async fn seek(&self, index: &Index, keys: &[(IndexKey, At)]) -> Result<Found<Node>> {
        self.publish_listing(Listing::Key(index.id));
        let questions = Questions::new(keys, |(key, at)| ((key.clone(), at.tt), at.vt));
        let found = self.graph.seek(index, &questions.asked).await?;
        questions.answer(found, self).await
    }

    /// Some of the slices may have other keys.
    pub(super) async fn seek_ranges(
        &self,
        index: &Index,
        ranges: &[(KeyRange, At)],
        limit: usize,
    ) -> Result<Option<Vec<(usize, Value)>>> {
        self.publish_listing(Listing::Key(index.id));
        let questions = Questions::new(ranges, |(range, at)| ((range.clone(), at.tt), at.vt));
        let Some(found) = self.graph.seek_ranges(index, &questions.asked, limit).await? else {
            return Ok(None);
        };
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for (probe, object) in found {
            match object {
                Value::Node(node) => nodes.push((probe, node)),
                Value::Relationship(edge) => edges.push((probe, edge)),
                _ => {}
            }
        }
        Ok(Some(match index.entity {
            Entity::Vertex => questions
                .answer(nodes, self)
                .await?
                .into_iter()
                .map(|(probe, it)| (probe, Value::Node(it)))
                .collect(),
            Entity::Edge => questions
                .answer(edges, self)
                .await?
                .into_iter()
                .map(|(probe, it)| (probe, Value::Relationship(it)))
                .collect(),
        }))
    }

    pub(super) async fn scan(
        &self,
        label: Option<&Name>,
        at: At,
        from: Cursor,
        limit: usize,
    ) -> Result<Page> {
        self.publish_listing(Listing::Label);
        let Page { nodes, next } = self.graph.scan(label, at.tt, from, limit).await?;
        let slices =
            self.slices_of(nodes.into_iter().map(|node| (0, node)).collect(), |_| at.vt).await?.into_iter();
        let is_labelled = |node: &Arc<Node>| label.is_none_or(|label| node.labels().contains(label));
        Ok(Page { nodes: slices.map(|(_, node)| node).filter(is_labelled).collect(), next })
    }

    /// The slices of `versions` that overlap the window of their probe.
    async fn slices_of<T: Element>(
        &self,
        mut versions: Found<T>,
        window: impl Fn(usize) -> Period,
    ) -> Result<Found<T>> {
        if !self.has_edits() && versions.iter().all(|(_, version)| version.state.is_timeless()) {
            for (probe, version) in &mut versions {
                Arc::make_mut(version).binding_mut().focus = window(*probe).from;
            }
            return Ok(versions);
        }
        self.note_slices();
        let (mut slices, mut seen, mut ended) = (Vec::new(), HashSet::default(), Vec::new());
        for (probe, version) in versions {
            self.tick()?;
            let edited = if version.past { None } else { self.edited_slices(version.id(), window(probe)) };
            for slice in edited.unwrap_or_else(|| pick(&version, window(probe)).collect()) {
                // Only a slice that has been kept can be in two versions.
                let is_timed = !slice.state.is_timeless();
                if !is_timed || !version.past || seen.insert((probe, version.id(), slice.mark())) {
                    ended.extend((is_timed && slice.tt.to != Timestamp::MAX).then_some(slices.len()));
                    slices.push((probe, version.rebound(slice)));
                }
            }
            self.afford(slices.len() * size_of::<T>())?;
        }
        let mut open: Vec<_> = ended
            .iter()
            .map(|place| (slices[*place].1.handle(), Binding::clone(&slices[*place].1)))
            .collect();
        self.find_ends(&mut open).await?;
        for (place, (_, binding)) in ended.into_iter().zip(open) {
            *Arc::make_mut(&mut slices[place].1).binding_mut() = binding;
        }
        Ok(slices)
    }

    /// Moves the end of each slice from that of its version to that of the last version that has kept it.
    ///
    /// The first round looks at the next version and at the latest, which settles nearly all. Later rounds bisect.
    pub(super) async fn find_ends(&self, slices: &mut [(Handle, Binding)]) -> Result<()> {
        let is_open = |slice: &Binding| !slice.state.is_timeless() && slice.tt.to != Timestamp::MAX;
        // Each with a time by which it is known to have gone.
        let mut open: Vec<_> = (0..slices.len())
            .filter(|place| is_open(&slices[*place].1))
            .map(|place| (place, Timestamp::MAX))
            .collect();
        while !open.is_empty() {
            self.pause().await?;
            let mut probes = Probes::new();
            let mut ask = |&(place, gone): &(usize, Timestamp)| {
                let (object, slice) = &slices[place];
                let later = match gone {
                    Timestamp::MAX => self.graph.read_time().max(slice.tt.to),
                    _ => Timestamp::from_micros(slice.tt.to.micros().midpoint(gone.micros())),
                };
                [slice.tt.to, later]
                    .map(|at| (at, probes.add((object.clone(), When::During(Period::at(at))))))
            };
            let looks: Vec<_> = open.iter().map(&mut ask).collect();
            let versions = self.versions(probes.all()).await?;
            for ((place, gone), looks) in open.iter_mut().zip(looks) {
                let slice = &mut slices[*place].1;
                for (at, probe) in looks {
                    match &versions[probe] {
                        Some(version) if has_kept(version, slice) => {
                            slice.tt.to = slice.tt.to.max(version.tt.to)
                        }
                        other => *gone = other.as_ref().map_or(at, |version| version.tt.from).min(*gone),
                    }
                }
            }
            open.retain(|(place, gone)| slices[*place].1.tt.to < *gone);
        }
        Ok(())
    }

    /// The whole version that each object has at an instant, if any.
    pub(super) async fn versions(&self, probes: &[(Handle, When)]) -> Result<Vec<Option<Binding>>> {
        let (mut vertices, mut edges) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
        for (place, (object, when)) in probes.iter().enumerate() {
            match object {
                Handle::Vertex(id) => vertices.extend([(place, (*id, *when))]),
                Handle::Edge(link) => edges.extend([(place, (link.clone(), *when))]),
            }
        }
        let mut versions = vec![None; probes.len()];
        if !vertices.0.is_empty() {
            for (probe, node) in self.graph.nodes(&vertices.1).await? {
                versions[vertices.0[probe]] = Some(node.binding.clone());
            }
        }
        if !edges.0.is_empty() {
            for (probe, edge) in self.graph.relationships(&edges.1).await? {
                versions[edges.0[probe]] = Some(edge.binding.clone());
            }
        }
        Ok(versions)
    }
}

/// The slices of a version that overlap `window`.
pub(super) fn pick(version: &Binding, window: Period) -> impl Iterator<Item = Binding> {
    version.state.overlapping(window).map(move |place| version.pick(place, window))
}

fn has_kept(version: &Binding, slice: &Binding) -> bool {
    pick(version, Period::at(slice.slice().vt.from)).any(|other| other.mark() == slice.mark())
}
