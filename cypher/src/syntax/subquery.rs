//! The expressions that hold patterns or clauses.

use yoredb_common::Result;

use super::ast::{Clause, ClauseKind, ExprKind, Identifier, Match, Query, Shortest, SubqueryKind};
use super::atom::Rule;
use super::parser::Parser;

impl<'t> Parser<'t> {
    pub(super) fn subquery_rule(&self) -> Option<Rule<'t>> {
        let start = if self.is_name(1) && self.is(2, "=") { 3 } else { 1 };
        if self.is_path(0) {
            Some(|parser| Ok(ExprKind::Pattern(Box::new(parser.path_pattern()?))))
        } else if self.shortest(0).is_some() {
            Some(Self::shortest_paths)
        } else if self.at("[")
            && (self.is_path(start) || self.shortest(start).is_some())
            && self.last_in_brackets("|").is_some()
        {
            Some(Self::pattern_comprehension)
        } else if self.at_phrase(&["EXISTS", "{"]) {
            Some(|parser| parser.braced(SubqueryKind::Exists))
        } else if self.at_phrase(&["COUNT", "{"]) {
            Some(|parser| parser.braced(SubqueryKind::Count))
        } else if self.at_phrase(&["COLLECT", "{"]) {
            Some(|parser| parser.braced(SubqueryKind::Collect))
        } else {
            None
        }
    }

    fn pattern_comprehension(&mut self) -> Result<ExprKind> {
        let last_bar = self.last_in_brackets("|");
        self.advance(1);
        let (patterns, filter) = (vec![self.path_pattern()?], self.comprehension_filter(last_bar)?);
        let result = self.required("|")?;
        self.expect("]")?;
        Ok(ExprKind::PatternComprehension(
            Box::new(Match { optional: false, patterns, filter, times: Default::default() }),
            result,
        ))
    }

    /// As an expression, `allShortestPaths(…)` is the list of them, and `shortestPath(…)` one or null.
    fn shortest_paths(&mut self) -> Result<ExprKind> {
        let (span, mut pattern) = (self.span(), self.path_pattern()?);
        let is_single = pattern.shortest == Some(Shortest::One);
        // A name that no text is likely to have, and that differs from that of any path around it.
        let name = compact_str::format_compact!(" at offset {}", span.start);
        pattern.variable = Some(Identifier { name: name.clone(), span });
        let search =
            Match { optional: false, patterns: vec![pattern], filter: None, times: Default::default() };
        let all =
            ExprKind::PatternComprehension(Box::new(search), self.finish(span, ExprKind::Variable(name))?);
        if !is_single {
            return Ok(all);
        }
        Ok(ExprKind::Call { name: "head".into(), distinct: false, arguments: vec![self.finish(span, all)?] })
    }

    /// A keyword and a query in braces, in which a lone `MATCH` may leave out its own keyword.
    fn braced(&mut self, kind: SubqueryKind) -> Result<ExprKind> {
        self.advance(2);
        let (first, outer) = (self.span(), self.last_bar.take());
        let query = if self.at("(") || self.is(1, "=") || self.shortest(0).is_some() {
            let kind = ClauseKind::Match(self.match_body(false)?);
            Query { branches: vec![vec![Clause { kind, span: self.since(first) }]], distinct: false }
        } else {
            self.query()?
        };
        self.last_bar = outer;
        self.expect("}")?;
        Ok(ExprKind::Subquery(kind, query))
    }
}
