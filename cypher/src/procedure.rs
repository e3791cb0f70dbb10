//! The procedures of `CALL`: the built-in ones, and those that a program adds.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use yoredb_common::{ErrorCode, Result, Value};

use crate::value::mismatch;

/// A procedure that stands for a query, and so reads the graph as any query does, at any time.
pub(crate) struct BuiltIn {
    pub name: &'static str,
    pub description: &'static str,
    /// All are optional, and none changes the result.
    pub inputs: &'static [&'static str],
    pub outputs: &'static [&'static str],
    pub text: &'static str,
}

pub(crate) const BUILT_IN: &[BuiltIn] = &[
    BuiltIn {
        name: "db.awaitIndex",
        description: "Returns at once: an index is complete when the command that creates it returns.",
        inputs: &["indexName", "timeOutSeconds"],
        outputs: &[],
        text: "FINISH",
    },
    BuiltIn {
        name: "db.awaitIndexes",
        description: "Returns at once: an index is complete when the command that creates it returns.",
        inputs: &["timeOutSeconds"],
        outputs: &[],
        text: "FINISH",
    },
    BuiltIn {
        name: "db.labels",
        description: "The labels that some node has.",
        inputs: &[],
        outputs: &["label"],
        text: "MATCH (n) UNWIND labels(n) AS label RETURN DISTINCT label ORDER BY label",
    },
    BuiltIn {
        name: "db.ping",
        description: "Says that the database answers.",
        inputs: &[],
        outputs: &["success"],
        text: "RETURN true AS success",
    },
    BuiltIn {
        name: "db.propertyKeys",
        description: "The names of the properties that some node or relationship has.",
        inputs: &[],
        outputs: &["propertyKey"],
        text: "CALL () { MATCH (n) UNWIND keys(n) AS name RETURN DISTINCT name \
               UNION MATCH ()-[r]->() UNWIND keys(r) AS name RETURN DISTINCT name } \
               RETURN name AS propertyKey ORDER BY propertyKey",
    },
    BuiltIn {
        name: "db.relationshipTypes",
        description: "The types that some relationship has.",
        inputs: &[],
        outputs: &["relationshipType"],
        text: "MATCH ()-[r]->() RETURN DISTINCT type(r) AS relationshipType ORDER BY relationshipType",
    },
    // Object mappers look for this very name, and choose their dialect by the version.
    BuiltIn {
        name: "dbms.components",
        description: "The version of Neo4j whose Cypher and Bolt this server speaks.",
        inputs: &[],
        outputs: &["name", "versions", "edition"],
        text: "RETURN 'Neo4j Kernel' AS name, ['5.26.0'] AS versions, 'community' AS edition",
    },
];

impl BuiltIn {
    pub fn find(name: &str) -> Option<&'static Self> {
        BUILT_IN.iter().find(|built_in| built_in.name == name)
    }
}

/// A procedure that works with history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tool {
    Changes,
    Commits,
    Diff,
    Erase,
    Paths,
    Reachable,
    Revert,
}

pub(crate) struct About {
    pub name: &'static str,
    pub description: &'static str,
    pub inputs: &'static [&'static str],
    /// How many of the inputs must be given.
    pub required: usize,
    pub outputs: &'static [&'static str],
}

impl Tool {
    pub const ALL: [Self; 7] =
        [Self::Changes, Self::Commits, Self::Diff, Self::Erase, Self::Paths, Self::Reachable, Self::Revert];

    pub fn find(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|tool| tool.about().name == name)
    }

    pub fn writes(self) -> bool {
        matches!(self, Self::Erase | Self::Revert)
    }

    pub fn about(self) -> About {
        let about = |name, inputs, required, outputs, description| About {
            name,
            description,
            inputs,
            required,
            outputs,
        };
        match self {
            Self::Changes => about(
                "temporal.changes",
                &["from", "to"][..],
                0,
                &["commitTime", "kind", "op", "before", "after"][..],
                "Each change after one time and up to another, in commit order.",
            ),
            Self::Commits => about(
                "temporal.commits",
                &["from", "to"],
                0,
                &["commitTime", "user", "meta", "changes"],
                "Each commit after one time and up to another.",
            ),
            Self::Diff => about(
                "temporal.diff",
                &["from", "to"],
                1,
                &["kind", "op", "before", "after"],
                "The net difference between the graph at two times.",
            ),
            Self::Erase => about(
                "temporal.erase",
                &["id"],
                1,
                &["nodes", "relationships"],
                "Removes an object, and a node's relationships, from the present and from all history.",
            ),
            Self::Paths => about(
                "temporal.paths",
                &["source", "options"],
                1,
                &["path"],
                "Every time-increasing path from a node.",
            ),
            Self::Reachable => about(
                "temporal.reachable",
                &["source", "options"],
                1,
                &["node", "arrival", "path"],
                "The earliest arrival at every other node along time-increasing paths.",
            ),
            Self::Revert => about(
                "temporal.revert",
                &["time", "ids"],
                1,
                &[
                    "nodesCreated",
                    "nodesUpdated",
                    "nodesDeleted",
                    "relationshipsCreated",
                    "relationshipsUpdated",
                    "relationshipsDeleted",
                ],
                "Makes the graph, or some objects, as they were at a time.",
            ),
        }
    }
}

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

impl Procedure {
    pub(crate) fn call(&self, arguments: Vec<Value>) -> Result<Vec<Vec<Value>>> {
        let arguments = self.inputs.iter().zip(arguments).map(|(input, argument)| input.accept(argument));
        let rows = (self.code)(&arguments.collect::<Result<Vec<_>>>()?)?;
        if self.outputs.is_empty() {
            return Ok(vec![Vec::new()]);
        }
        if rows.iter().any(|row| row.len() != self.outputs.len()) {
            let message = format!("{}() yielded a row that does not fit its outputs.", self.name);
            return Err(ErrorCode::ProcedureError.because(message));
        }
        Ok(rows)
    }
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

impl Field {
    fn accept(&self, value: Value) -> Result<Value> {
        match (self.ty, &value) {
            (ValueType::Float, Value::Integer(integer)) => Ok(Value::Float(*integer as f64)),
            (ValueType::Any, _)
            | (_, Value::Null)
            | (ValueType::Boolean, Value::Boolean(_))
            | (ValueType::Integer | ValueType::Number, Value::Integer(_))
            | (ValueType::Float | ValueType::Number, Value::Float(_))
            | (ValueType::String, Value::String(_))
            | (ValueType::List, Value::List(_))
            | (ValueType::Map, Value::Map(_)) => Ok(value),
            (wanted, other) => Err(mismatch(&format!("{wanted:?} for `{}`", self.name), other)),
        }
    }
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

    pub(crate) fn get(&self, name: &str) -> Option<&Arc<Procedure>> {
        self.0.get(name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Procedure> {
        self.0.values().map(|procedure| &**procedure)
    }
}
