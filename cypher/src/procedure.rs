//! Procedures that a program adds to the built-in ones, for `CALL`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use yoredb_common::{Result, Value};

/// The rows that a procedure yields for its arguments, each with a value for every output.
type Code = dyn Fn(&[Value]) -> Result<Vec<Vec<Value>>> + Send + Sync;

/// A function from plain values to rows of plain values. One without outputs lets each row pass.
pub struct Procedure {
    pub name: String,
    pub description: String,
    pub inputs: Vec<Field>,
    pub outputs: Vec<Field>,
    pub code: Box<Code>,
}

impl fmt::Debug for Procedure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// An input or an output. Any may be null.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub ty: ValueType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    Any,
    Boolean,
    Integer,
    /// An integer is taken too, and converted.
    Float,
    Number,
    String,
    List,
    Map,
}

/// Procedures by name.
#[derive(Clone, Debug, Default)]
pub struct Procedures(BTreeMap<String, Arc<Procedure>>);

impl Procedures {
    /// Adds a procedure, in place of any other of its name.
    pub fn add(&mut self, procedure: Procedure) {
        self.0.insert(procedure.name.clone(), Arc::new(procedure));
    }
}
