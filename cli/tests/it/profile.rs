//! What `PROFILE` says of a query.

use serde_json::Value;
use yoredb_loadgen::client::{Answer, Client, Query};

use crate::concurrency::statements::{integer, run};

#[derive(Debug)]
pub struct Profile(Answer);

impl Profile {
    pub async fn of(client: &mut Client, query: impl Into<Query>) -> Self {
        let query = query.into();
        Self(run(client, Query { query: format!("PROFILE {}", query.query), ..query }).await)
    }

    pub fn details(&self, operator: &str) -> &str {
        self.cell(operator, "details").as_str().unwrap()
    }

    pub fn figure(&self, operator: &str, column: &str) -> i64 {
        integer(self.cell(operator, column))
    }

    /// In the first row of `operator`, which must be in the plan.
    fn cell(&self, operator: &str, column: &str) -> &Value {
        let row = self.0.rows.iter().find(|row| row[0] == operator);
        let column = self.0.columns.iter().position(|name| name == column).unwrap();
        &row.unwrap_or_else(|| panic!("there is no {operator} in {self:?}"))[column]
    }
}
