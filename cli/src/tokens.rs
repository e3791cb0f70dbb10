//! Just enough of Cypher's tokens to tell which `;`, `:` and `$` count. Blanks and comments are passed over.

use std::borrow::Cow;

/// What is wrong with a script, and at which byte.
#[derive(Debug)]
pub(crate) struct Flaw {
    pub(crate) offset: usize,
    pub(crate) message: String,
    /// Whether more text could mend it.
    pub(crate) is_unclosed: bool,
}

impl Flaw {
    pub(crate) fn at(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into(), is_unclosed: false }
    }
}

/// A word, a number's digits, a string or a name with its quotes, or any other single character.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub(crate) text: &'a str,
    pub(crate) offset: usize,
}

impl<'a> Token<'a> {
    pub(crate) fn end(self) -> usize {
        self.offset + self.text.len()
    }

    pub(crate) fn is(self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    /// Without its backticks.
    pub(crate) fn name(self) -> Option<Cow<'a, str>> {
        let quoted = self.text.strip_prefix('`').and_then(|text| text.strip_suffix('`'));
        let quoted = quoted.map(|name| name.replace("``", "`").into());
        quoted.or(self.text.starts_with(is_word_part).then_some(self.text.into()))
    }

    /// How many brackets it opens.
    pub(crate) fn nesting(self) -> isize {
        match self.text {
            "(" | "[" | "{" => 1,
            ")" | "]" | "}" => -1,
            _ => 0,
        }
    }
}

fn is_word_part(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The tokens of a statement or a command, without its `;`.
pub(crate) struct Phrase<'a> {
    pub(crate) tokens: Vec<Token<'a>>,
    /// The offset after it. `None` if it runs to the end of the text.
    pub(crate) end: Option<usize>,
}

/// The tokens up to the next `;`. A command also ends with a line on which no bracket is left open.
pub(crate) fn phrase<'a>(text: &'a str, mut offset: usize, commands: &[&str]) -> Result<Phrase<'a>, Flaw> {
    // `:Commit` is more likely a label.
    let is_command =
        |name: Token<'_>| commands.iter().any(|it| name.text == *it || name.text == it.to_uppercase());
    let is_command_at = |offset| matches!(next_token(text, offset), Ok(Some(name)) if is_command(name));
    let (mut tokens, mut depth) = (Vec::<Token<'_>>::new(), 0);
    loop {
        let next = next_token(text, offset);
        let start = next.as_ref().map_or_else(|flaw| flaw.offset, |it| it.map_or(text.len(), |it| it.offset));
        let starts_line = !tokens.is_empty() && depth <= 0 && text[offset..start].contains('\n');
        if starts_line && tokens[0].is(":") {
            return Ok(Phrase { tokens, end: Some(offset) });
        }
        let Some(token) = next? else { return Ok(Phrase { tokens, end: None }) };
        // As a label it would be taken in silence: `SET n.a = b` and `:commit` is `b:commit`.
        if starts_line && token.is(":") && is_command_at(token.end()) {
            return Err(Flaw::at(offset, "a `;` is missing here, before the command that follows."));
        }
        offset = token.end();
        if token.is(";") {
            return Ok(Phrase { tokens, end: Some(offset) });
        }
        depth += token.nesting();
        tokens.push(token);
    }
}

/// The first token from `offset` on.
pub(crate) fn next_token(script: &str, mut offset: usize) -> Result<Option<Token<'_>>, Flaw> {
    loop {
        // Files that were joined have a byte-order mark at each seam.
        let rest = script[offset..].trim_start_matches(|it: char| it.is_whitespace() || it == '\u{feff}');
        offset = script.len() - rest.len();
        let unclosed = |what: &str| Flaw {
            is_unclosed: true,
            ..Flaw::at(offset, format!("this {what} is never closed."))
        };
        let length = match rest.chars().next() {
            None => return Ok(None),
            Some('/') if rest.starts_with("//") => {
                offset += rest.find('\n').unwrap_or(rest.len());
                continue;
            }
            Some('/') if rest.starts_with("/*") => {
                offset += rest[2..].find("*/").ok_or_else(|| unclosed("comment"))? + "/**/".len();
                continue;
            }
            Some('\'' | '"') => quoted_length(rest).ok_or_else(|| unclosed("string"))?,
            Some('`') => quoted_length(rest).ok_or_else(|| unclosed("backtick"))?,
            Some(first) if is_word_part(first) => rest.find(|it| !is_word_part(it)).unwrap_or(rest.len()),
            Some(other) => other.len_utf8(),
        };
        return Ok(Some(Token { text: &rest[..length], offset }));
    }
}

/// In a string a backslash escapes, and in a name the backtick is doubled.
fn quoted_length(text: &str) -> Option<usize> {
    let (bytes, mut length) = (text.as_bytes(), 1);
    loop {
        length += match (bytes[0], bytes.get(length..)?) {
            (b'`', [b'`', b'`', ..]) | (b'\'' | b'"', [b'\\', ..]) => 2,
            (quote, [next, ..]) if *next == quote => return Some(length + 1),
            _ => 1,
        };
    }
}
