//! The transactions that are under way, as `SHOW TRANSACTIONS` and `TERMINATE TRANSACTION` reach them.

use async_trait::async_trait;
use yoredb_common::{Result, Timestamp, Value};

/// What one user may see and end, on all coordinators.
#[async_trait]
pub trait Oversight: Sync {
    /// Oldest first, with a warning for each coordinator that has not answered.
    async fn transactions(&self) -> (Vec<Underway>, Vec<String>);

    async fn terminate(&self, id: &str) -> Result<Termination>;
}

#[derive(Clone, Debug)]
pub struct Underway {
    pub id: String,
    pub user: Option<String>,
    pub status: String,
    pub started: Timestamp,
    pub elapsed_ms: i64,
    /// The start of the statement that is running, if one is.
    pub query: Option<String>,
    pub coordinator: String,
}

impl Underway {
    pub(crate) const COLUMNS: [&str; 7] =
        ["transactionId", "username", "status", "startTime", "elapsedMs", "currentQuery", "coordinator"];

    pub(crate) fn into_row(self) -> Vec<Value> {
        let text = |text: Option<String>| text.map_or(Value::Null, Value::from);
        vec![
            self.id.into(),
            text(self.user),
            self.status.into(),
            self.started.into(),
            self.elapsed_ms.into(),
            text(self.query),
            self.coordinator.into(),
        ]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Termination {
    Terminated,
    TooLate,
    NotFound,
}

impl Termination {
    pub(crate) const COLUMNS: [&str; 3] = ["transactionId", "terminated", "message"];

    pub(crate) fn into_row(self, id: &str) -> Vec<Value> {
        let message = match self {
            Self::Terminated => "It will commit nothing.",
            Self::TooLate => "It is committing, which cannot be stopped.",
            Self::NotFound => "No such transaction is under way, or it is another user's.",
        };
        vec![id.into(), (self == Self::Terminated).into(), message.into()]
    }
}
