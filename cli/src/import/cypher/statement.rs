//! The text of a statement, as pieces of its script.
//!
//! A parameter is replaced by the expression that `:param` gave it. Sent as JSON, its dates and times would
//! arrive as strings.

use std::collections::HashMap;
use std::rc::Rc;

use super::place::{Place, Section};
use crate::tokens::{Flaw, Token};

/// Parameters that are defined by each other can double a statement with each line.
const MOST_PIECES: usize = 1 << 16;
const MOST_BYTES: usize = 1 << 30;

pub(super) type Parameters = HashMap<String, Statement>;

#[derive(Clone)]
enum Piece {
    /// So many bytes of the script.
    Text(Place, usize),
    /// Around a parameter's expression, with the place that it stands for.
    Bracket(Place, &'static str),
}

impl Piece {
    fn text(&self) -> &str {
        match self {
            Self::Text(place, length) => &place.rest()[..*length],
            Self::Bracket(_, text) => text,
        }
    }

    fn place(&self, index: usize) -> Place {
        match self {
            Self::Text(place, _) => place.plus(index),
            Self::Bracket(place, _) => place.clone(),
        }
    }
}

/// It has at least one piece.
#[derive(Clone)]
pub(super) struct Statement(Vec<Piece>);

impl Statement {
    /// The text from the first of `tokens` to the last. A parameter that is not defined is left to the server.
    pub(super) fn new(
        section: &Rc<Section>,
        tokens: &[Token<'_>],
        parameters: &Parameters,
    ) -> Result<Self, Flaw> {
        let (mut pieces, mut start) = (Vec::new(), tokens[0].offset);
        let piece = |offset, end| Piece::Text(section.at(offset), end - offset);
        for [sign, name] in tokens.array_windows().filter(|[sign, _]| sign.is("$")) {
            if let Some(Self(value)) = name.name().and_then(|name| parameters.get(&*name)) {
                pieces.push(piece(start, sign.offset));
                pieces.extend_from_slice(value);
                start = name.end();
            }
            if pieces.len() > MOST_PIECES {
                return Err(too_long(sign.offset));
            }
        }
        pieces.push(piece(start, tokens[tokens.len() - 1].end()));
        let statement = Self(pieces);
        if statement.len() > MOST_BYTES { Err(too_long(tokens[0].offset)) } else { Ok(statement) }
    }

    /// An expression, as it can stand in for a parameter.
    pub(super) fn value(
        section: &Rc<Section>,
        tokens: &[Token<'_>],
        parameters: &Parameters,
    ) -> Result<Self, Flaw> {
        if let Some(name) = (0..tokens.len()).find_map(|start| volatile_call(&tokens[start..])) {
            let message = format!(
                "{}() would give another value at each use of the parameter. Write the value out.",
                name.text
            );
            return Err(Flaw::at(name.offset, message));
        }
        let Self(mut pieces) = Self::new(section, tokens, parameters)?;
        // In `CREATE (n $properties)` only a bare map will do.
        let (first, last) = (tokens[0], tokens[tokens.len() - 1]);
        if !(first.is("{") && outermost(tokens).count() == 1) {
            pieces.insert(0, Piece::Bracket(section.at(first.offset), "("));
            pieces.push(Piece::Bracket(section.at(last.end()), ")"));
        }
        Ok(Self(pieces))
    }

    pub(super) fn start(&self) -> Place {
        self.0[0].place(0)
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|piece| piece.text().len()).sum()
    }

    pub(super) fn text(&self) -> String {
        self.0.iter().map(Piece::text).collect()
    }

    /// The place in the script of one in [`Self::text`]. Both numbers count from 1.
    pub(super) fn place_of(&self, line: usize, column: usize) -> Place {
        let (mut reached, mut end) = ((1, 1), self.start());
        for piece in &self.0 {
            for (index, character) in piece.text().char_indices() {
                if reached >= (line, column) {
                    return piece.place(index);
                }
                reached = if character == '\n' { (reached.0 + 1, 1) } else { (reached.0, reached.1 + 1) };
            }
            end = piece.place(piece.text().len());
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

/// The function that `tokens` start with, if it reads the clock or throws dice. All do that have no arguments, but
/// for the constants, and those that are given only a zone.
fn volatile_call<'a>(tokens: &[Token<'a>]) -> Option<Token<'a>> {
    let [name, open, arguments @ ..] = tokens else { return None };
    let says_nothing = match arguments {
        [close, ..] if close.is(")") => !name.is("pi") && !name.is("e"),
        [brace, key, _, _, close, ..] => brace.is("{") && key.is("timezone") && close.is("}"),
        _ => false,
    };
    (open.is("(") && says_nothing && name.name().is_some()).then_some(*name)
}

fn too_long(offset: usize) -> Flaw {
    Flaw::at(offset, "with its parameters written out, this is too long to send. Use each fewer times.")
}
