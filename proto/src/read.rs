//! The reads that a shard answers: the versions of objects, the members of sets, and its commits.
//!
//! Every read names a snapshot time `at` and a window for each probe, which ends no later than just after
//! `at`. The present is the window `Period::at(at)`. What ended after `at` is shown as not ended.
//!
//! A shard answers `Moved` if it does not own a slot that is named, or if it is asked about all its slots and its
//! `edition` is another.

use yoredb_common::{Commit, Edition, Gid, Name, Neighbour, Period, Set, Spell, Timestamp, Version};

#[derive(Clone, Debug)]
pub struct MemberRequest {
    pub at: Timestamp,
    pub edition: Edition,
    pub probes: Vec<(Set, Period)>,
    /// The edge types to keep. Empty keeps all.
    pub kinds: Vec<Name>,
    /// Cuts a large set into pages. Only for a request with one probe.
    pub span: Span,
    /// Whether members come with their versions, where the shard has them.
    pub with_versions: bool,
    /// The shard gives up once it has found more spells than this, for all probes together.
    pub max_spells: usize,
    /// Edges that are not valid in this period may be left out.
    pub valid: Period,
    /// Whether only the spells that begin in their probe's window are wanted, and those with their ends.
    pub begun_within: bool,
}

impl MemberRequest {
    /// Asks for all members, with their versions.
    pub fn new(at: Timestamp, probes: Vec<(Set, Period)>) -> Self {
        Self {
            at,
            edition: Edition::default(),
            probes,
            kinds: Vec::new(),
            span: Span::WHOLE,
            with_versions: true,
            max_spells: usize::MAX,
            valid: Period::ALWAYS,
            begun_within: false,
        }
    }
}

/// A stretch of a set, in the order of the members' ids.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub after: Option<Gid>,
    /// The last id that it may have.
    pub until: Gid,
    pub limit: usize,
}

impl Span {
    pub const WHOLE: Self = Self { after: None, until: Gid::MAX, limit: usize::MAX };
}

/// The versions of some objects.
#[derive(Clone, Debug, Default)]
pub struct Versions {
    /// Each with the number of its probe, in that order and then oldest first.
    pub found: Vec<(usize, Version)>,
    /// How many versions and spells came from the history tier or its cache.
    pub history_records: u64,
}

/// The members of some sets, by probe and then by id. Those that live on the shard come with their versions.
#[derive(Clone, Debug, Default)]
pub struct Members {
    pub here: Vec<Hit>,
    /// For each member that comes without versions, as one on another shard does: its probe, and the part of
    /// its spell in the window.
    pub elsewhere: Vec<(usize, Spell)>,
    /// The last member of this span, if more may follow.
    pub last: Option<Gid>,
    /// Whether there were more than `max_spells`, and so none is given.
    pub are_too_many: bool,
    /// Whether an edge in `elsewhere` is of a type that is not always valid, so that its spell does not say enough.
    pub are_timed: bool,
    pub history_records: u64,
}

/// A version of a member that overlaps the window while it was a member.
#[derive(Clone, Debug)]
pub struct Hit {
    pub probe: usize,
    pub member: Gid,
    pub neighbour: Option<Neighbour>,
    pub version: Version,
}

/// The first of a shard's commits in a window.
#[derive(Clone, Debug, Default)]
pub struct Commits {
    /// In time order.
    pub commits: Vec<Commit>,
    /// Whether others may follow the last.
    pub has_more: bool,
}
