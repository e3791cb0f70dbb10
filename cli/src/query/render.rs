//! Answers and errors as text for people. Tables escape control characters, so that stored text cannot
//! steer the terminal.

use comfy_table::{Table, presets};
use indicatif::HumanCount;
use serde_json::{Map, Value};
use unicode_width::UnicodeWidthChar;
use yoredb_loadgen::client::{Answer, ServerError};

use crate::import::notation::backticked;

/// How much of a line is shown on either side of a caret.
const EXCERPT_CHARACTERS: usize = 60;

pub(super) fn table(answer: &Answer) -> String {
    let cell = |value: &Value| printable(&value.as_str().map_or_else(|| literal(value), str::to_owned));
    let mut table = Table::new();
    table
        .load_style(presets::ASCII_FULL_CONDENSED)
        .set_header(answer.columns.iter().map(|name| printable(name)));
    table.add_rows(answer.rows.iter().map(|row| row.iter().map(cell)));
    let count = answer.rows.len();
    format!("{table}\n{count} row{}", if count == 1 { "" } else { "s" })
}

/// As in `1 node` and `2,000 nodes`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// An error, which may quote stored text. Tabs stay, since a caret is lined up with them.
pub(crate) fn failure(error: &anyhow::Error) -> String {
    Vec::from_iter(format!("error: {error:#}").split('\t').map(printable)).join("\t")
}

/// The counters that are not zero, in words.
pub(crate) fn changes(answer: &Answer) -> Vec<String> {
    const COUNTERS: [(&str, &str, &str, &str); 11] = [
        ("nodesCreated", "node", "nodes", "created"),
        ("nodesDeleted", "node", "nodes", "deleted"),
        ("relationshipsCreated", "relationship", "relationships", "created"),
        ("relationshipsDeleted", "relationship", "relationships", "deleted"),
        ("propertiesSet", "property", "properties", "set"),
        ("labelsAdded", "label", "labels", "added"),
        ("labelsRemoved", "label", "labels", "removed"),
        ("indexesAdded", "index", "indexes", "added"),
        ("indexesRemoved", "index", "indexes", "removed"),
        ("constraintsAdded", "constraint", "constraints", "added"),
        ("constraintsRemoved", "constraint", "constraints", "removed"),
    ];
    let counted = COUNTERS.iter().filter_map(|(key, one, many, verb)| match answer.stat(key) {
        0 => None,
        count => Some(format!("{count} {} {verb}", if count == 1 { one } else { many })),
    });
    counted.collect()
}

/// The warnings, and what a write did.
pub(crate) fn remarks(answer: &Answer) -> Vec<String> {
    let mut lines: Vec<_> =
        answer.warnings.iter().map(|text| format!("warning: {}", printable(text))).collect();
    let changes = changes(answer);
    if !changes.is_empty() {
        lines.push(format!("{}.", changes.join(", ")));
    }
    match &answer.commit_time {
        Some(time) => lines.push(format!("Committed at {time}.")),
        None if changes.is_empty() && answer.columns.is_empty() => lines.push("No changes.".to_owned()),
        None => {}
    }
    lines
}

/// The message, then the line of the query with a caret under the place. A place beyond the query is its end.
pub(crate) fn error(error: &ServerError, query: &str, first_line: usize) -> String {
    let Some((line, column)) = error.line.zip(error.column) else { return error.to_string() };
    let start: usize = query.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    let place = query[start..].char_indices().nth(column.saturating_sub(1));
    let offset = place.map_or(query.len(), |(offset, _)| start + offset);
    format!("{error}\n{}", caret(query, offset, first_line))
}

/// The line of `text` that holds the byte at `offset`, with its number, and a caret under that byte.
pub(crate) fn caret(text: &str, offset: usize, first_line: usize) -> String {
    let (before, after) = text.split_at(offset);
    let line = first_line + before.matches('\n').count();
    let tame = |c: char| if c.is_control() && c != '\t' { ' ' } else { c };
    let mut before: Vec<char> =
        before.chars().rev().take_while(|c| *c != '\n').take(EXCERPT_CHARACTERS).map(tame).collect();
    before.reverse();
    let after = after.lines().next().unwrap_or_default().chars().take(EXCERPT_CHARACTERS).map(tame);
    let indent: String = before
        .iter()
        .map(|&c| if c == '\t' { c.into() } else { " ".repeat(c.width().unwrap_or(1)) })
        .collect();
    let shown: String = before.into_iter().chain(after).collect();
    let margin = " ".repeat(line.to_string().len());
    format!(" {line} | {shown}\n {margin} | {indent}^")
}

pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() && c != '\n' {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// A value as Cypher would write it.
fn literal(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(literal).collect::<Vec<_>>().join(", ")),
        Value::Object(fields) => {
            node(value).or_else(|| relationship(value)).or_else(|| path(value)).unwrap_or_else(|| map(fields))
        }
        scalar => scalar.to_string(),
    }
}

fn map(fields: &Map<String, Value>) -> String {
    let entries: Vec<_> =
        fields.iter().map(|(key, value)| format!("{}: {}", name(key), literal(value))).collect();
    format!("{{{}}}", entries.join(", "))
}

/// In backticks, if it needs them.
pub(crate) fn name(text: &str) -> String {
    let plain =
        text.starts_with(|c: char| !c.is_numeric()) && text.chars().all(|c| c.is_alphanumeric() || c == '_');
    if plain { text.to_owned() } else { backticked(text) }
}

fn node(value: &Value) -> Option<String> {
    Some(format!("({})", element(value, value["labels"].as_array()?)?))
}

fn relationship(value: &Value) -> Option<String> {
    Some(format!("[{}]", element(value, std::slice::from_ref(value.get("type")?))?))
}

/// Labels or a type, then properties. `None` for a map that merely has some of an element's keys.
fn element(value: &Value, names: &[Value]) -> Option<String> {
    value.get("id").and(value.get("tt"))?;
    let names: String =
        names.iter().map(|it| Some(format!(":{}", name(it.as_str()?)))).collect::<Option<_>>()?;
    let properties = value["properties"].as_object()?;
    Some(if properties.is_empty() { names } else { format!("{names} {}", map(properties)).trim().to_owned() })
}

fn path(value: &Value) -> Option<String> {
    let (nodes, relationships) = (value["nodes"].as_array()?, value["relationships"].as_array()?);
    if value.as_object()?.len() != 2 || nodes.len() != relationships.len() + 1 {
        return None;
    }
    let mut text = node(&nodes[0])?;
    for (step, next) in relationships.iter().zip(&nodes[1..]) {
        let (left, right) = if step["end"] == next["id"] { ("-", "->") } else { ("<-", "-") };
        text += &format!("{left}{}{right}{}", relationship(step)?, node(next)?);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn graph_values_read_as_cypher() {
        let a = json!({"id": 1, "labels": ["A", "b c"], "properties": {"x": "y"}, "tt": {}});
        let b = json!({"id": 2, "labels": [], "properties": {}, "tt": {}});
        let edge = json!({"id": 3, "type": "T", "start": 2, "end": 1, "properties": {"w": [1.0]}, "tt": {}});
        let path = json!({"nodes": [a, b], "relationships": [edge]});
        assert_eq!(literal(&path), r#"(:A:`b c` {x: "y"})<-[:T {w: [1.0]}]-()"#);
        assert_eq!(literal(&json!({"labels": [], "properties": {}})), "{labels: [], properties: {}}");
        assert_eq!(printable("a\u{1b}[2J"), "a\\u{1b}[2J");
    }

    #[test]
    fn the_caret_points_at_the_place() {
        let refusal = json!({"code": "SyntaxError", "message": "no", "line": 2, "column": 4});
        let text = error(&serde_json::from_value(refusal).unwrap(), "MATCH (n)\n\té RETRN n", 1);
        assert_eq!(text, "SyntaxError: no\n 2 | \té RETRN n\n   | \t  ^");
    }

    #[test]
    fn a_long_line_is_cut_around_the_caret() {
        let [before, after, indent] = ["a", "z", " "].map(|it| it.repeat(EXCERPT_CHARACTERS));
        let text = format!("\nbbb{before}{after}yyy");
        let offset = text.find('z').unwrap();
        assert_eq!(caret(&text, offset, 9), format!(" 10 | {before}{after}\n    | {indent}^"));
    }
}
