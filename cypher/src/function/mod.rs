//! The built-in functions, which the planner resolves to pointers.
//!
//! A function gives null if an argument is null, without being called. Each entry also says what the
//! function reads of the vertices and edges that it is given, and which it hands on: a plan's footprint
//! is computed from that, so an entry must never claim less than its code does.

pub(crate) mod aggregate;
mod convert;
mod element;
pub(crate) mod list;
mod math;
mod string;
mod temporal;

use std::ops::RangeInclusive;

use yoredb_common::{Result, Value};

pub(crate) use element::{ELEMENT_ID, ID};

use crate::exec::Context;
use crate::value::{as_float, mismatch};

type Code = fn(&[Value], &Context<'_>) -> Result<Value>;

#[derive(Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    pub arity: RangeInclusive<usize>,
    pub code: Code,
    pub flow: Flow,
}

/// How vertices and edges pass through a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// It looks at no more than ids, types and labels, and its result holds no object.
    Plain,
    /// Like `Plain`, but each call may give another result.
    Random,
    /// Like `Plain`, but without an argument, or with a map of a zone alone, it tells the read time.
    Clock,
    /// Like `Plain`, but it may tell the read time whatever its arguments are.
    Now,
    /// Its result holds whatever its arguments do.
    Carries,
    /// It reads all of an object that it is given, and hands on what a map holds.
    ReadsWhole,
    /// Its result holds the vertices of a path.
    Nodes,
    /// Its result holds the edges of a path.
    Relationships,
}

const fn function(name: &'static str, arity: RangeInclusive<usize>, code: Code) -> Function {
    Function { name, arity, code, flow: Flow::Plain }
}

impl Function {
    const fn with(self, flow: Flow) -> Self {
        Self { flow, ..self }
    }
}

pub(crate) fn find(name: &str) -> Option<&'static Function> {
    all().find(|function| function.name.eq_ignore_ascii_case(name))
}

pub(crate) fn all() -> impl Iterator<Item = &'static Function> {
    let tables = [
        convert::FUNCTIONS,
        element::FUNCTIONS,
        list::FUNCTIONS,
        math::FUNCTIONS,
        string::FUNCTIONS,
        temporal::FUNCTIONS,
    ];
    tables.into_iter().chain(temporal::FAMILIES).flatten()
}

/// Whether Cypher has this function, given in lower case, although the engine does not.
pub(crate) fn is_lacking(name: &str) -> bool {
    const NAMES: &[&str] = &["point", "distance", "normalize", "valuetype", "file", "linenumber"];
    const FAMILIES: &[&str] = &["point", "vector", "graph", "apoc", "gds"];
    NAMES.contains(&name) || name.split_once('.').is_some_and(|(family, _)| FAMILIES.contains(&family))
}

fn text(value: &Value) -> Result<&str> {
    if let Value::String(text) = value { Ok(text) } else { Err(mismatch("a string", value)) }
}

fn integer(value: &Value) -> Result<i64> {
    if let Value::Integer(integer) = value { Ok(*integer) } else { Err(mismatch("an integer", value)) }
}

fn float(value: &Value) -> Result<f64> {
    as_float(value).ok_or_else(|| mismatch("a number", value))
}

fn items(value: &Value) -> Result<&[Value]> {
    if let Value::List(items) = value { Ok(items) } else { Err(mismatch("a list", value)) }
}

fn count(count: usize) -> Value {
    Value::Integer(count as i64)
}

fn list_of<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
    items.into_iter().map(Into::into).collect::<Vec<_>>().into()
}
