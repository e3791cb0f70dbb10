//! Bolt, message by message: what drivers seldom or never do. The tests with a driver are in `tests/bolt`.

pub mod connection;
mod endings;
mod protocol;

/// Runs for hours, gives its one row only at the end, and takes no memory.
pub const ENDLESS: &str = "UNWIND range(1, 10000) AS a UNWIND range(1, 10000) AS b UNWIND range(1, 10000) AS c \
                       RETURN count(a + b + c)";
/// Gives rows for hours.
pub const TORRENT: &str =
    "UNWIND range(1, 10000) AS a UNWIND range(1, 10000) AS b UNWIND range(1, 10000) AS c RETURN c";
