//! What retention removes: all that no window from the horizon on can need.
//!
//! Deltas lead backwards, so no newer record rests on what goes. A record that reaches across the horizon is
//! cut short under its own key: whichever of two such writes lands last, all that is needed is there. The
//! version that spans the horizon stays whole, so chains are checked as strictly as without retention.

use yoredb_common::{Result, Timestamp};

use crate::key::Kind;
use crate::share::Found;
use crate::store::MAX_WHOLE_BYTES;
use crate::version_record::Reader;
use crate::{commit_log, spell_record};

/// Whether nothing is needed of a record whose latest end is `end`.
pub(crate) fn has_expired(kind: Kind, end: Timestamp, horizon: Timestamp) -> bool {
    match kind {
        // A window that starts at the horizon holds a commit at that time.
        Kind::Commits => end < horizon,
        _ => end <= horizon,
    }
}

/// The value of a record that has not expired, less the facts that have. `None` if it stays as it is.
pub(crate) fn trimmed(kind: Kind, found: &Found, horizon: Timestamp) -> Result<Option<Vec<u8>>> {
    let (end, value) = (found.end, &found.record.value[..]);
    if horizon == Timestamp::MIN || value.len() > MAX_WHOLE_BYTES {
        return Ok(None);
    }
    let kept = match kind {
        Kind::Vertex | Kind::Edge => {
            let mut record = Reader::new(end, value);
            while record.end > horizon && !record.input.is_empty() {
                record.entry()?;
            }
            value[..value.len() - record.input.rest().len()].to_vec()
        }
        Kind::Topology | Kind::Index => {
            let mut spells = Vec::new();
            spell_record::decode(end, value, |tt| tt.to > horizon, &mut spells)?;
            spells.reverse();
            spell_record::encode(end, &spells)
        }
        Kind::Commits => commit_log::since(horizon, end, value)?,
        Kind::Mark => return Ok(None),
    };
    Ok(Some(kept).filter(|kept| kept.len() < value.len()))
}
