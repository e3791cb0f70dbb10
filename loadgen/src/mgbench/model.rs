//! Every version of every user and edge, rebuilt by replaying the writes in commit order.
//!
//! The replay checks the answers to the writes too. Commit times are distinct; a write with one changed
//! just what its counters say; and a write without one had nothing to change at its read time.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};

use super::graph::{Edge, User};
use super::writes::Write;
use crate::client::{Answer, format_time, parse_time};
use crate::driver::describe;

/// The end of a period that has not ended.
pub(super) const OPEN: i64 = i64::MAX;

/// `[from, to)` in microseconds.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Period {
    pub(super) from: i64,
    pub(super) to: i64,
}

impl Period {
    pub(super) fn instant(time: i64) -> Self {
        Self { from: time, to: time + 1 }
    }

    pub(super) fn intersect(self, other: Self) -> Option<Self> {
        let common = Self { from: self.from.max(other.from), to: self.to.min(other.to) };
        (common.from < common.to).then_some(common)
    }
}

/// A write, and what the server said of it.
pub(super) struct Outcome {
    write: Write,
    /// The commit time, or else the read time.
    time: i64,
    committed: bool,
    changes: u64,
}

impl Outcome {
    pub(super) fn new(write: Write, answer: &Answer) -> Result<Self> {
        let time = answer.commit_time.as_deref().or(answer.read_time.as_deref()).and_then(parse_time);
        let committed = answer.commit_time.is_some();
        let changes = match write {
            Write::LoadUsers(_) | Write::CreateUser(_) => answer.stat("nodesCreated"),
            Write::LoadEdges(_) | Write::CreateEdge(_) => answer.stat("relationshipsCreated"),
            Write::DeleteEdge(_) => answer.stat("relationshipsDeleted"),
            // `propertiesSet` counts assignments, whether or not they change the value.
            Write::Update { .. } => u64::from(committed),
        };
        Ok(Self { write, time: time.context("it has no commit time and no read time")?, committed, changes })
    }
}

#[derive(Default)]
pub(super) struct Model {
    /// Each user's versions, oldest first and without gaps.
    users: HashMap<i64, Vec<(Period, User)>>,
    /// The targets of each user's edges.
    edges: HashMap<i64, Vec<(Period, i64)>>,
    timeline: Vec<i64>,
}

impl Model {
    pub(super) fn replay(mut outcomes: Vec<Outcome>) -> Result<Self> {
        // A read at a commit's time sees that commit.
        outcomes.sort_by_key(|outcome| (outcome.time, !outcome.committed));
        let mut model = Self::default();
        for outcome in &outcomes {
            model.follow(outcome).with_context(|| {
                format!("wrong answer to {} at {}", describe(&outcome.write), format_time(outcome.time))
            })?;
        }
        Ok(model)
    }

    /// The history in tables of users' versions, oldest first, and of edges. All that was loaded has one time.
    pub(super) fn from_tables(users: Vec<(i64, User)>, edges: Vec<(Period, Edge)>) -> Self {
        let mut model = Self::default();
        for (from, user) in users {
            let versions = model.users.entry(user.id).or_default();
            versions.last_mut().into_iter().for_each(|(earlier, _)| earlier.to = from);
            versions.push((Period { from, to: OPEN }, user));
            model.timeline.push(from);
        }
        for (period, edge) in edges {
            model.create_edges(&[edge], period);
            model.timeline.extend([period.from, period.to].into_iter().filter(|time| *time != OPEN));
        }
        model.timeline.sort_unstable();
        model.timeline.dedup();
        model
    }

    fn follow(&mut self, &Outcome { ref write, time, committed, changes }: &Outcome) -> Result<()> {
        let expected = self.apply(write, time)?;
        match (expected > 0, committed) {
            (true, false) => bail!("it had something to change, but has no commit time"),
            (false, true) => bail!("it had nothing to change, but has a commit time"),
            _ => ensure!(changes == expected as u64, "it counts {changes} changes instead of {expected}"),
        }
        if committed {
            ensure!(self.timeline.last() != Some(&time), "another transaction has the same commit time");
            if matches!(write, Write::LoadUsers(_) | Write::LoadEdges(_)) {
                self.timeline.clear();
            }
            self.timeline.push(time);
        }
        Ok(())
    }

    /// Returns the number of objects that the write changes.
    fn apply(&mut self, write: &Write, time: i64) -> Result<usize> {
        let period = Period { from: time, to: OPEN };
        Ok(match write {
            Write::LoadUsers(users) => self.create_users(users, period),
            Write::CreateUser(user) => self.create_users(&[*user], period),
            Write::LoadEdges(edges) => self.create_edges(edges, period),
            Write::CreateEdge(edge) => self.create_edges(&[*edge], period),
            &Write::Update { id, percentage } => {
                let versions = self.users.entry(id).or_default();
                let (latest, user) = versions.last_mut().context("it precedes the creation of its user")?;
                if user.percentage == percentage {
                    return Ok(0);
                }
                latest.to = time;
                let user = User { percentage, ..*user };
                versions.push((period, user));
                1
            }
            Write::DeleteEdge(edge) => {
                let mut deleted = 0;
                for (period, dst) in self.edges.entry(edge.src).or_default() {
                    if *dst == edge.dst && period.to == OPEN {
                        period.to = time;
                        deleted += 1;
                    }
                }
                deleted
            }
        })
    }

    fn create_users(&mut self, users: &[User], period: Period) -> usize {
        self.users.extend(users.iter().map(|&user| (user.id, vec![(period, user)])));
        users.len()
    }

    fn create_edges(&mut self, edges: &[Edge], period: Period) -> usize {
        for edge in edges {
            self.edges.entry(edge.src).or_default().push((period, edge.dst));
        }
        edges.len()
    }

    /// The last commit time of the load, then those of the operations, ascending.
    pub(super) fn timeline(&self) -> &[i64] {
        &self.timeline
    }

    /// The versions of a user that overlap the window.
    pub(super) fn versions(&self, id: i64, window: Period) -> &[(Period, User)] {
        let versions = self.users.get(&id).map_or(&[][..], Vec::as_slice);
        let first = versions.partition_point(|(period, _)| period.to <= window.from);
        &versions[first..versions.partition_point(|(period, _)| period.from < window.to)]
    }

    /// The periods and targets of a user's edges that overlap the window.
    pub(super) fn edges(&self, src: i64, window: Period) -> impl Iterator<Item = (Period, i64)> {
        let edges = self.edges.get(&src).into_iter().flatten().copied();
        edges.filter(move |(period, _)| period.intersect(window).is_some())
    }

    /// The user whose number of versions is nearest to `versions`, and that number.
    pub(super) fn user_with(&self, versions: usize) -> (i64, usize) {
        let counts = self.users.iter().map(|(id, versions)| (*id, versions.len()));
        counts.min_by_key(|(id, count)| (count.abs_diff(versions), *id)).unwrap_or_default()
    }

    /// Every edge that there has ever been.
    pub(super) fn all_edges(&self) -> impl Iterator<Item = (Period, Edge)> {
        self.edges
            .iter()
            .flat_map(|(&src, edges)| edges.iter().map(move |&(period, dst)| (period, Edge { src, dst })))
    }

    pub(super) fn edge_count(&self, window: Period) -> usize {
        self.edges.keys().map(|&src| self.edges(src, window).count()).sum()
    }
}
