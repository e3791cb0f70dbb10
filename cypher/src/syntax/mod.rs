//! Text to syntax tree.
//!
//! The parser descends recursively and never backtracks, so its time is linear in the text. It knows no
//! scopes, types or schema. No tree is taller than its caller allows, which lets every later pass recurse.

pub(crate) mod ast;
mod atom;
mod call;
mod clause;
mod expression;
mod label;
mod lexer;
mod parser;
mod pattern;
mod projection;
mod schema;
mod subquery;
mod time;

use yoredb_common::{Error, ErrorCode, Position, Result};

/// How deep expressions may nest. A run of operators, such as `a + b + c`, is one level however long.
pub const DEFAULT_NESTING: usize = 100;
pub const GREATEST_NESTING: usize = 500;
pub(crate) const MAX_NAME_BYTES: usize = 1024;

pub(crate) fn parse(text: &str, max_nesting: usize) -> Result<ast::Statement> {
    parser::Parser::new(text, max_nesting)?.statement()
}

/// A name as Cypher reads it back: in backticks unless it is a plain word.
pub(crate) fn quoted(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
    if is_plain { name.to_owned() } else { format!("`{}`", name.replace('`', "``")) }
}

pub(crate) fn syntax_error(message: impl Into<String>, position: Position) -> Error {
    ErrorCode::SyntaxError.because(message).at(position)
}

/// The error for a part of Cypher that the engine lacks.
pub(crate) fn unsupported(feature: &str, position: Position) -> Error {
    ErrorCode::Unsupported.because(format!("{feature} is not supported.")).at(position)
}
