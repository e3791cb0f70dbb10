//! Time-increasing paths: `temporal.reachable` and `temporal.paths`.
//!
//! Both go outwards in rounds, and each round takes a whole frontier one edge further. For earliest arrivals the
//! frontier is the vertices that the last round reached sooner than any before it, and each is asked only for the
//! edges that depart between its new arrival and its old one. So no edge is followed twice, and no path enumerated.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use async_trait::async_trait;
use foldhash::HashMap;
use yoredb_common::{
    Direction, Gid, Handle, Link, Node, Path, Period, Relationship, Result, Timestamp, Value,
};

use super::options::{Clock, Options};
use super::undo::all_history;
use super::{annals, id_of, unknown};
use crate::When;
use crate::exec::Context;
use crate::exec::call::{Yielder, Yields};
use crate::exec::memory::Charge;
use crate::exec::probe::{Probes, answers};
use crate::procedure::Tool;
use crate::value::mismatch;

/// A frontier that is larger than this is expanded in several calls.
const ROUND_VERTICES: usize = 16_384;
/// About how many legs are read together to make rows.
const STEP_LEGS: usize = 2048;

/// The last edge of a path.
#[derive(Clone)]
struct Leg {
    link: Link,
    far: Gid,
    departs: Timestamp,
    arrives: Timestamp,
    /// The place of the leg before it, and how many legs the path has.
    before: Option<usize>,
    hops: usize,
}

/// A vertex to go on from: after which leg, and by the edges that depart when.
struct Stop {
    vertex: Gid,
    leg: Option<usize>,
    window: Period,
}

pub(super) struct Journeys {
    tool: Tool,
    source: Gid,
    options: Options,
    wants_paths: bool,
    legs: Vec<Leg>,
    frontier: VecDeque<Stop>,
    /// The legs whose rows are still to be given.
    ready: VecDeque<usize>,
    charge: Charge,
}

impl Journeys {
    pub async fn start(
        tool: Tool,
        source: &Value,
        options: Options,
        wants_paths: bool,
        cx: &Context<'_>,
    ) -> Result<Self> {
        if let Value::Relationship(_) = source {
            return Err(mismatch("a node to start from", source));
        }
        let (vertex, window) = (id_of(source)?, options.window);
        if source.binding().is_none()
            && cx.graph.nodes(&[(vertex, When::Present)]).await?.is_empty()
            && cx.graph.nodes(&[(vertex, all_history(cx))]).await?.is_empty()
        {
            return Err(unknown(vertex));
        }
        let frontier =
            (options.max_hops > 0).then_some(Stop { vertex, leg: None, window }).into_iter().collect();
        let (legs, ready, charge) = (Vec::new(), VecDeque::new(), Charge::new(cx.budget.clone()));
        let mut journeys = Self { tool, source: vertex, options, wants_paths, legs, frontier, ready, charge };
        if tool == Tool::Reachable {
            journeys.find_earliest_arrivals(cx).await?;
        }
        Ok(journeys)
    }

    async fn find_earliest_arrivals(&mut self, cx: &Context<'_>) -> Result<()> {
        let mut best = HashMap::<Gid, usize>::default();
        while !self.frontier.is_empty() {
            // For each vertex that this round improves on, when it had been reached before.
            let mut improved = BTreeMap::new();
            while !self.frontier.is_empty() {
                for leg in self.advance(cx).await? {
                    let known = best.get(&leg.far).map_or(Timestamp::MAX, |best| self.legs[*best].arrives);
                    if leg.far != self.source && leg.arrives < known {
                        improved.entry(leg.far).or_insert(known);
                        best.insert(leg.far, self.keep(leg)?);
                    }
                }
            }
            improved.into_iter().for_each(|(vertex, known)| self.go_on(best[&vertex], known.next()));
        }
        self.ready = best.into_values().collect();
        self.ready
            .make_contiguous()
            .sort_unstable_by_key(|leg| (self.legs[*leg].arrives, self.legs[*leg].far));
        Ok(())
    }

    fn keep(&mut self, leg: Leg) -> Result<usize> {
        self.charge.add(2 * size_of::<Leg>() + size_of::<Stop>())?;
        self.legs.push(leg);
        Ok(self.legs.len() - 1)
    }

    /// Puts the end of a leg on the frontier, for the edges that depart after it arrives and before `until`.
    fn go_on(&mut self, place: usize, until: Timestamp) {
        let Leg { far, arrives, hops, .. } = self.legs[place];
        let window = Period::new(arrives.next(), until.min(self.options.window.to));
        self.frontier.extend((hops < self.options.max_hops).then_some(Stop {
            vertex: far,
            leg: Some(place),
            window,
        }));
    }

    /// Takes stops off the frontier, and gives the legs that leave them.
    async fn advance(&mut self, cx: &Context<'_>) -> Result<Vec<Leg>> {
        cx.pause().await?;
        let (mut probes, mut requests) = (Probes::new(), Vec::new());
        for stop in self
            .frontier
            .drain(..self.frontier.len().min(ROUND_VERTICES))
            .filter(|stop| !stop.window.is_empty())
        {
            requests.extend(
                self.options
                    .sides
                    .iter()
                    .map(|side| (stop.leg, probes.add((stop.vertex, *side, stop.window)))),
            );
        }
        let mut found =
            if requests.is_empty() { Vec::new() } else { self.departures(probes.all(), cx).await? };
        // Which of two equal arrivals is kept must not depend on where their edges are stored.
        found.sort_by_key(|(probe, (link, period))| (*probe, period.from, link.id));
        let mut legs = Vec::new();
        for (before, probe) in requests {
            let (_, side, window) = probes.all()[probe];
            for (_, (link, period)) in &found[answers(&found, probe)] {
                cx.tick()?;
                let arrives = if self.options.takes_time { period.to } else { period.from };
                // A loop is on both sides, and is one way to go.
                let is_repeat = side != self.options.sides[0] && link.start == link.end;
                if window.contains(period.from) && arrives != Timestamp::MAX && !is_repeat {
                    let far = if side == Direction::Outgoing { link.end } else { link.start };
                    let hops = before.map_or(1, |before| self.legs[before].hops + 1);
                    legs.push(Leg { link: link.clone(), far, departs: period.from, arrives, before, hops });
                }
            }
            cx.afford(legs.len() * size_of::<Leg>())?;
        }
        Ok(legs)
    }

    /// The periods of the edges on one side of each vertex, of at least those that start in its window.
    async fn departures(
        &self,
        from: &[(Gid, Direction, Period)],
        cx: &Context<'_>,
    ) -> Result<Vec<(usize, (Link, Period))>> {
        let kinds = &self.options.kinds;
        let when = match self.options.clock {
            Clock::Valid(when) => when,
            Clock::Transaction { latest } => {
                let known = |tt: Period| if tt.to > latest { Period::since(tt.from) } else { tt };
                let lifetimes = annals(cx)?.lifetimes(from, kinds).await?.into_iter();
                return Ok(lifetimes.map(|(probe, link, tt)| (probe, (link, known(tt)))).collect());
            }
        };
        let (mut sides, mut hull) = (Probes::new(), from[0].2);
        let mut ask = |&(vertex, side, window): &(Gid, Direction, Period)| {
            hull = hull.hull(window);
            sides.add((vertex, side, when))
        };
        let places: Vec<_> = from.iter().map(&mut ask).collect();
        let (edges, mut found) = (cx.graph.expand_valid(sides.all(), kinds, hull).await?, Vec::new());
        for (probe, (place, (.., window))) in places.into_iter().zip(from).enumerate() {
            for (_, edge) in &edges[answers(&edges, place)] {
                cx.tick()?;
                let slices = &edge.state.slices()[edge.state.overlapping(*window)];
                found.extend(slices.iter().map(|slice| (probe, (edge.link.clone(), slice.vt))));
            }
            cx.afford(found.len() * size_of::<Leg>())?;
        }
        Ok(found)
    }

    /// The legs that a row needs, first to last: those of its path, or only the last.
    fn legs_to(&self, last: usize) -> Vec<&Leg> {
        let chain =
            std::iter::successors(Some(&self.legs[last]), |leg| leg.before.map(|before| &self.legs[before]));
        let mut legs: Vec<_> = chain.take(if self.wants_paths { usize::MAX } else { 1 }).collect();
        legs.reverse();
        legs
    }

    /// Each edge and each vertex is shown as it was when the edge that leads to it departed.
    async fn rows(&self, lasts: &[usize], cx: &Context<'_>) -> Result<Yields> {
        let (mut probes, mut walks) = (Probes::new(), Vec::new());
        for last in lasts {
            let legs = self.legs_to(*last);
            let mut walk = Vec::new();
            for (nth, leg) in legs.iter().enumerate() {
                let mut ask = |object| walk.push(probes.add((object, leg.departs)));
                if self.wants_paths {
                    (nth == 0).then(|| ask(Handle::Vertex(self.source)));
                    ask(Handle::Edge(leg.link.clone()));
                }
                ask(Handle::Vertex(leg.far));
            }
            walks.push(walk);
        }
        let when = |at| {
            if let Clock::Valid(when) = self.options.clock { when } else { When::During(Period::at(at)) }
        };
        let asked: Vec<_> = probes.all().iter().map(|(object, at)| (object.clone(), when(*at))).collect();
        let mut slices = Vec::new();
        for ((object, at), version) in probes.all().iter().zip(cx.versions(&asked).await?) {
            let (version, window) = (version.ok_or_else(|| unknown(object.id()))?, Period::at(*at));
            // On the axis of transaction time, it need not have been valid then.
            let place = version.state.overlapping(window).start.min(version.state.slices().len() - 1);
            slices.push((object.clone(), version.pick(place, window)));
        }
        cx.find_ends(&mut slices).await?;
        let objects: Vec<Value> = slices.into_iter().map(|(object, slice)| object.bound(slice)).collect();

        let row = |(last, walk): (&usize, Vec<usize>)| {
            let (mut nodes, mut relationships) = (Vec::<Arc<Node>>::new(), Vec::<Arc<Relationship>>::new());
            for place in &walk {
                match &objects[*place] {
                    Value::Node(node) => nodes.push(node.clone()),
                    Value::Relationship(edge) => relationships.push(edge.clone()),
                    _ => {}
                }
            }
            let path = if self.wants_paths { Path { nodes, relationships }.into() } else { Value::Null };
            match self.tool {
                Tool::Paths => vec![path],
                _ => vec![objects[walk[walk.len() - 1]].clone(), self.legs[*last].arrives.into(), path],
            }
        };
        Ok(lasts.iter().zip(walks).map(row).collect())
    }
}

#[async_trait]
impl Yielder for Journeys {
    async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Yields>> {
        while self.ready.is_empty() && !self.frontier.is_empty() {
            for leg in self.advance(cx).await? {
                let place = self.keep(leg)?;
                self.ready.push_back(place);
                self.go_on(place, Timestamp::MAX);
            }
        }
        let (mut lasts, mut legs) = (Vec::new(), 0);
        while legs < STEP_LEGS
            && let Some(last) = self.ready.pop_front()
        {
            legs += if self.wants_paths { self.legs[last].hops } else { 1 };
            lasts.push(last);
        }
        if lasts.is_empty() { Ok(None) } else { self.rows(&lasts, cx).await.map(Some) }
    }
}
