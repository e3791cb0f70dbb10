//! Splits text into records of cells.
//!
//! Quoting follows RFC 4180, with padding allowed around a cell. The `csv` crate is not used here
//! because it accepts broken quoting, so that one stray quote would swallow the rows after it, and
//! because it cannot split on runs of spaces.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Delimiter {
    Char(char),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    /// The delimiters that are detected, in order of preference.
    pub(super) const USUAL: [Self; 5] =
        [Self::Char('\t'), Self::Char(','), Self::Char(';'), Self::Char('|'), Self::Blanks];

    fn matches(self, c: char) -> bool {
        match self {
            Self::Char(delimiter) => c == delimiter,
            Self::Blanks => c == ' ' || c == '\t',
        }
    }

    fn skip_padding(self, text: &str) -> &str {
        text.trim_start_matches(|c: char| c.is_whitespace() && c != '\n' && self != Self::Char(c))
    }
}

impl FromStr for Delimiter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text {
            "comma" => Self::Char(','),
            "tab" | "\\t" => Self::Char('\t'),
            "semicolon" => Self::Char(';'),
            "pipe" => Self::Char('|'),
            "space" | " " => Self::Blanks,
            _ => Self::Char(
                (text.parse().ok().filter(|c| !matches!(c, '"' | '\n' | '\r')))
                    .ok_or("expected comma, tab, semicolon, pipe, space, or one character")?,
            ),
        })
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Char(',') => out.write_str("commas"),
            Self::Char('\t') => out.write_str("tabs"),
            Self::Char(';') => out.write_str("semicolons"),
            Self::Char('|') => out.write_str("pipes"),
            Self::Char(other) => write!(out, "{other:?}"),
            Self::Blanks => out.write_str("spaces"),
        }
    }
}

/// Broken quoting, with its column, which counts from 1.
pub(super) enum Flaw {
    Unclosed(usize),
    TextAfterQuote(usize),
}

/// A position at the start of a line.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    rest: &'a str,
    pub(super) row: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: unmarked(text), row: 1 }
    }

    /// `None` at the end of the text.
    pub(super) fn line(&self) -> Option<&'a str> {
        self.rest.lines().next()
    }

    pub(super) fn skip_line(&mut self) {
        self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        self.row += 1;
    }

    /// Reads a record, which spans lines where a quoted cell does. Unquoted cells are trimmed.
    pub(super) fn record(&mut self, delimiter: Delimiter) -> Result<Vec<Cow<'a, str>>, Flaw> {
        let mut cells = Vec::new();
        loop {
            self.rest = delimiter.skip_padding(self.rest);
            if self.rest.starts_with('"') {
                cells.push(self.quoted().ok_or(Flaw::Unclosed(cells.len() + 1))?);
            } else {
                let end = self.rest.find(|c| c == '\n' || delimiter.matches(c)).unwrap_or(self.rest.len());
                cells.push(self.rest[..end].trim_end().into());
                self.rest = &self.rest[end..];
            }
            let after = delimiter.skip_padding(self.rest);
            match after.chars().next() {
                None | Some('\n') => {
                    self.skip_line();
                    return Ok(cells);
                }
                Some(c) if delimiter.matches(c) => self.rest = &after[c.len_utf8()..],
                Some(_) if delimiter == Delimiter::Blanks && after.len() < self.rest.len() => {
                    self.rest = after
                }
                Some(_) => return Err(Flaw::TextAfterQuote(cells.len())),
            }
        }
    }

    fn quoted(&mut self) -> Option<Cow<'a, str>> {
        let body = &self.rest[1..];
        let mut end = body.find('"')?;
        while body[end + 1..].starts_with('"') {
            end += 2 + body[end + 2..].find('"')?;
        }
        let cell = &body[..end];
        self.rest = &body[end + 1..];
        self.row += cell.matches('\n').count();
        Some(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() })
    }
}

/// Without the byte-order mark at the seam of files that were joined, and the end-of-file mark of DOS programs.
pub(super) fn unmarked(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')
}
