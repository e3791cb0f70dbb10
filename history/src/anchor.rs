//! Which versions are stored whole.
//!
//! The choice depends only on a version's ordinal, never on where batches were cut.
//!
//! A read that misses the cache decodes up to one interval of versions. Past a hundred, a longer interval
//! saves next to no space, so the adaptive one stops growing there.

use yoredb_common::AnchorInterval;

/// Whether the version that has `ordinal` versions before it is an anchor.
pub(crate) fn is_due(anchors: AnchorInterval, ordinal: u64) -> bool {
    let changes = ordinal + 1;
    let interval = match (anchors, changes) {
        (AnchorInterval::Fixed(interval), _) => u64::from(interval.get()),
        (AnchorInterval::Adaptive, ..=1_000) => 32,
        (AnchorInterval::Adaptive, ..=10_000) => 64,
        (AnchorInterval::Adaptive, _) => 128,
    };
    changes.is_multiple_of(interval)
}
