//! Users' text, written so that it stays text.

use std::borrow::Cow;

use serde_json::Value;

/// Whether a spreadsheet would run this as a formula. Some trim a cell first.
pub(crate) fn is_formula(cell: &str) -> bool {
    cell.starts_with(['\t', '\r'])
        || cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// With an apostrophe before a formula, and before an apostrophe, so that dropping one always undoes it.
pub(crate) fn guarded(cell: &str) -> Cow<'_, str> {
    if is_formula(cell) || cell.starts_with('\'') { format!("'{cell}").into() } else { cell.into() }
}

/// Whether every format holds this text as it is, even after an editor has changed the file's line ends.
pub(crate) fn is_plain(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| needs_escape(c) && c != '\n' && c != '\t')
}

fn needs_escape(character: char) -> bool {
    character.is_control() || matches!(character, '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// JSON in which nothing stands that XML forbids.
pub(crate) fn json(value: &Value) -> String {
    escaped(&value.to_string(), needs_escape)
}

fn escaped(json: &str, is_special: impl Fn(char) -> bool) -> String {
    let mut text = String::with_capacity(json.len());
    for character in json.chars() {
        match is_special(character) {
            true => text += &format!("\\u{:04x}", u32::from(character)),
            false => text.push(character),
        }
    }
    text
}

/// The name of a label, a type or a property. One that could be taken for anything else is a JSON string.
pub(crate) fn quoted_name(name: &str) -> Cow<'_, str> {
    let is_special = |c: char| needs_escape(c) || ":;|{}()[]".contains(c);
    let is_bare = !name.is_empty()
        && name.trim() == name
        && !name.contains(is_special)
        && !name.starts_with(['"', '#', '%', '~'])
        && !is_formula(name);
    if is_bare { name.into() } else { escaped(&Value::from(name).to_string(), is_special).into() }
}

pub(crate) fn unquoted_name(text: &str) -> String {
    let text = text.trim();
    text.starts_with('"')
        .then(|| serde_json::from_str(text).ok())
        .flatten()
        .unwrap_or_else(|| text.to_owned())
}

pub(crate) fn split_names(text: &str, separator: &str) -> impl Iterator<Item = String> {
    text.split(separator).filter(|name| !name.trim().is_empty()).map(unquoted_name)
}

/// A name in Cypher.
pub(crate) fn backticked(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}
