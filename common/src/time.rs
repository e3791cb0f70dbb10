//! Instants and half-open periods, on either time axis.

use std::fmt;
use std::time::Duration;

use crate::codec::{Codec, Decoder, Encoder};
use crate::{Result, stored_as};

/// Microseconds since 1970, UTC.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// Before all times: the start of a period that has none.
    pub const MIN: Self = Self(i64::MIN);
    /// After all times: the end of a period that has none.
    pub const MAX: Self = Self(i64::MAX);
    /// Stands for the commit time of a transaction that has not committed yet. Never stored.
    pub const PENDING: Self = Self(i64::MAX - 1);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    /// The microsecond that `instant` lies in.
    pub fn from_instant(instant: jiff::Timestamp) -> Self {
        Self(instant.as_nanosecond().div_euclid(1000) as i64)
    }

    /// The instant, or `None` for the three markers and whatever else lies beyond the year 9999.
    pub fn instant(self) -> Option<jiff::Timestamp> {
        jiff::Timestamp::from_microsecond(self.0).ok()
    }

    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    #[must_use]
    pub const fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    #[must_use]
    pub fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)))
    }

    #[must_use]
    pub fn minus(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)))
    }

    /// How much later this is than `earlier`; zero if it is not later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0))
    }

    /// Eight bytes that sort as the times do, for keys.
    pub fn to_key(self) -> [u8; 8] {
        (self.0 ^ i64::MIN).to_be_bytes()
    }

    pub fn from_key(key: [u8; 8]) -> Self {
        Self(i64::from_be_bytes(key) ^ i64::MIN)
    }
}

/// Prints `2026-03-01T09:30:00.123456Z`, always with six digits.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (*self, self.instant()) {
            (_, Some(instant)) => write!(f, "{instant:.6}"),
            (Self::MIN, _) => f.write_str("the beginning of time"),
            (Self::MAX, _) => f.write_str("the end of time"),
            (Self::PENDING, _) => f.write_str("the coming commit"),
            (Self(micros), None) => write!(f, "{micros} µs after 1970"),
        }
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Codec for Timestamp {
    fn encode(&self, out: &mut Encoder) {
        out.signed(self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.signed().map(Self)
    }
}

/// The times `from <= t < to`.
///
/// Every temporal read is given as a period, its *window*, and returns what overlaps it. `AS OF t` is the
/// window of one microsecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period {
    pub from: Timestamp,
    pub to: Timestamp,
}
stored_as!(Period { from, to });

impl Period {
    pub const ALWAYS: Self = Self::new(Timestamp::MIN, Timestamp::MAX);

    pub const fn new(from: Timestamp, to: Timestamp) -> Self {
        Self { from, to }
    }

    pub const fn at(instant: Timestamp) -> Self {
        Self::new(instant, instant.next())
    }

    /// From `from` on, with no end.
    pub const fn since(from: Timestamp) -> Self {
        Self::new(from, Timestamp::MAX)
    }

    pub fn is_empty(self) -> bool {
        self.from >= self.to
    }

    pub fn is_instant(self) -> bool {
        self.from.next() == self.to
    }

    pub fn contains(self, instant: Timestamp) -> bool {
        self.from <= instant && instant < self.to
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.intersection(other).is_some()
    }

    /// The times that lie in both, if there are any.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let common = Self::new(self.from.max(other.from), self.to.min(other.to));
        (!common.is_empty()).then_some(common)
    }
}
