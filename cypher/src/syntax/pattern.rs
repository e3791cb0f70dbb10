//! Patterns of nodes and relationships.

use yoredb_common::Result;

use super::ast::{
    Arrow, Expr, Identifier, LabelTest, NodePattern, PathPattern, RelationshipPattern, Shortest,
};
use super::lexer::TokenKind;
use super::parser::Parser;
use super::{syntax_error, unsupported};

impl Parser<'_> {
    /// Whether a node, an arrow and another node start `ahead`, and not an expression in parentheses.
    pub(super) fn is_path(&self, ahead: usize) -> bool {
        let inside = ahead + 1 + usize::from(self.is_name(ahead + 1));
        if !self.is(ahead, "(") || ![")", ":", "{", "WHERE", "IS"].iter().any(|next| self.is(inside, next)) {
            return false;
        }
        let skip = |at: usize, symbol| at + usize::from(self.is(at, symbol));
        let Some(dash) = self.after_group(ahead).map(|after| skip(after, "<")) else { return false };
        let second = if self.is(dash + 1, "[") { self.after_group(dash + 1) } else { Some(dash + 1) };
        let goes_on = |at: usize| ["(", "{", "+", "*"].iter().any(|next| self.is(at, next));
        self.is(dash, "-")
            && second.is_some_and(|at| {
                // `(a) - -+b` and `(a) - [1] - {` are no paths, so only an arrow head admits a quantifier.
                self.is(at, "-") && if self.is(at + 1, ">") { goes_on(at + 2) } else { self.is(at + 1, "(") }
            })
    }

    /// Which kind of shortest path starts `ahead`, if one does.
    pub(super) fn shortest(&self, ahead: usize) -> Option<Shortest> {
        let kinds = [("shortestPath", Shortest::One), ("allShortestPaths", Shortest::All)];
        kinds
            .into_iter()
            .find(|(word, _)| self.is(ahead, word) && self.is(ahead + 1, "("))
            .map(|(_, kind)| kind)
    }

    pub(super) fn path_pattern(&mut self) -> Result<PathPattern> {
        let mut variable = None;
        if self.is_name(0) && self.is(1, "=") {
            variable = Some(self.identifier()?);
            self.advance(1);
        }
        if self.at_any(&["SHORTEST", "ANY", "ALL"]) {
            return Err(unsupported(
                "a path selector other than shortestPath() and allShortestPaths()",
                self.position(),
            ));
        }
        let (position, shortest) = (self.position(), self.shortest(0));
        self.advance(if shortest.is_some() { 2 } else { 0 });
        let (first, mut hops) = (self.node_pattern()?, Vec::new());
        while self.at("-") || self.at_phrase(&["<", "-"]) {
            hops.push((self.relationship_pattern()?, self.node_pattern()?));
        }
        if self.at("(") {
            return Err(unsupported("a quantified or parenthesized path", self.position()));
        }
        if shortest.is_some() {
            self.expect(")")?;
            match hops.as_mut_slice() {
                [(edge, _)] if edge.length.is_some() || edge.variable.is_none() => {
                    edge.length.get_or_insert((1, 1))
                }
                _ => {
                    return Err(syntax_error(
                        "a shortest path has one relationship, such as `-[*]-`.",
                        position,
                    ));
                }
            };
        }
        Ok(PathPattern { variable, first, hops, shortest })
    }

    fn node_pattern(&mut self) -> Result<NodePattern> {
        let first = self.span();
        if self.at_phrase(&["(", "("]) {
            return Err(unsupported("a quantified or parenthesized path", first.position));
        }
        if !self.eat("(") {
            return Err(self.expected("a node pattern such as `(n)`"));
        }
        let variable = self.element_variable()?;
        let (labels, label_test) =
            self.label_test("a label")?.map(LabelTest::into_required).unwrap_or_default();
        let (properties, filter) = (self.element_properties()?, self.after("WHERE")?);
        self.expect(")")?;
        Ok(NodePattern { variable, labels, label_test, properties, filter, span: self.since(first) })
    }

    fn element_variable(&mut self) -> Result<Option<Identifier>> {
        let is_keyword = self.at("WHERE") || (self.at("IS") && self.is_name(1) && !self.is(1, "IS"));
        if self.is_name(0) && !is_keyword { self.identifier().map(Some) } else { Ok(None) }
    }

    fn element_properties(&mut self) -> Result<Option<Expr>> {
        if self.at_any(&["{", "$"]) { self.atom().map(Some) } else { Ok(None) }
    }

    fn relationship_pattern(&mut self) -> Result<RelationshipPattern> {
        let (first, backward) = (self.span(), self.eat("<"));
        self.expect("-")?;
        let (mut variable, mut test, mut length, mut properties, mut filter) = (None, None, None, None, None);
        if self.eat("[") {
            (variable, test) = (self.element_variable()?, self.label_test("a relationship type")?);
            length = self.eat("*").then(|| self.length());
            (properties, filter) = (self.element_properties()?, self.after("WHERE")?);
            self.expect("]")?;
        }
        self.expect("-")?;
        let arrow = match (backward, self.eat(">")) {
            (false, true) => Arrow::Forward,
            (true, false) => Arrow::Backward,
            _ => Arrow::Either,
        };
        if length.is_none() {
            length = self.quantity()?;
        }
        let mut kinds = test.as_ref().and_then(LabelTest::choices).unwrap_or_default();
        kinds.sort_unstable();
        kinds.dedup();
        let kind_test = test.filter(|_| kinds.is_empty());
        Ok(RelationshipPattern {
            variable,
            kinds,
            kind_test,
            properties,
            filter,
            arrow,
            length,
            span: self.since(first),
        })
    }

    /// `+`, `*`, `{2}` or `{1,3}` after an arrow.
    fn quantity(&mut self) -> Result<Option<(usize, usize)>> {
        if self.at_any(&["+", "*"]) {
            let least = usize::from(self.at("+"));
            self.advance(1);
            return Ok(Some((least, usize::MAX)));
        }
        if !self.eat("{") {
            return Ok(None);
        }
        let least = self.hop_count();
        let most = if self.eat(",") {
            self.hop_count()
        } else {
            Some(least.ok_or_else(|| self.expected("a number"))?)
        };
        self.expect("}")?;
        Ok(Some((least.unwrap_or(0), most.unwrap_or(usize::MAX))))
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
