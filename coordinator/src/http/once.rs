//! Refusing a request that has arrived before.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use axum::http::HeaderMap;
use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Result};

const HEADER: &str = "yoredb-once";
/// A request is remembered for at least this long, which no copy of it outlives.
const REMEMBERED_FOR: Duration = Duration::from_secs(120);
const MOST_TOKENS: usize = 100_000;

/// The ids of the latest requests.
pub(super) struct Seen {
    most: usize,
    generations: Mutex<Generations>,
}

struct Generations {
    young: HashSet<u64>,
    old: HashSet<u64>,
    young_since: Instant,
}

impl Seen {
    /// Once `most` have followed a request, it may be forgotten early.
    pub(super) fn up_to(most: usize) -> Self {
        let (young, old) = Default::default();
        Self { most, generations: Mutex::new(Generations { young, old, young_since: Instant::now() }) }
    }

    pub(super) fn is_new(&self, id: u64) -> bool {
        let Generations { young, old, young_since } = &mut *self.generations.lock();
        if young_since.elapsed() >= REMEMBERED_FOR || young.len() >= self.most {
            (*old, *young_since) = (std::mem::take(young), Instant::now());
        }
        !old.contains(&id) && young.insert(id)
    }
}

/// Clients' tokens. A browser whose connection breaks sends the request again, and a page can neither stop that nor
/// learn of it.
pub(crate) struct Arrivals {
    hasher: RandomState,
    seen: Seen,
}

impl Default for Arrivals {
    fn default() -> Self {
        Self { hasher: RandomState::new(), seen: Seen::up_to(MOST_TOKENS) }
    }
}

impl Arrivals {
    pub(super) fn admit(&self, headers: &HeaderMap) -> Result<()> {
        if headers.get(HEADER).is_some_and(|token| !self.seen.is_new(self.hasher.hash_one(token))) {
            return Err(ErrorCode::OutcomeUnknown.because(
                "this request has arrived before, and is not run again. The first may have committed.",
            ));
        }
        Ok(())
    }
}
