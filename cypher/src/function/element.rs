//! Functions of vertices, edges and paths.

use yoredb_common::{Path, Period, Result, Slice, Value};

use super::{Flow, Function, count, function, list_of};
use crate::exec::Context;
use crate::value::{mismatch, period};

/// Has a name of its own because the planner turns equality on it into a lookup.
pub(crate) const ID: Function = function("id", 1..=1, |args, _| match &args[0] {
    Value::Node(node) => Ok(node.id.number().into()),
    Value::Relationship(edge) => Ok(edge.link.id.number().into()),
    other => Err(mismatch("a node or a relationship", other)),
});

pub(crate) const ELEMENT_ID: Function = function("elementId", 1..=1, |args, cx| {
    super::integer(&(ID.code)(args, cx)?).map(|id| id.to_string().into())
});

pub(super) const FUNCTIONS: &[Function] = &[
    ID,
    ELEMENT_ID,
    function("labels", 1..=1, |args, cx| match &args[0] {
        Value::Node(node) => Ok(list_of(cx.node(node)?.labels().iter().map(|label| &**label))),
        other => Err(mismatch("a node", other)),
    }),
    function("type", 1..=1, |args, _| match &args[0] {
        Value::Relationship(edge) => Ok((*edge.link.kind).into()),
        other => Err(mismatch("a relationship", other)),
    }),
    function("properties", 1..=1, |args, cx| cx.properties(&args[0]).map(Value::Map)).with(Flow::ReadsWhole),
    function("keys", 1..=1, |args, cx| Ok(list_of(cx.properties(&args[0])?.keys().map(|key| key.as_str()))))
        .with(Flow::ReadsWhole),
    function("tt", 1..=1, |args, cx| period_of(&args[0], cx, |tt, _| tt)).with(Flow::ReadsWhole),
    function("vt", 1..=1, |args, cx| period_of(&args[0], cx, |_, slice| slice.vt)),
    function("temporal.allen", 2..=2, |args, _| period::allen(&args[0], &args[1]).map(Value::from)),
    function("length", 1..=1, |args, _| Ok(count(path(&args[0])?.relationships.len()))),
    function("nodes", 1..=1, |args, _| Ok(list_of(path(&args[0])?.nodes.iter().cloned().map(Value::Node))))
        .with(Flow::Nodes),
    function("relationships", 1..=1, |args, _| {
        Ok(list_of(path(&args[0])?.relationships.iter().cloned().map(Value::Relationship)))
    })
    .with(Flow::Relationships),
];

fn path(value: &Value) -> Result<&Path> {
    if let Value::Path(path) = value { Ok(path) } else { Err(mismatch("a path", value)) }
}

fn period_of(object: &Value, cx: &Context<'_>, pick: fn(Period, &Slice) -> Period) -> Result<Value> {
    let period = match object {
        Value::Node(node) => cx.node(node).map(|node| pick(node.tt, node.slice())),
        Value::Relationship(edge) => cx.relationship(edge).map(|edge| pick(edge.tt, edge.slice())),
        other => Err(mismatch("a node or a relationship", other)),
    };
    period.map(period::to_value)
}
