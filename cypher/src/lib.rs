//! YoreDB's temporal Cypher: text → syntax tree → plan → rows.
//!
//! [`compile`] turns a query into a [`Plan`], which runs against any [`Graph`]. This crate knows nothing
//! of shards beyond their number, and nothing of consensus, networks or disks.
//!
//! | module | its job |
//! |---|---|
//! | `syntax` | tokens and the syntax tree |
//! | `plan` | scopes, types, the choice of indexes and of join order, and the operators |
//! | `exec` | running operators on batches of rows, within a deadline and a memory budget |
//! | `value`, `function` | what operators and functions mean |
//! | `procedure`, `listing`, `oversight` | what `CALL` and `SHOW` give |
//!
//! No text or parameter makes it panic or overflow a stack: nesting is bounded wherever it recurses.

mod exec;
mod function;
mod graph;
mod listing;
mod oversight;
mod plan;
mod procedure;
mod statement;
mod syntax;
mod value;

pub use exec::{Execution, written_bytes};
pub use graph::{
    Annals, CommitPage, Cursor, Delegated, Domain, Effort, Found, Fragment, Graph, LoggedCommit, Page, Side,
    When, Written,
};
pub use oversight::{Oversight, Termination, Underway};
pub use procedure::{Field, Procedure, Procedures, ValueType};
pub use statement::{
    Environment, Input, Outcome, Plan, SchemaCommand, Statement, Stats, compile, compile_within,
};
pub use syntax::{DEFAULT_NESTING, GREATEST_NESTING};
pub use value::parse_temporal;
pub use value::period::to_timestamp;
