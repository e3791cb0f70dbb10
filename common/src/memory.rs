//! Keeping a whole process below `--memory-limit`.
//!
//! Estimates of size are rough, so it is the resident memory that counts, and an estimate only says when to look at
//! it. Work, such as a query or a request's body, is refused near the limit. Data is refused sooner, so that a full
//! database can still be read and emptied.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Error, ErrorCode, Result};

/// How much may be taken between two looks. A statement that needs less is never refused.
const STEP_BYTES: usize = 256 << 10;
const WORK_PERCENT: usize = 90;
const DATA_PERCENT: usize = 80;

static CEILING: OnceLock<Ceiling> = OnceLock::new();

/// A limit, and the way to tell how near it is.
pub struct Ceiling {
    limit_bytes: usize,
    resident_bytes: fn() -> usize,
    /// Gives back to the system what has been freed.
    trim: fn(),
    claimed_bytes: AtomicUsize,
    /// The part of that which may not be resident yet.
    fresh_bytes: AtomicUsize,
    /// The data that has been let in since the last look, and the same for small growth.
    unseen_bytes: AtomicUsize,
    unseen_growth_bytes: AtomicUsize,
}

impl Ceiling {
    pub fn new(limit_bytes: usize, resident_bytes: fn() -> usize, trim: fn()) -> Self {
        let ([claimed_bytes, fresh_bytes, unseen_growth_bytes], unseen_bytes) =
            (Default::default(), STEP_BYTES.into());
        Self {
            limit_bytes,
            resident_bytes,
            trim,
            claimed_bytes,
            fresh_bytes,
            unseen_bytes,
            unseen_growth_bytes,
        }
    }

    /// Puts the process under it, unless it is under one already. Without one, nothing is refused.
    pub fn impose(self) {
        CEILING.get_or_init(|| self);
    }

    fn share(&self, percent: usize) -> usize {
        self.limit_bytes / 100 * percent
    }

    fn has_room(&self, fits: impl Fn(usize) -> bool) -> bool {
        fits((self.resident_bytes)()) || {
            (self.trim)();
            fits((self.resident_bytes)())
        }
    }

    /// Twice `bytes` must be free, though some are resident already: what grows is copied, and not all copies are
    /// counted. `beside` is what others have just been granted. Each of them was promised room for a copy too, and
    /// several may make theirs at once.
    fn admit_work(&self, bytes: usize, beside: usize) -> Result<()> {
        let (most, limit) = (self.share(WORK_PERCENT), self.limit_bytes);
        let needed = 2 * (beside + bytes) + self.claimed_bytes.load(Relaxed).saturating_sub(bytes);
        if bytes <= most / 3 && self.has_room(|resident| resident + needed <= most) {
            return Ok(());
        }
        // Trying again is of no use to a large request that has little company.
        if bytes > most / 3 || (bytes > limit / 64 && self.claimed_bytes.load(Relaxed) <= bytes) {
            return Err(ErrorCode::LimitExceeded.because(format!(
                "this needs more memory than the server has free under its --memory-limit of {limit} bytes. Ask for less \
                 at a time."
            )));
        }
        let message = format!(
            "the server has too little of its --memory-limit of {limit} bytes free for this. Try again."
        );
        Err(overloaded("memory-limit", message))
    }

    fn has_room_for_data(&self, bytes: usize) -> bool {
        if self.unseen_bytes.fetch_add(bytes, Relaxed) + bytes < STEP_BYTES {
            return true;
        }
        // What work holds will be given back, and tends to be twice its estimate.
        let passing = 2 * self.claimed_bytes.load(Relaxed);
        let has_room = self.has_room(|resident| {
            resident.saturating_sub(passing) + bytes <= self.share(DATA_PERCENT)
                && resident + bytes <= self.share(WORK_PERCENT)
        });
        self.unseen_bytes.store(if has_room { 0 } else { STEP_BYTES }, Relaxed);
        has_room
    }
}

/// Counts a request that is turned away by the limit of `flag`.
pub fn overloaded(flag: &'static str, message: String) -> Error {
    metrics::counter!("yoredb_refusals_total", "limit" => flag).increment(1);
    ErrorCode::Overloaded.because(message)
}

/// Whether a shard has room for about this much more.
pub fn has_room_for_data(bytes: usize) -> bool {
    CEILING.get().is_none_or(|ceiling| ceiling.has_room_for_data(bytes))
}

/// Whether it has none left.
pub fn is_full() -> bool {
    !has_room_for_data(STEP_BYTES)
}

/// The refusal of a write for which there is no room.
pub fn full() -> Error {
    let message = "a shard is near its --memory-limit, and takes no more data. Delete some, see that history can \
                   migrate, or raise the limit.";
    overloaded("memory-limit", message.to_owned())
}

/// For what grows in steps too small for a [`Claim`] to notice, and is very many.
pub fn admit_growth(bytes: usize) -> Result<()> {
    let Some(ceiling) = CEILING.get() else { return Ok(()) };
    if ceiling.unseen_growth_bytes.fetch_add(bytes, Relaxed) + bytes < STEP_BYTES {
        return Ok(());
    }
    ceiling.admit_work(STEP_BYTES, 0).map(|()| ceiling.unseen_growth_bytes.store(0, Relaxed))
}

/// The memory that one piece of work holds, until this is dropped. One task uses it at a time.
#[derive(Debug, Default)]
pub struct Claim {
    bytes: AtomicUsize,
    /// The last rise, which the work may still be about to take.
    fresh_bytes: AtomicUsize,
}

impl Claim {
    pub fn of(bytes: usize) -> Result<Self> {
        let claim = Self::default();
        claim.cover(bytes).map(|()| claim)
    }

    /// Fails unless the work may hold this much in all.
    #[inline]
    pub fn cover(&self, bytes: usize) -> Result<()> {
        if bytes < self.bytes.load(Relaxed) + STEP_BYTES { Ok(()) } else { self.raise(bytes) }
    }

    #[cold]
    fn raise(&self, bytes: usize) -> Result<()> {
        let Some(ceiling) = CEILING.get() else { return Ok(()) };
        // It is announced before the look, so that of two at once, one sees the other.
        let rise = (bytes - self.bytes.load(Relaxed)).min(ceiling.limit_bytes);
        ceiling.fresh_bytes.fetch_sub(self.fresh_bytes.swap(0, Relaxed), Relaxed);
        if let Err(error) = ceiling.admit_work(bytes, ceiling.fresh_bytes.fetch_add(rise, Relaxed)) {
            ceiling.fresh_bytes.fetch_sub(rise, Relaxed);
            return Err(error);
        }
        self.bytes.store(bytes, Relaxed);
        self.fresh_bytes.store(rise, Relaxed);
        ceiling.claimed_bytes.fetch_add(rise, Relaxed);
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let (bytes @ 1.., Some(ceiling)) = (*self.bytes.get_mut(), CEILING.get()) {
            ceiling.claimed_bytes.fetch_sub(bytes, Relaxed);
            ceiling.fresh_bytes.fetch_sub(*self.fresh_bytes.get_mut(), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1_000_000;

    #[test]
    fn a_full_shard_refuses_data_and_still_has_room_for_work() {
        let ceiling = Ceiling::new(100 * MB, || 82 * MB, || ());
        let code = |outcome: Result<()>| outcome.err().map(|error| error.code());
        assert_eq!([1, 1].map(|bytes| ceiling.has_room_for_data(bytes)), [false; 2]);
        assert_eq!(
            [3, 5].map(|size| code(ceiling.admit_work(size * MB, 0))),
            [None, Some(ErrorCode::LimitExceeded)]
        );
        ceiling.claimed_bytes.store(10 * MB, Relaxed);
        let in_company =
            [(5, 0), (3, 3), (50, 0)].map(|(size, beside)| code(ceiling.admit_work(size * MB, beside * MB)));
        assert_eq!(
            in_company,
            [ErrorCode::Overloaded, ErrorCode::Overloaded, ErrorCode::LimitExceeded].map(Some)
        );
        assert_eq!(code(ceiling.admit_work(MB, 0)), Some(ErrorCode::Overloaded));
        assert_eq!([MB, 9 * MB].map(|bytes| ceiling.has_room_for_data(bytes)), [true, false]);
    }
}
