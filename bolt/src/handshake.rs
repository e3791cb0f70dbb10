//! Agreeing on a version. A client sends [`MAGIC`] and four offers, and the server answers with its choice.

pub const MAGIC: [u8; 4] = [0x60, 0x60, 0xb0, 0x17];

const MAJOR: u8 = 5;
const NEWEST_MINOR: u8 = 8;
/// No server speaks this one.
const WITHDRAWN_MINOR: u8 = 5;

/// A version of Bolt 5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    minor: u8,
}

impl Version {
    /// The newest version in the first offer that has one of ours. An offer reaches `range` minor versions back.
    pub fn negotiate(offers: &[u8; 16]) -> Option<Self> {
        offers.as_chunks().0.iter().find_map(|&[_, range, minor, major]| {
            let mut offered = minor.saturating_sub(range)..=minor.min(NEWEST_MINOR);
            offered.rfind(|minor| major == MAJOR && *minor != WITHDRAWN_MINOR).map(|minor| Self { minor })
        })
    }

    /// The server's answer, which is zeros if there is no version in common.
    pub fn answer(choice: Option<Self>) -> [u8; 4] {
        choice.map_or([0; 4], |Self { minor }| [0, 0, minor, MAJOR])
    }

    /// Whether credentials come in a `LOGON` of their own, and not with `HELLO`.
    pub fn has_logon(self) -> bool {
        self.minor >= 1
    }

    /// Whether a summary has GQL statuses in place of notifications.
    pub fn has_statuses(self) -> bool {
        self.minor >= 6
    }

    /// Whether a failure has a GQL status beside Neo4j's code.
    pub fn has_gql_errors(self) -> bool {
        self.minor >= 7
    }
}
