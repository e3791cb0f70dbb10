//! What an entry asks for: a statement, or one of the commands that start with `:`.

use anyhow::Result;
use serde_json::Value;

use super::entries::Passage;
use crate::query;
use crate::tokens::{Flaw, Token, next_token};

pub(super) const NAMES: [&str; 9] =
    ["asof", "begin", "commit", "exit", "help", "param", "params", "quit", "rollback"];

pub(super) const HELP: &str = "\
A statement ends with ; and may span lines. A command ends with its line.

  :param NAME => EXPRESSION   sets $NAME; :param {a: 1, b: 2} sets several
  :param                      lists the parameters; :param clear forgets them
  :asof TIME                  reads the graph as it was, as in :asof 2026-03-01
  :asof                       shows that time; :asof now returns to the present
  :begin                      starts a transaction
  :commit, :rollback          ends it
  :help                       shows this
  :exit                       leaves, and rolls back an open transaction

Ctrl-C cancels a running statement, or drops what you have typed. Ctrl-D leaves.
Up and Down recall earlier input, and Ctrl-R searches it.
";

pub(super) enum Command<'a> {
    Statement,
    /// Without a name, the expression is a map of them.
    Define {
        name: Option<String>,
        expression: Passage<'a>,
    },
    ListParameters,
    ClearParameters,
    AsOf(Time<'a>),
    ShowAsOf,
    Begin,
    Commit,
    Rollback,
    Help,
    Exit,
}

pub(super) enum Time<'a> {
    Now,
    Written(Value),
    Computed(Passage<'a>),
}

impl<'a> Command<'a> {
    pub(super) fn parse(entry: Passage<'a>) -> Result<Self> {
        if !entry.text.starts_with(':') {
            return Ok(Self::Statement);
        }
        Self::read(entry).map_err(|flaw| entry.point_at(&flaw))
    }

    fn read(entry: Passage<'a>) -> Result<Self, Flaw> {
        let mut tokens = Vec::<Token<'a>>::new();
        while let Some(token) = next_token(entry.text, tokens.last().map_or(1, |last| last.end()))? {
            tokens.push(token);
        }
        let (name, arguments) = tokens.split_first().map_or(("", &[][..]), |(name, rest)| (name.text, rest));
        let command = match name.to_ascii_lowercase().as_str() {
            "param" | "params" => return Self::parameter(entry, arguments),
            "asof" => return Ok(Self::as_of(entry, arguments)),
            "begin" => Self::Begin,
            "commit" => Self::Commit,
            "rollback" => Self::Rollback,
            "help" => Self::Help,
            "exit" | "quit" => Self::Exit,
            _ => return Err(Flaw::at(0, "there is no such command. :help lists them.")),
        };
        match arguments {
            [] => Ok(command),
            [extra, ..] => Err(Flaw::at(extra.offset, format!(":{name} takes nothing more on its line."))),
        }
    }

    fn parameter(entry: Passage<'a>, arguments: &[Token<'a>]) -> Result<Self, Flaw> {
        let (name, value) = match arguments {
            [] => return Ok(Self::ListParameters),
            [word] if word.is("clear") => return Ok(Self::ClearParameters),
            [open, ..] if open.is("{") => {
                return Ok(Self::Define { name: None, expression: from(*open, entry) });
            }
            [name, equals, arrow, value @ ..] if equals.is("=") && arrow.is(">") => (name, value),
            [name, sign, value @ ..] if sign.is("=") || sign.is(":") => (name, value),
            [name, value @ ..] => (name, value),
        };
        match (name.name(), value) {
            (Some(name), [first, ..]) => {
                Ok(Self::Define { name: Some(name.into_owned()), expression: from(*first, entry) })
            }
            _ => Err(Flaw::at(
                name.offset,
                "expected `:param name => expression`, or `:param {name: expression}`.",
            )),
        }
    }

    fn as_of(entry: Passage<'a>, arguments: &[Token<'a>]) -> Self {
        Self::AsOf(match arguments {
            [] => return Self::ShowAsOf,
            [word] if word.is("now") || word.is("off") => Time::Now,
            // As an expression, 2026-03-01 would be a subtraction.
            [first, ..] if first.text.starts_with(|it: char| it.is_ascii_digit()) => {
                Time::Written(query::time(from(*first, entry).text))
            }
            [first, ..] => Time::Computed(from(*first, entry)),
        })
    }
}

fn from<'a>(token: Token<'_>, entry: Passage<'a>) -> Passage<'a> {
    entry.part(token.offset..entry.text.len())
}
