//! Reading the settled past: times that every shard has closed, which take no clock and no leader.

use yoredb_common::{ErrorCode, Result, Timestamp};
use yoredb_cypher::Statement;

use crate::database::Database;
use crate::statement::{Rows, Run, Sink, Summary, stream};
use crate::transaction::Transaction;

impl Database {
    /// Answers a statement that reads nothing after `past` from any replicas, and without the clock. `None`
    /// if it must be run in the present.
    pub(crate) async fn read_settled(
        &self,
        Run { activity, query, input, .. }: &Run<'_>,
        past: Timestamp,
        sink: &mut impl Sink,
    ) -> Result<Option<Summary>> {
        let catalog = self.cluster.control.catalog();
        let Ok(statement) = self.compile(query, &catalog) else { return Ok(None) };
        let Statement::Query(plan) = &*statement else { return Ok(None) };
        // A version that has ended since `past` would look current, which will do only if nothing else does.
        let is_settled = plan.latest_time_read(input).is_some_and(|latest| latest <= past)
            && catalog.settings.horizon <= past
            && catalog.restoring.is_none()
            && (!plan.sees_version_ends() || self.cluster.outage().is_some());
        if !is_settled {
            return Ok(None);
        }
        let mut sink = Watched { sink, has_rows: false };
        let txn = Transaction::in_the_past(&self.cluster, catalog, past).serving(activity);
        match stream(&txn, plan, input, &mut sink).await {
            // This coordinator had not heard yet that an index was dropped.
            Err(error) if error.code() == ErrorCode::Conflict && !sink.has_rows => Ok(None),
            result => result.map(Some),
        }
    }
}

/// Notes whether anything has been delivered.
struct Watched<'a, S> {
    sink: &'a mut S,
    has_rows: bool,
}

impl<S: Sink> Sink for Watched<'_, S> {
    async fn deliver(&mut self, rows: Rows<'_>) -> Result<()> {
        self.has_rows = true;
        self.sink.deliver(rows).await
    }
}
