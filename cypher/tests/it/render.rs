//! Answers as the text of golden scripts.

use yoredb_common::{Node, Properties, Relationship, Value, format_datetime};
use yoredb_cypher::Stats;

use crate::database::Answer;

fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    parts.into_iter().collect::<Vec<_>>().join(separator)
}

pub fn rows(answer: &Answer) -> Vec<String> {
    answer.rows.iter().map(|row| join(row.iter().map(value), " | ")).collect()
}

pub fn answer(answer: &Answer) -> String {
    let mut lines = rows(answer);
    if lines.is_empty() && !answer.columns.is_empty() {
        lines.push("no rows".into());
    }
    lines.extend(answer.command.iter().map(|command| format!("{command:?}")));
    let stats = stats(answer.outcome.stats);
    lines.extend(answer.writes.then(|| if stats.is_empty() { "no changes".into() } else { stats }));
    lines.extend(answer.outcome.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.join("\n")
}

fn stats(stats: Stats) -> String {
    let counts = [
        ("+nodes", stats.nodes_created),
        ("-nodes", stats.nodes_deleted),
        ("+relationships", stats.relationships_created),
        ("-relationships", stats.relationships_deleted),
        ("+labels", stats.labels_added),
        ("-labels", stats.labels_removed),
        ("properties", stats.properties_set),
    ];
    join(counts.iter().filter(|(_, count)| *count > 0).map(|(name, count)| format!("{name}={count}")), " ")
}

fn value(value: &Value) -> String {
    match value {
        Value::Null => "null".into(),
        Value::Boolean(boolean) => boolean.to_string(),
        Value::Integer(integer) => integer.to_string(),
        Value::Float(float) => format!("{float:?}"),
        Value::String(text) => format!("'{}'", text.replace('\n', "\\n")),
        Value::List(items) => format!("[{}]", join(items.iter().map(self::value), ", ")),
        Value::Map(map) => entries(map.iter().map(|(key, item)| (key.as_str(), item.clone()))),
        Value::Node(vertex) => node(vertex),
        Value::Relationship(edge) => relationship(edge),
        Value::Path(path) => {
            let hops = path.relationships.iter().zip(&path.nodes[1..]).map(|(edge, to)| {
                let (back, forth) = if edge.link.end == to.id { ("", ">") } else { ("<", "") };
                format!("{back}-{}-{forth}{}", relationship(edge), node(to))
            });
            node(&path.nodes[0]) + &join(hops, "")
        }
        Value::Date(date) => date.to_string(),
        Value::LocalTime(time) => time.to_string(),
        Value::Time(time) => time.to_string(),
        Value::LocalDateTime(local) => local.to_string(),
        Value::DateTime(datetime) => format_datetime(datetime)
            .replace(".000000Z", "Z")
            .replace(".000000+", "+")
            .replace(".000000-", "-"),
        Value::Duration(duration) => duration.to_string(),
    }
}

fn entries<'a>(entries: impl Iterator<Item = (&'a str, Value)>) -> String {
    format!("{{{}}}", join(entries.map(|(key, item)| format!("{key}: {}", value(&item))), ", "))
}

fn element(names: String, properties: &Properties) -> String {
    let properties = (!properties.is_empty()).then(|| entries(properties.iter()));
    join([names].into_iter().filter(|names| !names.is_empty()).chain(properties), " ")
}

fn node(node: &Node) -> String {
    format!(
        "({})",
        element(join(node.labels().iter().map(|label| format!(":{label}")), ""), node.properties())
    )
}

fn relationship(edge: &Relationship) -> String {
    format!("[{}]", element(format!(":{}", edge.link.kind), edge.properties()))
}
