//! The text of a statement, as pieces of its script.
//!
//! A parameter is replaced by the expression that `:param` gave it. Sent as JSON, its dates and times would
//! arrive as strings.

use std::collections::HashMap;

use super::tokens::{Flaw, Token};

/// Parameters that are defined by each other can double a statement with each line.
const MOST_PIECES: usize = 1 << 16;
const MOST_BYTES: usize = 1 << 30;

pub(super) type Parameters<'a> = HashMap<&'a str, Statement<'a>>;

/// Each piece has the offset in the script that it stands for. There is at least one.
#[derive(Clone, Debug)]
pub(super) struct Statement<'a>(Vec<Token<'a>>);

impl<'a> Statement<'a> {
    /// The text from the first of `tokens` to the last. A parameter that is not defined is left to the server.
    pub(super) fn new(
        script: &'a str,
        tokens: &[Token<'a>],
        parameters: &Parameters<'a>,
    ) -> Result<Self, Flaw> {
        let (mut pieces, mut start) = (Vec::new(), tokens[0].offset);
        let piece = |offset, end| Token { text: &script[offset..end], offset };
        for [sign, name] in tokens.array_windows().filter(|[sign, _]| sign.is("$")) {
            if let Some(Self(value)) = name.name().and_then(|name| parameters.get(name)) {
                pieces.push(piece(start, sign.offset));
                pieces.extend(value);
                start = name.end();
            }
            if pieces.len() > MOST_PIECES {
                return Err(too_long(sign.offset));
            }
        }
        pieces.push(piece(start, tokens[tokens.len() - 1].end()));
        let statement = Self(pieces);
        if statement.len() > MOST_BYTES { Err(too_long(statement.offset())) } else { Ok(statement) }
    }

    /// An expression, as it can stand in for a parameter.
    pub(super) fn value(
        script: &'a str,
        tokens: &[Token<'a>],
        parameters: &Parameters<'a>,
    ) -> Result<Self, Flaw> {
        if let Some([name, ..]) = tokens
            .array_windows()
            .find(|[name, open, close]| open.is("(") && close.is(")") && is_volatile(*name))
        {
            let message = format!(
                "{}() would give another value at each use of the parameter. Write the value out.",
                name.text
            );
            return Err(Flaw::at(name.offset, message));
        }
        let Self(mut pieces) = Self::new(script, tokens, parameters)?;
        // In `CREATE (n $properties)` only a bare map will do.
        let (first, last) = (tokens[0], tokens[tokens.len() - 1]);
        if !(first.is("{") && outermost(tokens).count() == 1) {
            pieces.insert(0, Token { text: "(", offset: first.offset });
            pieces.push(Token { text: ")", offset: last.end() });
        }
        Ok(Self(pieces))
    }

    /// Where in the script it starts.
    pub(super) fn offset(&self) -> usize {
        self.0[0].offset
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|piece| piece.text.len()).sum()
    }

    pub(super) fn text(&self) -> String {
        self.0.iter().map(|piece| piece.text).collect()
    }

    /// The offset in the script of a place in [`Self::text`]. Both numbers count from 1.
    pub(super) fn offset_of(&self, line: usize, column: usize) -> usize {
        let (mut place, mut end) = ((1, 1), self.offset());
        for piece in &self.0 {
            for (index, character) in piece.text.char_indices() {
                if place >= (line, column) {
                    return piece.offset + index;
                }
                place = if character == '\n' { (place.0 + 1, 1) } else { (place.0, place.1 + 1) };
            }
            end = piece.end();
        }
        end
    }
}

/// The tokens that lie inside no brackets, with their places. An opening bracket stands for all that it holds.
pub(super) fn outermost<'a>(tokens: &[Token<'a>]) -> impl Iterator<Item = (usize, Token<'a>)> {
    let mut depth = 0;
    tokens.iter().copied().enumerate().filter(move |(_, token)| {
        depth += token.nesting();
        depth == token.nesting()
    })
}

/// For a function without arguments: all but the constants read the clock or throw dice.
fn is_volatile(function: Token<'_>) -> bool {
    function.name().is_some() && !function.is("pi") && !function.is("e")
}

fn too_long(offset: usize) -> Flaw {
    Flaw::at(offset, "with its parameters written out, this is too long to send. Use each fewer times.")
}
