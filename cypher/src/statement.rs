//! What a query's text compiles to, what it is run with, and what it reports.

use tokio::time::Instant;
use yoredb_common::memory::Claim;
use yoredb_common::{
    Entity, Footprint, Map, Name, Position, Result, Schema, Statistics, Text, Timestamp, Value,
};

use crate::plan::operator::Step;
use crate::plan::past::FixedPast;
use crate::syntax::ast;
use crate::{Execution, Graph, Procedures, exec, plan, syntax};

/// Roughly what the tokens, the tree and the plan of a text take. Beyond some length, its tokens must be long ones.
const TREE_BYTES_PER_BYTE: usize = 64;
const MOST_PARSED_BYTES: usize = 4 << 20;

/// What a plan depends on, beside its text.
#[derive(Clone, Copy, Debug)]
pub struct Environment<'a> {
    pub schema: &'a Schema,
    pub statistics: &'a Statistics,
    pub procedures: &'a Procedures,
}

/// Compiles one statement. The result depends on no parameter's value, and serves until the schema changes.
pub fn compile(text: &str, environment: Environment<'_>) -> Result<Statement> {
    compile_within(text, environment, syntax::DEFAULT_NESTING)
}

/// Like [`compile`], with another bound on how deep expressions nest. The stack must grow with it.
pub fn compile_within(text: &str, environment: Environment<'_>, max_nesting: usize) -> Result<Statement> {
    let _claim = Claim::of(text.len().min(MOST_PARSED_BYTES) * TREE_BYTES_PER_BYTE)?;
    match syntax::parse(text, max_nesting.min(syntax::GREATEST_NESTING))? {
        ast::Statement::Schema(command) => Ok(Statement::Schema(command)),
        ast::Statement::Query(request) => plan::plan(text, environment, &request).map(Statement::Query),
    }
}

#[derive(Debug)]
pub enum Statement {
    Query(Plan),
    Schema(SchemaCommand),
}

/// A command on indexes, or with `unique` on constraints. Carrying it out is up to the caller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SchemaCommand {
    Create {
        name: Option<String>,
        entity: Entity,
        label: Name,
        properties: Vec<Name>,
        unique: bool,
        if_not_exists: bool,
    },
    Drop {
        name: String,
        unique: bool,
        if_exists: bool,
    },
}

/// A compiled query. Any number of executions can share it.
#[derive(Debug)]
pub struct Plan {
    pub(crate) steps: Vec<Step>,
    pub(crate) columns: Vec<String>,
    /// Each parameter, and where it first appears.
    pub(crate) parameters: Vec<(Text, Position)>,
    /// The first `MATCH` that stands before the first TT clause.
    pub(crate) untimed_match: Option<Position>,
    /// The first `USING` hint.
    pub(crate) hint: Option<Position>,
    pub(crate) mode: ast::Mode,
    pub(crate) writes: bool,
    pub(crate) undoes: bool,
    /// None if no request can make it read only a fixed past.
    pub(crate) fixed_past: Option<FixedPast>,
    pub(crate) node_footprint: Footprint,
    pub(crate) relationship_footprint: Footprint,
}

impl Plan {
    /// Empty for a statement without `RETURN`.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Whether running it may write.
    pub fn writes(&self) -> bool {
        self.writes
    }

    /// Whether running it may revert or erase.
    pub fn undoes(&self) -> bool {
        self.undoes
    }

    /// All that it can read of the vertices that the graph gives it, apart from those that it writes.
    pub fn node_footprint(&self) -> &Footprint {
        &self.node_footprint
    }

    /// The same for edges.
    pub fn relationship_footprint(&self) -> &Footprint {
        &self.relationship_footprint
    }

    /// If it reads the graph, and only a fixed past of it, the latest instant that it reads or asks the graph
    /// to admit. That may lie in the future.
    ///
    /// It then writes nothing, and gives the same rows, errors and warnings at every read time from that
    /// instant on, unless it [sees when versions ended](Self::sees_version_ends). In doubt this is `None`.
    pub fn latest_time_read(&self, input: &Input) -> Option<Timestamp> {
        exec::latest_time_read(self, input)
    }

    /// Whether the result may depend on when a version ended, which an earlier read time may not know yet.
    pub fn sees_version_ends(&self) -> bool {
        self.node_footprint == Footprint::Whole || self.relationship_footprint == Footprint::Whole
    }

    /// Checks that every parameter has a value. Nothing runs before the first batch is asked for.
    pub fn run<'a>(&'a self, graph: &'a dyn Graph, input: &'a Input) -> Result<Execution<'a>> {
        Execution::new(self, graph, input)
    }
}

/// What a request gives beside its text.
#[derive(Clone, Debug)]
pub struct Input {
    pub params: Map,
    /// The transaction time that the statement starts under.
    pub as_of: Option<Value>,
    pub deadline: Instant,
    pub memory_limit_bytes: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    pub stats: Stats,
    pub warnings: Vec<String>,
}

/// What a statement has written. A property counts even if it had the same value before.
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
