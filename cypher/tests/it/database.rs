//! Runs statements against the naive store, each as one transaction.

use std::time::Duration;

use tokio::time::Instant;
use yoredb_common::{Index, IndexId, Map, Result, Schema, Statistics, Timestamp, Value};
use yoredb_cypher::{Environment, Input, Outcome, Plan, Procedures, SchemaCommand, Statement, compile};

use crate::store::{Store, Writes};

#[derive(Clone)]
pub struct Database {
    pub store: Store,
    pub schema: Schema,
    pub statistics: Statistics,
    pub procedures: Procedures,
    pub params: Map,
    pub as_of: Option<Value>,
    pub timeout: Duration,
    pub memory_limit_bytes: usize,
    /// Whether the graph withholds the properties that are outside a plan's footprint.
    pub masks: bool,
    /// Whether the graph runs fragments and serves ranges.
    pub is_helpful: bool,
}

#[derive(Debug, Default)]
pub struct Answer {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
    pub outcome: Outcome,
    pub command: Option<SchemaCommand>,
    pub writes: bool,
    /// How many times the graph was read.
    pub calls: usize,
}

impl Default for Database {
    fn default() -> Self {
        let (store, schema, statistics, procedures, params) = Default::default();
        let timeout = Duration::from_secs(300);
        Self {
            store,
            schema,
            statistics,
            procedures,
            params,
            as_of: None,
            timeout,
            memory_limit_bytes: 64 << 20,
            masks: false,
            is_helpful: true,
        }
    }
}

impl Database {
    pub fn compile(&self, text: &str) -> Result<Statement> {
        compile(
            text,
            Environment { schema: &self.schema, statistics: &self.statistics, procedures: &self.procedures },
        )
    }

    pub fn run(&mut self, text: &str) -> Result<Answer> {
        match self.compile(text)? {
            Statement::Query(plan) => {
                let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
                let (answer, writes) = runtime.block_on(self.execute(&plan))?;
                assert!(plan.writes() || writes.is_empty(), "`{text}` wrote without saying so");
                if !writes.is_empty() {
                    self.store.commit(writes)?;
                }
                Ok(answer)
            }
            Statement::Schema(command) => {
                if let SchemaCommand::Create { name, entity, label, properties, unique, .. } = command.clone()
                {
                    let (id, name) = (IndexId(self.schema.indexes.len() as u32), name.unwrap_or_default());
                    let covers_from = Some(Timestamp::MIN);
                    self.schema.indexes.push(Index {
                        id,
                        name,
                        entity,
                        label,
                        properties,
                        unique,
                        covers_from,
                        past_listed: None,
                    });
                }
                Ok(Answer { command: Some(command), ..Answer::default() })
            }
        }
    }

    pub fn input(&self) -> Input {
        Input {
            params: self.params.clone(),
            as_of: self.as_of.clone(),
            deadline: Instant::now() + self.timeout,
            memory_limit_bytes: self.memory_limit_bytes,
        }
    }

    /// Written so that it compiles only while an execution can move between threads.
    pub fn execute(&self, plan: &Plan) -> impl Future<Output = Result<(Answer, Writes)>> + Send {
        let mut graph = self.store.begin(&self.schema);
        (graph.is_helpful, graph.may_write) = (self.is_helpful, plan.writes());
        graph.footprints =
            self.masks.then(|| [plan.node_footprint().clone(), plan.relationship_footprint().clone()]);
        let input = self.input();
        async move {
            let (mut execution, mut rows) = (plan.run(&graph, &input)?, Vec::new());
            while let Some(batch) = execution.next_batch().await? {
                assert!(!batch.is_empty() && batch.iter().all(|row| row.len() == plan.columns().len()));
                rows.extend(batch);
            }
            let (outcome, columns, writes) = (execution.finish(), plan.columns().to_vec(), plan.writes());
            let answer =
                Answer { columns, rows, outcome, command: None, writes, calls: graph.calls.into_inner() };
            Ok((answer, graph.writes.into_inner().unwrap()))
        }
    }

    /// The one value that a query returns.
    pub fn value(&mut self, text: &str) -> Value {
        let answer = self.run(text).unwrap_or_else(|error| panic!("{error}"));
        let [row] = answer.rows.as_slice() else { panic!("{} rows", answer.rows.len()) };
        row[0].clone()
    }
}
