//! Just enough of Cypher's tokens to tell which `;`, `:` and `$` count. Blanks and comments are passed over.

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
    pub(crate) fn name(self) -> Option<&'a str> {
        let quoted = self.text.strip_prefix('`').and_then(|text| text.strip_suffix('`'));
        quoted.or(self.text.starts_with(is_word_part).then_some(self.text))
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
