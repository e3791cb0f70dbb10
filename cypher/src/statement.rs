//! What a query's text compiles to, and how it is run.

use std::time::Instant;

use yoredb_common::{ErrorCode, Footprint, Map, Name, Result, Schema, Timestamp, Value};

use crate::Graph;

pub fn compile(_text: &str, _schema: &Schema) -> Result<Statement> {
    Err(ErrorCode::Unsupported.because("queries are not supported"))
}

pub fn to_timestamp(_value: &Value) -> Result<Timestamp> {
    Err(ErrorCode::Unsupported.because("times are not supported"))
}

#[derive(Debug)]
pub enum Statement {
    Query(Plan),
    Schema(SchemaCommand),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SchemaCommand {
    Create { name: Option<String>, label: Name, properties: Vec<Name>, unique: bool, if_not_exists: bool },
    Drop { name: String, unique: bool, if_exists: bool },
    Show { unique: bool },
}

#[derive(Debug)]
pub struct Plan {
    columns: Vec<String>,
}

impl Plan {
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn writes(&self) -> bool {
        false
    }

    pub fn node_footprint(&self) -> &Footprint {
        &Footprint::Whole
    }

    pub fn relationship_footprint(&self) -> &Footprint {
        &Footprint::Whole
    }

    pub fn run<'a>(&'a self, graph: &'a dyn Graph, _input: &'a Input) -> Result<Execution<'a>> {
        Ok(Execution { _graph: graph })
    }
}

pub struct Input {
    pub params: Map,
    pub as_of: Option<Value>,
    pub deadline: Instant,
    pub memory_limit_bytes: usize,
}

pub struct Execution<'a> {
    _graph: &'a dyn Graph,
}

impl Execution<'_> {
    pub async fn next_batch(&mut self) -> Result<Option<Vec<Vec<Value>>>> {
        Ok(None)
    }

    pub fn finish(self) -> Outcome {
        Outcome::default()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub stats: Stats,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub nodes_created: u64,
    pub nodes_deleted: u64,
    pub relationships_created: u64,
    pub relationships_deleted: u64,
    pub properties_set: u64,
    pub labels_added: u64,
    pub labels_removed: u64,
}
