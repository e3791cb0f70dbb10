//! The cursor over tokens that every rule of the grammar is written against.

use yoredb_common::{Error, ErrorCode, Name, Position, Result, Text};

use super::ast::{Expr, ExprKind, Identifier, Mentions, Query, Span};
use super::lexer::{Token, TokenKind, tokenize};
use super::{DEFAULT_NESTING, syntax_error};

/// A subquery takes several stack frames in every pass, so it counts as this many levels.
pub(super) const SUBQUERY_LEVELS: usize = 8;

pub(super) struct Parser<'t> {
    text: &'t str,
    tokens: Vec<Token>,
    next: usize,
    /// How many levels enclose the cursor.
    depth: usize,
    max_nesting: usize,
    /// The height of the tallest expression in the innermost subquery so far.
    tallest: usize,
    /// In the `WHERE` of a comprehension, the last token that can be the `|` before its result.
    pub last_bar: Option<usize>,
    pub mentions: Mentions,
    pub hint: Option<Position>,
    /// The span that everything has, in a definition.
    stand_in: Option<Span>,
}

impl<'t> Parser<'t> {
    pub fn new(text: &'t str, max_nesting: usize) -> Result<Self> {
        let (tokens, mut mentions) = (tokenize(text)?, Mentions::default());
        for Token { kind, span, .. } in &tokens {
            let word = match kind {
                TokenKind::Word => text[span.start..span.end].into(),
                TokenKind::Quoted(name) => name.clone(),
                _ => continue,
            };
            mentions.offsets.entry(word).or_default().push(span.start);
        }
        Ok(Self {
            text,
            tokens,
            next: 0,
            depth: 0,
            max_nesting,
            tallest: 0,
            last_bar: None,
            mentions,
            hint: None,
            stand_in: None,
        })
    }

    /// Parses the query that a built-in procedure stands for, as if all of it were written at `call`.
    pub fn definition(&mut self, text: &str, call: Span) -> Result<Query> {
        let mut inner = Parser::new(text, DEFAULT_NESTING)?;
        inner.stand_in = Some(call);
        let query = inner.query()?;
        for (word, offsets) in inner.mentions.offsets {
            let known = self.mentions.offsets.entry(word).or_default();
            let place = known.partition_point(|offset| *offset < call.start);
            known.splice(place..place, offsets.iter().map(|_| call.start));
        }
        Ok(query)
    }

    /// The place of the token `ahead` among all tokens.
    pub fn index(&self, ahead: usize) -> usize {
        self.next + ahead
    }

    fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self, ahead: usize) -> &TokenKind {
        &self.token(ahead).kind
    }

    /// How far ahead the token after a bracketed group is, given how far ahead its opening bracket is.
    pub fn after_group(&self, ahead: usize) -> Option<usize> {
        self.token(ahead).closer.map(|closer| closer + 1 - self.next)
    }

    pub fn advance(&mut self, count: usize) {
        self.next = (self.next + count).min(self.tokens.len() - 1);
    }

    /// The span of the next token.
    pub fn span(&self) -> Span {
        self.stand_in.unwrap_or(self.token(0).span)
    }

    pub fn position(&self) -> Position {
        self.span().position
    }

    /// The span from `first` through the last token taken.
    pub fn since(&self, first: Span) -> Span {
        let end = self.tokens[self.next.saturating_sub(1)].span.end.max(first.start);
        self.stand_in.unwrap_or(Span { end, ..first })
    }

    pub fn source(&self, ahead: usize) -> &'t str {
        let Span { start, end, .. } = self.token(ahead).span;
        &self.text[start..end]
    }

    /// Whether the token `ahead` is this symbol, or this keyword in any case.
    pub fn is(&self, ahead: usize, expected: &str) -> bool {
        match self.peek(ahead) {
            TokenKind::Symbol(symbol) => *symbol == expected,
            TokenKind::Word => self.source(ahead).eq_ignore_ascii_case(expected),
            _ => false,
        }
    }

    pub fn is_name(&self, ahead: usize) -> bool {
        matches!(self.peek(ahead), TokenKind::Word | TokenKind::Quoted(_))
    }

    pub fn at(&self, expected: &str) -> bool {
        self.is(0, expected)
    }

    pub fn at_any(&self, choices: &[&str]) -> bool {
        choices.iter().any(|choice| self.at(choice))
    }

    pub fn at_phrase(&self, phrase: &[&str]) -> bool {
        phrase.iter().enumerate().all(|(ahead, word)| self.is(ahead, word))
    }

    pub fn eat(&mut self, expected: &str) -> bool {
        self.eat_phrase(&[expected])
    }

    pub fn eat_phrase(&mut self, phrase: &[&str]) -> bool {
        let found = self.at_phrase(phrase);
        if found {
            self.advance(phrase.len());
        }
        found
    }

    pub fn expect(&mut self, expected: &str) -> Result<()> {
        if self.eat(expected) { Ok(()) } else { Err(self.expected(&format!("`{expected}`"))) }
    }

    /// Takes the first of `choices` that comes next, and says whether one did.
    pub fn eat_any(&mut self, choices: &[&str]) -> bool {
        choices.iter().any(|choice| self.eat(choice))
    }

    /// Takes the bracket that ends a list with commas.
    pub fn close(&mut self, bracket: &str) -> Result<()> {
        if self.eat(bracket) { Ok(()) } else { Err(self.expected(&format!("`,` or `{bracket}`"))) }
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            TokenKind::End => "the end of the query".to_owned(),
            _ => format!("`{}`", self.source(0).chars().take(40).collect::<String>()),
        };
        syntax_error(format!("expected {what}, found {found}."), self.position())
    }

    /// Takes any word, or a name in backticks. `what` says what it names.
    pub fn word(&mut self, what: &str) -> Result<Text> {
        let word = match self.peek(0) {
            TokenKind::Word => self.source(0).into(),
            TokenKind::Quoted(name) => name.clone(),
            _ => return Err(self.expected(what)),
        };
        self.advance(1);
        Ok(word)
    }

    pub fn name(&mut self, what: &str) -> Result<Name> {
        self.word(what).map(|word| word.as_str().into())
    }

    pub fn identifier(&mut self) -> Result<Identifier> {
        let span = self.span();
        Ok(Identifier { name: self.word("a variable")?, span })
    }

    /// One or more of `item`, with commas between.
    pub fn separated<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of `item`, with commas between, and the closing `bracket`.
    pub fn until<T>(&mut self, bracket: &str, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let items = if self.at(bracket) { Vec::new() } else { self.separated(item)? };
        self.close(bracket)?;
        Ok(items)
    }

    /// The expression after `keyword`, if that comes next.
    pub fn after(&mut self, keyword: &str) -> Result<Option<Expr>> {
        if self.eat(keyword) { self.expression().map(Some) } else { Ok(None) }
    }

    /// The expression after `keyword`, which must come next.
    pub fn required(&mut self, keyword: &str) -> Result<Expr> {
        self.expect(keyword)?;
        self.expression()
    }

    /// Parses something that lies `levels` deeper.
    pub fn nested<T>(&mut self, levels: usize, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += levels;
        if self.depth > self.max_nesting {
            return Err(self.too_deep(self.position()));
        }
        let parsed = rule(self);
        self.depth -= levels;
        parsed
    }

    /// The expression that began at `first` and has just ended.
    pub fn finish(&mut self, first: Span, kind: ExprKind) -> Result<Expr> {
        let height = 1 + kind.children().iter().map(|child| child.height).max().unwrap_or(0);
        self.measured(first, kind, height)
    }

    /// Parses an expression that holds patterns or clauses.
    pub fn subquery(&mut self, rule: impl FnOnce(&mut Self) -> Result<ExprKind>) -> Result<Expr> {
        let (first, outer) = (self.span(), std::mem::take(&mut self.tallest));
        let kind = self.nested(SUBQUERY_LEVELS, rule)?;
        let inner = std::mem::replace(&mut self.tallest, outer);
        self.measured(first, kind, inner + SUBQUERY_LEVELS)
    }

    fn measured(&mut self, first: Span, kind: ExprKind, height: usize) -> Result<Expr> {
        if height > self.max_nesting {
            return Err(self.too_deep(first.position));
        }
        self.tallest = self.tallest.max(height);
        Ok(Expr { kind: Box::new(kind), span: self.since(first), height })
    }

    fn too_deep(&self, position: Position) -> Error {
        let message = format!(
            "this expression nests more than {} levels deep. Split it up with WITH, or raise `--max-nesting`.",
            self.max_nesting
        );
        ErrorCode::LimitExceeded.because(message).at(position)
    }
}
