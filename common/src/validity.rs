//! Questions about the valid time of states, and about how one state differs from another.

use std::ops::Range;

use crate::{Period, Slice, State, Version};

impl Slice {
    /// Whether the two have the same period, labels and properties, whenever they were written.
    pub fn says_the_same(&self, other: &Self) -> bool {
        self.vt == other.vt && self.labels == other.labels && self.properties == other.properties
    }
}

impl State {
    /// Whether it is one slice that is valid always.
    pub fn is_timeless(&self) -> bool {
        self.slices()[0].vt == Period::ALWAYS
    }

    /// From the start of its first slice to the end of its last.
    pub fn hull(&self) -> Period {
        let slices = self.slices();
        Period::new(slices[0].vt.from, slices[slices.len() - 1].vt.to)
    }

    /// The places of the slices that overlap a period that is not empty.
    pub fn overlapping(&self, period: Period) -> Range<usize> {
        let slices = self.slices();
        slices.partition_point(|slice| slice.vt.to <= period.from)
            ..slices.partition_point(|slice| slice.vt.from < period.to)
    }

    /// When it is valid, whatever it says then.
    pub fn coverage(&self) -> Coverage {
        let runs = self.slices().chunk_by(|one, next| one.vt.to == next.vt.from);
        Coverage(runs.map(|run| run[0].vt.hull(run[run.len() - 1].vt)).collect())
    }

    /// This state as the one that follows `before`: each slice that is in both says since when.
    #[must_use]
    pub fn following(self, before: &Version) -> Self {
        if self.is_timeless() && self.slices()[0].kept_since.is_none() {
            return self;
        }
        let stamp = |slice: &Slice| {
            let kept = before.state.twin_of(slice).map(|old| old.kept_since.unwrap_or(before.tt.from));
            Slice { kept_since: kept, ..slice.clone() }
        };
        let slices: Vec<_> = self.slices().iter().map(stamp).collect();
        if slices.len() == before.state.slices().len()
            && slices.iter().all(|slice| slice.kept_since.is_some())
        {
            return before.state.clone();
        }
        Self::from_slices(slices).expect("no period has changed")
    }

    /// The places of the slices that only one of the states has, in the order of valid time. Those that overlap
    /// are paired, so a slice that was cut up is there once for each piece.
    pub fn differences(before: Option<&Self>, after: Option<&Self>) -> Vec<(Option<usize>, Option<usize>)> {
        let only = |one: Option<&Self>, other: Option<&Self>| -> Vec<(usize, Period)> {
            let slices = one.map_or(&[][..], Self::slices).iter().enumerate();
            let own = slices.filter(|(_, slice)| other.and_then(|other| other.twin_of(slice)).is_none());
            own.map(|(place, slice)| (place, slice.vt)).collect()
        };
        let mut pairs = Vec::new();
        for (old, vt) in only(before, after) {
            let newer = after.map_or(0..0, |after| after.overlapping(vt));
            pairs.extend(newer.is_empty().then_some((vt.from, (Some(old), None))));
            pairs.extend(newer.map(|new| (vt.from, (Some(old), Some(new)))));
        }
        let is_fresh =
            |(_, vt): &(usize, Period)| before.is_none_or(|before| before.overlapping(*vt).is_empty());
        pairs.extend(
            only(after, before).into_iter().filter(is_fresh).map(|(new, vt)| (vt.from, (None, Some(new)))),
        );
        pairs.sort_by_key(|(from, _)| *from);
        pairs.into_iter().map(|(_, pair)| pair).collect()
    }

    fn twin_of(&self, slice: &Slice) -> Option<&Slice> {
        let place = self.slices().binary_search_by_key(&slice.vt.from, |own| own.vt.from).ok()?;
        Some(&self.slices()[place]).filter(|own| own.says_the_same(slice))
    }
}

/// The periods of a state with those that meet joined, in order.
pub struct Coverage(Vec<Period>);

impl Coverage {
    /// Whether it holds every instant at which `state` is valid.
    pub fn covers(&self, state: &State) -> bool {
        state.slices().iter().all(|Slice { vt, .. }| {
            self.0.get(self.0.partition_point(|run| run.to < vt.to)).is_some_and(|run| run.from <= vt.from)
        })
    }
}

impl Period {
    /// The stretches of it that lie in none of `others`, which overlap it, are disjoint and come in order.
    pub fn without(self, others: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let (mut gaps, mut from) = (Vec::new(), self.from);
        for other in others.into_iter().chain([Self::since(self.to)]) {
            gaps.extend((from < other.from).then(|| Self::new(from, other.from)));
            from = other.to;
        }
        gaps
    }

    /// The least period that holds both.
    #[must_use]
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.from.min(other.from), self.to.max(other.to))
    }
}
