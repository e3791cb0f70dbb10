//! Patterns of nodes and relationships.

use yoredb_common::{Name, Result};

use super::ast::{Arrow, Expr, Identifier, NodePattern, PathPattern, RelationshipPattern};
use super::lexer::TokenKind;
use super::parser::Parser;
use super::unsupported;

impl Parser<'_> {
    /// Whether a node, an arrow and another node start `ahead`, and not an expression in parentheses.
    pub(super) fn is_path(&self, ahead: usize) -> bool {
        let inside = ahead + 1 + usize::from(self.is_name(ahead + 1));
        if !self.is(ahead, "(") || ![")", ":", "{", "WHERE"].iter().any(|next| self.is(inside, next)) {
            return false;
        }
        let skip = |at: usize, symbol| at + usize::from(self.is(at, symbol));
        let Some(dash) = self.after_group(ahead).map(|after| skip(after, "<")) else { return false };
        let second = if self.is(dash + 1, "[") { self.after_group(dash + 1) } else { Some(dash + 1) };
        self.is(dash, "-") && second.is_some_and(|at| self.is(at, "-") && self.is(skip(at + 1, ">"), "("))
    }

    pub(super) fn path_pattern(&mut self) -> Result<PathPattern> {
        let mut variable = None;
        if self.is_name(0) && self.is(1, "=") {
            variable = Some(self.identifier()?);
            self.advance(1);
        }
        if self.at_any(&["shortestPath", "allShortestPaths", "SHORTEST"]) {
            return Err(unsupported(self.source(0), self.position()));
        }
        let (first, mut hops) = (self.node_pattern()?, Vec::new());
        while self.at("-") || self.at_phrase(&["<", "-"]) {
            hops.push((self.relationship_pattern()?, self.node_pattern()?));
        }
        Ok(PathPattern { variable, first, hops })
    }

    fn node_pattern(&mut self) -> Result<NodePattern> {
        let first = self.span();
        if self.at_phrase(&["(", "("]) || self.at_any(&["+", "*", "{"]) {
            return Err(unsupported("a quantified or parenthesized path", first.position));
        }
        if !self.eat("(") {
            return Err(self.expected("a node pattern such as `(n)`"));
        }
        let (variable, labels) = (self.element_variable()?, self.labels()?);
        if self.at("|") {
            return Err(unsupported("a label expression", self.position()));
        }
        let properties = self.element_properties()?;
        self.expect(")")?;
        Ok(NodePattern { variable, labels, properties, span: self.since(first) })
    }

    /// Any number of `:Label`.
    pub(super) fn labels(&mut self) -> Result<Vec<Name>> {
        let mut labels = Vec::new();
        while self.eat(":") {
            labels.push(self.label("a label")?);
        }
        Ok(labels)
    }

    fn label(&mut self, what: &str) -> Result<Name> {
        if self.at_any(&["!", "%", "(", "$"]) || self.is(1, "&") {
            return Err(unsupported("a label expression", self.position()));
        }
        self.name(what)
    }

    fn element_variable(&mut self) -> Result<Option<Identifier>> {
        if self.is_name(0) && !self.at("WHERE") { self.identifier().map(Some) } else { Ok(None) }
    }

    fn element_properties(&mut self) -> Result<Option<Expr>> {
        let properties = if self.at_any(&["{", "$"]) { Some(self.atom()?) } else { None };
        if self.at("WHERE") {
            return Err(unsupported("WHERE inside a pattern", self.position()));
        }
        Ok(properties)
    }

    fn relationship_pattern(&mut self) -> Result<RelationshipPattern> {
        let (first, backward) = (self.span(), self.eat("<"));
        self.expect("-")?;
        let (mut variable, mut kinds, mut length, mut properties) = (None, Vec::new(), None, None);
        if self.eat("[") {
            variable = self.element_variable()?;
            while self.eat(if kinds.is_empty() { ":" } else { "|" }) {
                if !kinds.is_empty() {
                    self.eat(":");
                }
                kinds.push(self.label("a relationship type")?);
            }
            length = self.eat("*").then(|| self.length());
            properties = self.element_properties()?;
            self.expect("]")?;
        }
        self.expect("-")?;
        let arrow = match (backward, self.eat(">")) {
            (false, true) => Arrow::Forward,
            (true, false) => Arrow::Backward,
            _ => Arrow::Either,
        };
        kinds.sort_unstable();
        kinds.dedup();
        Ok(RelationshipPattern { variable, kinds, properties, arrow, length, span: self.since(first) })
    }

    fn length(&mut self) -> (usize, usize) {
        let least = self.hop_count();
        let most = if self.eat("..") { self.hop_count() } else { least };
        (least.unwrap_or(1), most.unwrap_or(usize::MAX))
    }

    fn hop_count(&mut self) -> Option<usize> {
        let &TokenKind::Integer(count) = self.peek(0) else { return None };
        self.advance(1);
        Some(usize::try_from(count).unwrap_or(usize::MAX))
    }
}
