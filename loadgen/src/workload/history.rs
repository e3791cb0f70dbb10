//! What the clients asked, when, and what they learned.
//!
//! All times come from one strictly increasing clock. `invoked` is read before the first byte is sent and
//! `completed` after the last has arrived, so an operation that succeeded took effect between the two.

use std::fmt::{self, Debug, Display};
use std::time::Duration;

/// One attempt at one transaction. It is never sent again.
#[derive(Clone, Debug)]
pub struct Operation<Request, Reply> {
    /// Unique in its history. Reports call operation 7 `T7`.
    pub id: usize,
    pub invoked: Duration,
    pub completed: Duration,
    pub request: Request,
    pub outcome: Outcome<Reply>,
}

pub type Outcome<Reply> = Result<Reply, Fault>;

#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// It surely did not commit. Holds the error's code.
    Failed(String),
    /// It may have committed, or may do so at any later time. Holds the error's code.
    Unknown(String),
    /// It got an answer that no state of the database explains, which is an anomaly in itself. Holds
    /// the answer. Whether it committed is unknown.
    Garbled(String),
}

impl<Request, Reply> Operation<Request, Reply> {
    pub(crate) fn has_failed(&self) -> bool {
        matches!(self.outcome, Err(Fault::Failed(_)))
    }
}

impl<Request: Debug, Reply: Debug> Display for Operation<Request, Reply> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (invoked, completed) = (self.invoked.as_secs_f64(), self.completed.as_secs_f64());
        write!(out, "T{} from {invoked:.6} s to {completed:.6} s: {:?} -> ", self.id, self.request)?;
        match &self.outcome {
            Ok(reply) => write!(out, "{reply:?}"),
            Err(fault) => write!(out, "{fault:?}"),
        }
    }
}

#[cfg(test)]
impl<Request, Reply> Operation<Request, Reply> {
    /// A history in which each operation completes before the next is invoked.
    pub(crate) fn in_turn(steps: impl IntoIterator<Item = (Request, Outcome<Reply>)>) -> Vec<Self> {
        let operation = |(id, (request, outcome))| {
            let invoked = Duration::from_secs(2 * id as u64);
            Self { id, invoked, completed: invoked + Duration::from_secs(1), request, outcome }
        };
        steps.into_iter().enumerate().map(operation).collect()
    }
}
