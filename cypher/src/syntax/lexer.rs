//! Text to tokens.
//!
//! Keywords are ordinary words here: the parser decides by their place, so few are reserved. Arrows are
//! left in pieces, because `a<-1` is a comparison.

use yoredb_common::{Error, ErrorCode, Position, Result, Text};

use super::ast::Span;
use super::{MAX_NAME_BYTES, syntax_error};

/// Bounds the memory of a syntax tree. Bulk data belongs in parameters.
const MAX_TOKENS: usize = 1_000_000;

/// Longer symbols stand before their prefixes.
const SYMBOLS: [&str; 32] = [
    "||", "::", "<=", ">=", "<>", "!=", "=~", "+=", "..", "(", ")", "[", "]", "{", "}", ",", ".", ":", ";",
    "|", "&", "!", "+", "-", "*", "/", "%", "^", "=", "<", ">", "$",
];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TokenKind {
    /// A keyword or a name; its text is that of the span.
    Word,
    /// A name in backticks.
    Quoted(Text),
    String(Text),
    /// Without its sign, which decides whether it fits.
    Integer(u64),
    Float(f64),
    Symbol(&'static str),
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub span: Span,
    /// For an opening bracket, the index of the token that closes it.
    pub closer: Option<usize>,
}

/// The tokens of `text`, the last of which is [`TokenKind::End`].
pub(super) fn tokenize(text: &str) -> Result<Vec<Token>> {
    let mut lexer = Lexer { text, offset: 0, position: Position { line: 1, column: 1 } };
    let (mut tokens, mut open) = (Vec::<Token>::new(), Vec::new());
    loop {
        lexer.skip_blanks()?;
        let (start, position) = (lexer.offset, lexer.position);
        if tokens.len() == MAX_TOKENS {
            let message = format!("the query has more than {MAX_TOKENS} tokens. Pass data as parameters.");
            return Err(ErrorCode::LimitExceeded.because(message).at(position));
        }
        let kind = lexer.token().map_err(|error| error.at(position))?;
        match kind {
            TokenKind::Word | TokenKind::Quoted(_) if lexer.offset - start > MAX_NAME_BYTES => {
                let message = format!("this name is longer than {MAX_NAME_BYTES} bytes.");
                return Err(ErrorCode::LimitExceeded.because(message).at(position));
            }
            TokenKind::Symbol("(" | "[" | "{") => open.push(tokens.len()),
            TokenKind::Symbol(")" | "]" | "}") => {
                if let Some(opener) = open.pop() {
                    tokens[opener].closer = Some(tokens.len());
                }
            }
            _ => {}
        }
        let done = kind == TokenKind::End;
        tokens.push(Token { kind, span: Span { start, end: lexer.offset, position }, closer: None });
        if done {
            return Ok(tokens);
        }
    }
}

struct Lexer<'t> {
    text: &'t str,
    offset: usize,
    position: Position,
}

fn malformed(message: impl Into<String>) -> Error {
    ErrorCode::SyntaxError.because(message)
}

fn is_word_part(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl<'t> Lexer<'t> {
    fn rest(&self) -> &'t str {
        &self.text[self.offset..]
    }

    fn bump(&mut self) -> Option<char> {
        let character = self.rest().chars().next()?;
        self.offset += character.len_utf8();
        self.position = match character {
            '\n' => Position { line: self.position.line.saturating_add(1), column: 1 },
            _ => Position { column: self.position.column.saturating_add(1), ..self.position },
        };
        Some(character)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        if found {
            for _ in prefix.chars() {
                self.bump();
            }
        }
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'t str {
        let start = self.offset;
        while self.rest().starts_with(&wanted) {
            self.bump();
        }
        &self.text[start..self.offset]
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(|character| character.is_whitespace() || character == '\u{feff}');
            let position = self.position;
            if self.eat("//") {
                self.take_while(|character| character != '\n');
            } else if self.eat("/*") {
                while !self.eat("*/") {
                    self.bump().ok_or_else(|| syntax_error("this comment has no closing `*/`.", position))?;
                }
            } else {
                return Ok(());
            }
        }
    }

    fn token(&mut self) -> Result<TokenKind> {
        let Some(first) = self.rest().chars().next() else { return Ok(TokenKind::End) };
        if first.is_ascii_digit() || self.at_fraction() {
            return self.number();
        }
        match first {
            '\'' | '"' => self.string(first),
            '`' => self.quoted_name(),
            _ if is_word_part(first) => {
                self.take_while(is_word_part);
                Ok(TokenKind::Word)
            }
            _ => match SYMBOLS.into_iter().find(|symbol| self.eat(symbol)) {
                Some(symbol) => Ok(TokenKind::Symbol(symbol)),
                None => Err(malformed(format!("unexpected character {first:?}."))),
            },
        }
    }

    fn at_fraction(&self) -> bool {
        matches!(self.rest().as_bytes(), [b'.', b'0'..=b'9', ..])
    }

    fn number(&mut self) -> Result<TokenKind> {
        let start = self.offset;
        let whole = self.take_while(|character| character.is_ascii_digit());
        if self.at_fraction() {
            self.bump();
        }
        // Letters are taken too, so that `12abc` is one bad number and not a number and a name.
        let tail = self.take_while(is_word_part);
        let radix = match (whole, tail.as_bytes().first()) {
            ("0", Some(b'x' | b'X')) => 16,
            ("0", Some(b'o')) => 8,
            _ => 10,
        };
        if radix == 10 && tail.ends_with(['e', 'E']) && (self.eat("-") || self.eat("+")) {
            self.take_while(is_word_part);
        }
        let text = &self.text[start..self.offset];
        let digits = if radix == 10 { text } else { text.get(2..).unwrap_or_default() };
        if !digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix)) {
            return Ok(TokenKind::Integer(u64::from_str_radix(digits, radix).unwrap_or(u64::MAX)));
        }
        match text.parse::<f64>() {
            Ok(float) if float.is_finite() => Ok(TokenKind::Float(float)),
            Ok(_) => Err(malformed(format!("{text} is too large for a float."))),
            Err(_) => Err(malformed(format!("`{text}` is not a number."))),
        }
    }

    fn quoted_name(&mut self) -> Result<TokenKind> {
        let mut name = Text::default();
        self.bump();
        loop {
            match self.bump() {
                Some('`') if !self.eat("`") => return Ok(TokenKind::Quoted(name)),
                Some(character) => name.push(character),
                None => return Err(malformed("this name has no closing backtick.")),
            }
        }
    }

    fn string(&mut self, quote: char) -> Result<TokenKind> {
        let mut text = Text::default();
        self.bump();
        loop {
            let position = self.position;
            match self.bump() {
                Some('\\') => text.push(self.escape().ok_or_else(|| {
                    let known = r#"\\ \' \" \n \r \t \b \f \uXXXX \UXXXXXXXX"#;
                    syntax_error(format!("expected one of the escapes {known}."), position)
                })?),
                Some(character) if character == quote => return Ok(TokenKind::String(text)),
                Some(character) => text.push(character),
                None => return Err(malformed(format!("this string has no closing {quote}."))),
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        match self.bump()? {
            literal @ ('\\' | '\'' | '"') => Some(literal),
            'n' => Some('\n'),
            'r' => Some('\r'),
            't' => Some('\t'),
            'b' => Some('\u{8}'),
            'f' => Some('\u{c}'),
            'U' => char::from_u32(self.hexadecimal(8)?),
            'u' => {
                let unit = self.hexadecimal(4)?;
                char::from_u32(unit).or_else(|| {
                    let low = self.eat("\\u").then(|| self.hexadecimal(4))??;
                    char::decode_utf16([unit as u16, low as u16]).next()?.ok()
                })
            }
            _ => None,
        }
    }

    fn hexadecimal(&mut self, digits: usize) -> Option<u32> {
        (0..digits).try_fold(0, |code, _| Some(code << 4 | self.bump()?.to_digit(16)?))
    }
}
