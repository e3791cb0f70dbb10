//! `=~`, which holds if a regular expression matches the whole of a string.

use std::sync::Mutex;

use fancy_regex::{Regex, RegexBuilder};
use yoredb_common::{ErrorCode, Result, Text};

use super::context::lock;
use crate::value::excerpt;

const MOST_KEPT: usize = 16;
const MOST_PATTERN_BYTES: usize = 32 << 10;
const MOST_COMPILED_BYTES: usize = 4 << 20;
/// Only look-around and back references backtrack.
const MOST_BACKTRACKS: usize = 1_000_000;

/// The expressions that one execution has used last.
#[derive(Default)]
pub(super) struct Regexes(Mutex<Vec<(Text, Regex)>>);

impl Regexes {
    pub fn matches(&self, text: &str, pattern: &Text) -> Result<bool> {
        let mut kept = lock(&self.0);
        let place = match kept.iter().position(|(other, _)| other == pattern) {
            Some(place) => place,
            None => {
                kept.truncate(MOST_KEPT - 1);
                kept.insert(0, (pattern.clone(), compile(pattern)?));
                0
            }
        };
        kept[place].1.is_match(text).map_err(|error| {
            ErrorCode::LimitExceeded
                .because(format!("matching {} takes too long: {error}. Simplify it.", excerpt(pattern)))
        })
    }
}

fn compile(pattern: &str) -> Result<Regex> {
    if pattern.len() > MOST_PATTERN_BYTES {
        let message = format!("a regular expression cannot be longer than {MOST_PATTERN_BYTES} bytes.");
        return Err(ErrorCode::LimitExceeded.because(message));
    }
    let pattern = unquoted(pattern);
    // Parsed alone first, so that no stray parenthesis pairs up with those around it.
    let whole = fancy_regex::Expr::parse_tree(&pattern).and_then(|_| {
        let mut builder = RegexBuilder::new(&format!(r"\A(?:{pattern})\z"));
        builder.backtrack_limit(MOST_BACKTRACKS).delegate_size_limit(MOST_COMPILED_BYTES).build()
    });
    whole.map_err(|error| {
        ErrorCode::SemanticError.because(format!("{} is no regular expression: {error}.", excerpt(&pattern)))
    })
}

/// Spells out Java's `\Q…\E`, which drivers and object mappers put around users' text.
fn unquoted(pattern: &str) -> String {
    let (mut plain, mut rest) = (String::new(), pattern);
    while let Some((before, after)) = rest.split_once('\\') {
        plain.push_str(before);
        if let Some(quoted) = after.strip_prefix('Q') {
            let (literal, after) = quoted.split_once(r"\E").unwrap_or((quoted, ""));
            plain.push_str(&fancy_regex::escape(literal));
            rest = after;
        } else {
            let (escaped, after) = after.split_at(after.chars().next().map_or(0, char::len_utf8));
            plain.extend(["\\", escaped]);
            rest = after;
        }
    }
    plain + rest
}
