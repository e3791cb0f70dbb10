//! What [`bank`](crate::bank) and [`append`](crate::append) share: clients that keep going through
//! faults, the history that they leave, and the verdict on it.
//!
//! Recording does all the I/O and judges nothing. Checking is a function of the history alone, so it can
//! be tested on histories with planted anomalies.

mod history;
mod options;
mod recorder;
mod session;
#[cfg(test)]
mod tests;
mod verdict;

pub use history::{Fault, Operation, Outcome};
pub use options::Options;
pub use recorder::{Plan, Recorder};
pub(crate) use recorder::{Rng, Workload};
pub(crate) use session::{Session, decode};
pub use verdict::{Anomaly, Verdict};
