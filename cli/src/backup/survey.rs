//! Reading all of a history, to check its order and to learn what a replay must know beforehand.

use std::collections::HashSet;

use anyhow::Result;
use indicatif::ProgressBar;
use yoredb_common::{Gid, Operation, Timestamp};
use yoredb_proto::backup::Entry;

use super::{Part, progress};

pub(crate) struct Survey {
    /// These two count up to `until`.
    pub(crate) commits: u64,
    pub(crate) changes: u64,
    /// At any time. Earlier entries may still hold them.
    pub(super) erased: HashSet<Gid>,
    until: Timestamp,
    /// The time of the last commit, or else of the base.
    pub(crate) latest: Timestamp,
    bar: ProgressBar,
}

impl Survey {
    pub(crate) fn new(base_time: Timestamp, until: Timestamp) -> Result<Self> {
        let bar = progress("Checking", None)?;
        Ok(Self { commits: 0, changes: 0, erased: HashSet::new(), until, latest: base_time, bar })
    }

    /// False for a commit that is not later than the one before it.
    #[must_use]
    pub(crate) fn see(&mut self, part: Part, entry: &Entry) -> bool {
        if entry.time <= self.until {
            self.commits += u64::from(part == Part::Commits);
            self.changes += entry.edits.len() as u64;
            self.bar.set_position(self.changes);
        }
        let erasures = entry.edits.iter().filter(|edit| edit.operation == Operation::Erase);
        self.erased.extend(erasures.map(|edit| edit.object.id()));
        part == Part::Base || std::mem::replace(&mut self.latest, entry.time) < entry.time
    }

    #[must_use]
    pub(crate) fn finish(self) -> Self {
        self.bar.finish_and_clear();
        self
    }
}
