//! Text to syntax tree.
//!
//! The parser descends recursively and never backtracks, so its time is linear in the text. It knows no
//! scopes, types or schema. No tree is taller than [`MAX_NESTING`], which lets every later pass recurse.

pub(crate) mod ast;
mod atom;
mod clause;
mod expression;
mod lexer;
mod parser;
mod pattern;
mod schema;
mod time;

use yoredb_common::{Error, ErrorCode, Position, Result};

/// How deep expressions may nest. A run of operators, such as `a + b + c`, is one level however long.
const MAX_NESTING: usize = 100;

pub(crate) fn parse(text: &str) -> Result<ast::Statement> {
    parser::Parser::new(text)?.statement()
}

pub(crate) fn syntax_error(message: impl Into<String>, position: Position) -> Error {
    ErrorCode::SyntaxError.because(message).at(position)
}

/// The error for a part of Cypher that the engine lacks.
pub(crate) fn unsupported(feature: &str, position: Position) -> Error {
    ErrorCode::Unsupported.because(format!("{feature} is not supported.")).at(position)
}
