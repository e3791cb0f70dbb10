//! The valid periods of an object's slices.

use serde_json::Value;
use yoredb_common::{Period, Timestamp};

/// Periods in order, no two of which overlap. There is at least one.
#[derive(Clone)]
pub(crate) struct Life(Vec<Period>);

impl Life {
    pub(crate) fn new(period: Period) -> Self {
        Self(vec![period])
    }

    /// False if it overlaps one that is there.
    pub(crate) fn add(&mut self, period: Period) -> bool {
        let place = self.0.partition_point(|it| it.to <= period.from);
        let is_free = self.0.get(place).is_none_or(|next| !next.overlaps(period));
        if is_free {
            self.0.insert(place, period);
        }
        is_free
    }

    pub(crate) fn is_sliced(&self) -> bool {
        self.0.len() > 1
    }

    pub(crate) fn span(&self) -> Period {
        Period::new(self.0[0].from, self.0[self.0.len() - 1].to)
    }

    pub(crate) fn gaps(&self) -> impl Iterator<Item = Period> {
        self.0.array_windows().map(|[a, b]| Period::new(a.to, b.from)).filter(|gap| !gap.is_empty())
    }

    pub(crate) fn covers(&self, period: Period) -> bool {
        let first = self.0.partition_point(|it| it.to <= period.from);
        let mut reached = period.from;
        for slice in &self.0[first..] {
            if slice.from > reached || reached >= period.to {
                break;
            }
            reached = slice.to;
        }
        reached >= period.to
    }

    /// Some instant of a period, at which to find the slices that an edge of that period joins.
    pub(crate) fn instant_of(period: Period) -> Timestamp {
        match (period.from.instant(), period.to.instant()) {
            (Some(_), _) => period.from,
            (None, Some(_)) => period.to.previous(),
            (None, None) => Timestamp::from_micros(0),
        }
    }
}

/// An end of a period as the server takes it: null if it is unbounded.
pub(crate) fn bound(time: Timestamp) -> Value {
    time.instant().map_or(Value::Null, |_| time.to_string().into())
}
