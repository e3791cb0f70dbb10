//! Cuts input into entries as it arrives: statements, which end with `;`, and commands, which also end with a line
//! on which no bracket is left open. The last entry of the input needs no ending.

use std::ops::Range;

use anyhow::{Error, Result, anyhow};

use super::command::NAMES;
use crate::query::render;
use crate::tokens::{Flaw, Phrase, phrase};

/// A stretch of the input, and the number of the line on which it starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Passage<'a> {
    pub(super) text: &'a str,
    pub(super) line: usize,
}

impl Passage<'_> {
    pub(super) fn part(self, range: Range<usize>) -> Self {
        let line = self.line + self.text[..range.start].matches('\n').count();
        Self { text: &self.text[range], line }
    }

    pub(super) fn point_at(self, flaw: &Flaw) -> Error {
        anyhow!("{}\n{}", flaw.message, render::caret(self.text, flaw.offset, self.line))
    }
}

#[derive(Default)]
pub(super) struct Entries {
    text: String,
    /// How much of `text` has been given out, and how many lines of the whole input.
    offset: usize,
    lines: usize,
    has_ended: bool,
}

impl Entries {
    pub(super) fn push(&mut self, text: &str) {
        self.text.drain(..std::mem::take(&mut self.offset));
        self.text.push_str(text);
    }

    pub(super) fn end(&mut self) {
        self.has_ended = true;
    }

    /// The next entry without its `;`, unless more input must come first.
    pub(super) fn take(&mut self) -> Result<Option<Passage<'_>>> {
        let mut text = &self.text[self.offset..];
        if !self.has_ended {
            // The last line may stop in the middle of a word.
            text = &text[..text.rfind('\n').map_or(0, |last| last + 1)];
        }
        let rest = Passage { text, line: self.lines + 1 };
        let range = match (cut(text), self.has_ended) {
            (Cut::Whole(range), _) | (Cut::Unended(range), true) => range,
            (Cut::Flawed(flaw), _) | (Cut::Unclosed(flaw), true) => return Err(rest.point_at(&flaw)),
            (Cut::Blank, _) | (Cut::Unended(_) | Cut::Unclosed(_), false) => return Ok(None),
        };
        self.offset += range.end;
        self.lines += text[..range.end].matches('\n').count();
        Ok(Some(rest.part(range)))
    }
}

/// Whether these lines stop in the middle of an entry.
pub(super) fn need_more(lines: &str) -> bool {
    let lines = format!("{lines}\n");
    let mut rest = lines.as_str();
    loop {
        match cut(rest) {
            Cut::Whole(range) => rest = &rest[range.end..],
            Cut::Unended(_) | Cut::Unclosed(_) => return true,
            Cut::Blank | Cut::Flawed(_) => return false,
        }
    }
}

/// What a text starts with.
enum Cut {
    Blank,
    Whole(Range<usize>),
    Unended(Range<usize>),
    /// A quote or a comment is still open.
    Unclosed(Flaw),
    /// No further input can mend it.
    Flawed(Flaw),
}

fn cut(text: &str) -> Cut {
    let mut offset = 0;
    loop {
        let Phrase { tokens, end } = match phrase(text, offset, &NAMES) {
            Ok(phrase) => phrase,
            Err(flaw) if flaw.is_unclosed => return Cut::Unclosed(flaw),
            Err(flaw) => return Cut::Flawed(flaw),
        };
        match (tokens.first().zip(tokens.last()).map(|(first, last)| first.offset..last.end()), end) {
            (Some(range), Some(_)) => return Cut::Whole(range),
            (Some(range), None) => return Cut::Unended(range),
            (None, Some(end)) => offset = end,
            (None, None) => return Cut::Blank,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_the_same_however_the_input_arrives() {
        let script = "// a; b\nRETURN ';', `;`;; RETURN /* ; */\n  2;\n:param m => {a:\n1}\n:begin; :commit // c\n\
                      'é\n' SET n\n:beginner";
        let expected = [
            (2, "RETURN ';', `;`"),
            (2, "RETURN /* ; */\n  2"),
            (4, ":param m => {a:\n1}"),
            (6, ":begin"),
            (6, ":commit"),
            (7, "'é\n' SET n\n:beginner"),
        ];
        for pieces in [vec![script], script.split_inclusive(|_| true).collect()] {
            let (mut entries, mut found) = (Entries::default(), Vec::new());
            for piece in pieces.into_iter().map(Some).chain([None]) {
                match piece {
                    Some(piece) => entries.push(piece),
                    None => entries.end(),
                }
                while let Some(Passage { text, line }) = entries.take().unwrap() {
                    found.push((line, text.to_owned()));
                }
            }
            assert_eq!(found, expected.map(|(line, text)| (line, text.to_owned())));
        }
    }

    #[test]
    fn typing_goes_on_until_every_entry_has_ended() {
        for lines in ["RETURN 1", "RETURN 1; RETURN ';", "RETURN 1 // ;", ":param a => [1,", "/*"] {
            assert!(need_more(lines), "{lines}");
        }
        for lines in ["", "// a", "RETURN 1; // a", ":begin", ":param a => [1,\n2]", "RETURN 1\n:exit"] {
            assert!(!need_more(lines), "{lines}");
        }
    }
}
