//! Counting the edges of one instant, as far as memory knows them.

use yoredb_common::{Change, Direction, Gid, Name, Period, Set, Timestamp};
use yoredb_history::SpellProbe;
use yoredb_proto::Degree;

use super::{Selection, Store};

impl Store {
    /// Whether an edge of one of the `kinds`, or of any if there are none, may ever have had a valid period.
    pub(crate) fn has_timed(&self, kinds: &[Name]) -> bool {
        if kinds.is_empty() {
            !self.timed_kinds.is_empty()
        } else {
            kinds.iter().any(|kind| self.is_timed(kind))
        }
    }

    /// The count, and the probe for the edges that only the tier may know of.
    pub(crate) fn degree(&self, degree: &Degree, kinds: &[Name]) -> (u64, Option<SpellProbe>) {
        let (&Degree { vertex, side, instant, ref except }, mut count) = (degree, 0);
        let mut note =
            |id: Gid, born: Timestamp| count += u64::from(born <= instant && !except.contains(&id));
        match side {
            Direction::Outgoing => self.edges.visit(vertex, kinds, |edge| note(edge.id, edge.born)),
            Direction::Incoming => self.mirrors.visit(vertex, kinds, |edge| note(edge.id, edge.born)),
        }
        let (set, selection) = (Set::Edges(vertex, side), Selection { kinds, ..Selection::ALL });
        let older = self.ended_spells(&set, Period::at(instant), selection, |spell| {
            count += u64::from(!except.contains(&spell.member));
        });
        (count, older)
    }

    /// The edges of now, less those that the commits in memory have added after `instant`.
    pub(crate) fn edges_before_backlog(&self, instant: Timestamp, kinds: &[Name]) -> i64 {
        let changes = self.commits(Period::since(instant.next())).flat_map(|commit| &commit.changes);
        let is_counted = |(kind, _): &(&Name, i64)| kinds.is_empty() || kinds.contains(kind);
        let kept = changes.filter(|change| !self.erased.contains_key(&change.object.id()));
        let added: i64 = kept.filter_map(Change::edge_gain).filter(is_counted).map(|(_, gain)| gain).sum();
        self.tally.kinds.sum(kinds) as i64 - added
    }
}
