//! Drops the edges of a large hop that lead to vertices which are on no shortlist, before rows are made of them.
//!
//! It only saves work: later steps would drop the same rows. So a list that is too long, or cannot be had, is done
//! without.

use std::hash::Hash;
use std::sync::{Arc, Mutex};

use foldhash::HashSet;
use yoredb_common::{Gid, Result, Value};

use super::Context;
use super::adjacent::{Arm, sides};
use super::context::lock;
use super::probe::Probes;
use super::range::ranges;
use super::row::Row;
use crate::When;
use crate::plan::operator::{End, Keys, Shortlist};

/// A hop along fewer edges than this is not worth a list.
const LEAST_ARMS: usize = 1024;
/// Rows that ask for more different lists than this get none.
const MOST_LISTS: usize = 16;
/// By how much the work at stake must grow before a list is asked for again.
const RETRY_FACTOR: usize = 4;

/// The first key of the last row that a top still wants, which the hop that feeds it reads.
pub(super) type Cutoff = Arc<Mutex<Option<Value>>>;

pub(super) struct Shortlister<'p> {
    /// Each with the length that it has last been found to exceed.
    shortlists: Vec<(&'p Shortlist, usize)>,
    top: Option<Top<'p>>,
}

/// The list of those that can still get into a top, which grows shorter as rows reach that.
struct Top<'p> {
    keys: &'p Keys,
    end: End,
    cutoff: Cutoff,
    /// Of the current batch: its times, and about how many of its edges are to come.
    times: Vec<When>,
    left: usize,
    contenders: Option<HashSet<Gid>>,
    /// How many edges have been let through, and at how many the list is next made.
    passed: usize,
    due: usize,
}

impl<'p> Shortlister<'p> {
    /// Leaves in `cutoff` what the next sort is to fill, if it wants one.
    pub fn new(shortlists: &'p [Shortlist], cutoff: &mut Option<Cutoff>) -> Self {
        let top = shortlists.iter().find_map(|shortlist| {
            let Shortlist::Keyed { keys, top: Some(end) } = shortlist else { return None };
            let (cutoff, times) = (cutoff.get_or_insert_default().clone(), Vec::new());
            Some(Top {
                keys,
                end: *end,
                cutoff,
                times,
                left: 0,
                contenders: None,
                passed: 0,
                due: LEAST_ARMS,
            })
        });
        Self { shortlists: shortlists.iter().map(|shortlist| (shortlist, 0)).collect(), top }
    }

    /// Starts on the `arms` that a batch of `rows` has found.
    pub async fn sift(&mut self, rows: &[Row], arms: &mut Vec<(usize, Arm)>, cx: &Context<'_>) -> Result<()> {
        let mut timed = Vec::new();
        if arms.len() >= LEAST_ARMS && !self.shortlists.is_empty() {
            for row in rows {
                timed.extend(row.time.when()?.map(|at| (row, at.tt)));
            }
        }
        for (shortlist, exceeded) in &mut self.shortlists {
            // A top will soon give a better one.
            let is_stopgap = matches!(shortlist, Shortlist::Keyed { top: Some(_), .. });
            let limit = arms.len() / if is_stopgap { 16 } else { 2 };
            if arms.len() < LEAST_ARMS || limit < *exceeded * RETRY_FACTOR {
                continue;
            }
            match list(shortlist, &timed, limit, cx).await? {
                Some(ids) => arms.retain(|(_, arm)| ids.contains(&arm.far)),
                None => *exceeded = limit,
            }
        }
        if let Some(top) = &mut self.top {
            top.times = distinct(timed.iter().map(|(_, when)| Some(*when))).unwrap_or_default();
            (top.left, top.contenders) = (arms.len(), None);
            top.due = top.due.min(top.passed.max(LEAST_ARMS));
        }
        Ok(())
    }

    /// Catches up with the top, if that is due.
    pub async fn refresh(&mut self, cx: &Context<'_>) -> Result<()> {
        let is_due =
            |top: &&mut Top<'_>| top.passed >= top.due && top.left >= LEAST_ARMS && !top.times.is_empty();
        let Some(top) = self.top.as_mut().filter(is_due) else { return Ok(()) };
        let Some(cutoff) = lock(&top.cutoff).clone() else { return Ok(()) };
        top.due = top.passed * RETRY_FACTOR;
        let Ok(Some(ranges)) = ranges(top.keys, Some((cutoff, top.end)), &Row::default(), cx) else {
            return Ok(());
        };
        let probes =
            top.times.iter().flat_map(|when| ranges.iter().map(|range| Some((range.clone(), *when))));
        if let Some(probes) = distinct(probes)
            && let Some(ids) = cx.graph.list_keyed(&top.keys.index, &probes, top.left).await?
        {
            top.contenders = Some(ids.into_iter().collect());
        }
        Ok(())
    }

    /// Whether the next edge, which leads to `far`, is still wanted.
    pub fn admits(&mut self, far: Gid) -> bool {
        self.top.as_mut().is_none_or(|top| {
            let is_in = top.contenders.as_ref().is_none_or(|ids| ids.contains(&far));
            (top.left, top.passed) = (top.left.saturating_sub(1), top.passed + usize::from(is_in));
            is_in
        })
    }
}

/// One list for all the rows. A condition that fails to compute is left for its own step to complain of.
async fn list(
    shortlist: &Shortlist,
    rows: &[(&Row, When)],
    limit: usize,
    cx: &Context<'_>,
) -> Result<Option<HashSet<Gid>>> {
    let ids = match shortlist {
        Shortlist::Keyed { keys, .. } => {
            let asked = |(row, when): &(&Row, When)| match ranges(keys, None, row, cx) {
                Ok(Some(ranges)) => ranges.into_iter().map(|range| Some((range, *when))).collect(),
                _ => vec![None],
            };
            let Some(probes) = distinct(rows.iter().flat_map(asked)) else { return Ok(None) };
            cx.graph.list_keyed(&keys.index, &probes, limit).await?
        }
        Shortlist::Adjacent { to, arrow, kinds } => {
            let asked = rows.iter().flat_map(|(row, when)| {
                sides(*arrow).iter().map(|side| Some((row.vertex_id(*to).ok()?, *side, *when)))
            });
            let Some(probes) = distinct(asked) else { return Ok(None) };
            cx.graph.list_adjacent(&probes, kinds, limit).await?
        }
    };
    Ok(ids.map(HashSet::from_iter))
}

/// `None` if one is missing, or if they are too many.
fn distinct<P: Clone + Eq + Hash>(all: impl Iterator<Item = Option<P>>) -> Option<Vec<P>> {
    let mut probes = Probes::new();
    for probe in all {
        if probes.add(probe?) >= MOST_LISTS {
            return None;
        }
    }
    Some(probes.all().to_vec())
}
