//! The query service for a program that holds the [`Database`] itself.

use std::sync::Arc;

use yoredb_common::{Map, Result, Timestamp, Value};

use crate::access::Caller;
use crate::database::Database;
use crate::statement::{Request, Rows, Sink};

/// The whole result of a statement.
#[derive(Debug)]
#[non_exhaustive]
pub struct Answer {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
    pub read_time: Timestamp,
    pub commit_time: Option<Timestamp>,
}

#[derive(Default)]
struct Table {
    columns: Vec<String>,
    rows: Vec<Vec<Value>>,
}

impl Sink for Table {
    async fn deliver(&mut self, Rows { columns, rows, .. }: Rows<'_>) -> Result<()> {
        columns.clone_into(&mut self.columns);
        self.rows.extend_from_slice(rows);
        Ok(())
    }
}

impl Database {
    /// Runs a statement as its own transaction, starting under the transaction time `as_of`.
    pub async fn execute(
        self: &Arc<Self>,
        query: &str,
        params: Map,
        as_of: Option<Timestamp>,
    ) -> Result<Answer> {
        let request =
            Request { query: query.to_owned(), params, as_of: as_of.map(Value::from), ..Request::default() };
        let mut table = Table::default();
        let summary = self.query(&Caller::Owner, request, &mut table).await?;
        let Table { columns, rows } = table;
        Ok(Answer { columns, rows, read_time: summary.read_time, commit_time: summary.commit_time })
    }
}
