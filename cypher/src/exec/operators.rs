//! What the operators of an expression make of their operands' values.

use std::slice;

use yoredb_common::{Path, Result, Value};

use super::Context;
use super::memory::Growth;
use super::row::Row;
use crate::function::list;
use crate::plan::expr::PathColumns;
use crate::syntax::ast::{Arithmetic, Binary, LabelTest, Unary};
use crate::value::predicate::{self, from_truth, truth};
use crate::value::{arithmetic, calendar, duration, mismatch, period};

pub(super) fn property(subject: &Value, name: &str, cx: &Context<'_>) -> Result<Value> {
    match subject {
        Value::Null => Ok(Value::Null),
        Value::Node(node) => Ok(cx.node(node)?.properties().get(name)),
        Value::Relationship(edge) => Ok(cx.relationship(edge)?.properties().get(name)),
        Value::Map(map) => Ok(map.get(name).cloned().unwrap_or_default()),
        _ if calendar::is_moment(subject) => calendar::component(subject, name),
        Value::Duration(length) => duration::component(**length, name),
        other => Err(mismatch(&format!("a node, a relationship or a map to take `{name}` from"), other)),
    }
}

pub(super) fn has_labels(subject: &Value, test: &LabelTest, cx: &Context<'_>) -> Result<Value> {
    match subject {
        Value::Null => Ok(Value::Null),
        Value::Node(node) => Ok(test.holds(cx.node(node)?.labels()).into()),
        Value::Relationship(edge) => Ok(test.holds(slice::from_ref(&edge.link.kind)).into()),
        other => Err(mismatch("a node or a relationship", other)),
    }
}

pub(super) fn subscript(subject: &Value, index: &Value, cx: &Context<'_>) -> Result<Value> {
    match (subject, index) {
        (Value::Null, _) | (_, Value::Null) => Ok(Value::Null),
        (Value::List(items), Value::Integer(index)) => Ok(list::item(items, *index)),
        (Value::List(_), other) => Err(mismatch("an integer as the index of a list", other)),
        (Value::Map(_) | Value::Node(_) | Value::Relationship(_), Value::String(name)) => {
            property(subject, name, cx)
        }
        (Value::Map(_) | Value::Node(_) | Value::Relationship(_), other) => {
            Err(mismatch("a string as a key", other))
        }
        (other, _) => Err(mismatch("a list, a map, a node or a relationship", other)),
    }
}

pub(super) fn unary(operator: Unary, value: &Value) -> Result<Value> {
    match operator {
        Unary::Not => Ok(from_truth(truth(value)?.map(|truth| !truth))),
        Unary::Minus => arithmetic::negate(value),
        Unary::Plus => match value {
            Value::Null | Value::Integer(_) | Value::Float(_) | Value::Duration(_) => Ok(value.clone()),
            other => Err(mismatch("a number or a duration", other)),
        },
        Unary::IsNull => Ok(value.is_null().into()),
        Unary::IsNotNull => Ok((!value.is_null()).into()),
    }
}

pub(super) fn binary(operator: Binary, left: Value, right: &Value, cx: &Context<'_>) -> Result<Value> {
    let answer = match operator {
        Binary::Arithmetic(operator) => {
            let grows = |value: &Value| matches!(value, Value::List(_) | Value::String(_));
            if operator == Arithmetic::Add && (grows(&left) || grows(right)) {
                let mut growth = Growth::new(&*cx.budget);
                growth.add_operand(&left)?;
                growth.add_operand(right)?;
            }
            return arithmetic::apply(operator, left, right);
        }
        Binary::Concatenate => match (&left, right) {
            (Value::Null, _) | (_, Value::Null) => None,
            (Value::String(_), Value::String(_)) | (Value::List(_), Value::List(_)) => {
                return binary(Binary::Arithmetic(Arithmetic::Add), left, right, cx);
            }
            (Value::String(_) | Value::List(_), other) | (other, _) => {
                return Err(mismatch("two strings or two lists around `||`", other));
            }
        },
        Binary::Matches => match (&left, right) {
            (Value::String(text), Value::String(pattern)) => Some(cx.regexes.matches(text, pattern)?),
            _ => None,
        },
        Binary::In => predicate::is_in(&left, right)?,
        Binary::StartsWith => predicate::on_strings(&left, right, |whole, part| whole.starts_with(part)),
        Binary::EndsWith => predicate::on_strings(&left, right, |whole, part| whole.ends_with(part)),
        Binary::Contains => predicate::contains(&left, right)?,
        Binary::Period(relation) => period::relate(relation, &left, right)?,
    };
    Ok(from_truth(answer))
}

pub(super) fn path(columns: &PathColumns, row: &Row) -> Result<Value> {
    let mut path = Path { nodes: Vec::new(), relationships: Vec::new() };
    extend_path(&mut path, row.get(columns.first))?;
    for hop in &columns.hops {
        let before = path.relationships.len();
        extend_path(&mut path, row.get(hop.relationship))?;
        // A trail of no edges ends at the vertex that it starts from.
        if path.relationships.len() > before {
            hop.interior
                .iter()
                .chain([&hop.node])
                .try_for_each(|column| extend_path(&mut path, row.get(*column)))?;
        }
    }
    Ok(path.into())
}

fn extend_path(path: &mut Path, part: &Value) -> Result<()> {
    match part {
        Value::Node(node) => path.nodes.push(node.clone()),
        Value::Relationship(edge) => path.relationships.push(edge.clone()),
        Value::List(parts) => return parts.iter().try_for_each(|part| extend_path(path, part)),
        other => return Err(mismatch("a node or a relationship", other)),
    }
    Ok(())
}
