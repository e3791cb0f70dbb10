//! Statements and their clauses.

use yoredb_common::Result;

use super::ast::{
    Clause, ClauseKind, Expr, ExprKind, Match, Merge, Mode, Projection, Query, Request, SetItem, Statement,
    TimeClauses,
};
use super::lexer::TokenKind;
use super::parser::{Parser, SUBQUERY_LEVELS};
use super::{syntax_error, unsupported};

const CLAUSES: &str = "MATCH, UNWIND, WITH, RETURN, CREATE, MERGE, SET, REMOVE, DELETE, CALL or FOREACH";

/// The first word of each clause that the engine lacks, and the clause's name.
const LACKING: [(&str, &str); 9] = [
    ("LOAD", "LOAD CSV"),
    ("USE", "USE"),
    ("INSERT", "INSERT"),
    ("LET", "LET"),
    ("FILTER", "FILTER"),
    ("ALTER", "ALTER"),
    ("GRANT", "GRANT"),
    ("DENY", "DENY"),
    ("REVOKE", "REVOKE"),
];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Result<Statement> {
        let (position, mut mode) = (self.position(), self.preamble(Mode::Run)?);
        let statement = match self.schema_command()? {
            Some(_) if mode != Mode::Run => {
                return Err(unsupported("EXPLAIN or PROFILE of a schema command", position));
            }
            Some(command) => Statement::Schema(command),
            None => {
                let mut times = TimeClauses::default();
                self.time_clauses(&mut times)?;
                mode = self.preamble(mode)?;
                let query = if self.at_any(&["SHOW", "TERMINATE"]) { self.show() } else { self.query() }?;
                let mentions = std::mem::take(&mut self.mentions);
                Statement::Query(Box::new(Request { mode, times, query, mentions, hint: self.hint }))
            }
        };
        let separated = self.eat(";");
        match self.peek(0) {
            TokenKind::End => Ok(statement),
            _ if separated => Err(self.expected("one statement only")),
            _ => Err(self.expected("the end of the statement")),
        }
    }

    /// `EXPLAIN`, `PROFILE` and `CYPHER 5`.
    fn preamble(&mut self, mut mode: Mode) -> Result<Mode> {
        loop {
            let position = self.position();
            if mode == Mode::Run && self.eat("EXPLAIN") {
                mode = Mode::Explain;
            } else if mode == Mode::Run && self.eat("PROFILE") {
                mode = Mode::Profile;
            } else if !self.eat("CYPHER") {
                return Ok(mode);
            } else if *self.peek(0) == TokenKind::Integer(5) && !self.is(2, "=") {
                self.advance(1);
            } else {
                return Err(unsupported("a CYPHER option other than the version 5", position));
            }
        }
    }

    pub(super) fn query(&mut self) -> Result<Query> {
        let (mut branches, mut distinct) = (vec![self.clauses()?], None);
        while self.at("UNION") {
            let position = self.position();
            self.advance(1);
            let keeps_duplicates = !self.eat("DISTINCT") && self.eat("ALL");
            if distinct.replace(!keeps_duplicates) == Some(keeps_duplicates) {
                return Err(syntax_error("UNION and UNION ALL cannot be mixed.", position));
            }
            branches.push(self.clauses()?);
        }
        Ok(Query { branches, distinct: distinct.unwrap_or(false) })
    }

    /// One or more clauses, of which only the last may be `RETURN` or `FINISH`.
    fn clauses(&mut self) -> Result<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            let first = self.span();
            let kind = self.clause()?;
            let returns = matches!(kind, ClauseKind::Return(_) | ClauseKind::Finish);
            clauses.push(Clause { kind, span: self.since(first) });
            if self.at_time_clause() {
                let position = self.position();
                self.time_clauses(&mut TimeClauses::default())?;
                let message = "a time clause belongs to a MATCH, or at the very start of the statement.";
                return Err(syntax_error(message, position));
            }
            if returns || *self.peek(0) == TokenKind::End || self.at_any(&["UNION", ";", "}", ")"]) {
                return Ok(clauses);
            }
        }
    }

    fn clause(&mut self) -> Result<ClauseKind> {
        let (optional, detach) = (self.eat("OPTIONAL"), self.at("DETACH"));
        if self.eat("CALL") {
            self.call_clause(optional)
        } else if optional || self.at("MATCH") {
            self.expect("MATCH")?;
            self.match_body(optional).map(ClauseKind::Match)
        } else if self.eat("UNWIND") {
            let list = self.expression()?;
            self.expect("AS")?;
            Ok(ClauseKind::Unwind(list, self.identifier()?))
        } else if self.eat("WITH") {
            let mut projection = self.projection()?;
            projection.filter = self.after("WHERE")?;
            Ok(ClauseKind::With(projection))
        } else if self.eat("RETURN") {
            self.projection().map(ClauseKind::Return)
        } else if self.eat("CREATE") {
            Ok(ClauseKind::Create(self.separated(Self::path_pattern)?, self.validity()?))
        } else if self.eat("MERGE") {
            self.merge().map(ClauseKind::Merge)
        } else if self.eat("SET") {
            self.separated(Self::set_item).map(ClauseKind::Set)
        } else if self.eat("REMOVE") {
            self.separated(Self::remove_item).map(ClauseKind::Set)
        } else if self.eat("FOREACH") {
            self.nested(SUBQUERY_LEVELS, Self::foreach)
        } else if self.eat("FINISH") {
            Ok(ClauseKind::Finish)
        } else if self.at_any(&["ORDER", "SKIP", "OFFSET", "LIMIT"]) {
            self.ordering(Projection { star: true, ..Projection::default() }).map(ClauseKind::With)
        } else if self.eat_any(&["DETACH", "NODETACH"]) || self.at("DELETE") {
            self.expect("DELETE")?;
            Ok(ClauseKind::Delete { detach, targets: self.separated(Self::expression)? })
        } else if let Some((_, name)) = LACKING.iter().find(|(word, _)| self.at(word)) {
            Err(unsupported(name, self.position()))
        } else {
            Err(self.expected(CLAUSES))
        }
    }

    pub(super) fn match_body(&mut self, optional: bool) -> Result<Box<Match>> {
        let (patterns, mut times) = (self.separated(Self::path_pattern)?, TimeClauses::default());
        self.hints()?;
        self.time_clauses(&mut times)?;
        let filter = self.after("WHERE")?;
        self.time_clauses(&mut times)?;
        Ok(Box::new(Match { optional, patterns, filter, times }))
    }

    /// `USING INDEX n:L(p)`, `USING SCAN n:L` and `USING JOIN ON n`, which change no result.
    fn hints(&mut self) -> Result<()> {
        while self.at("USING") {
            self.hint = self.hint.or(Some(self.position()));
            self.advance(1);
            if self.eat_phrase(&["JOIN", "ON"]) {
                self.separated(Self::identifier)?;
                continue;
            }
            let is_index = !self.eat("SCAN");
            if is_index {
                self.eat_any(&["RANGE", "TEXT"]);
                self.expect("INDEX")?;
                self.eat("SEEK");
            }
            self.identifier()?;
            self.expect(":")?;
            self.name("a label or a type")?;
            if is_index {
                self.expect("(")?;
                self.until(")", |parser| parser.name("a property name"))?;
            }
        }
        Ok(())
    }

    fn foreach(&mut self) -> Result<ClauseKind> {
        self.expect("(")?;
        let (variable, list) = self.iteration()?;
        self.expect("|")?;
        let body = self.clauses()?;
        self.expect(")")?;
        Ok(ClauseKind::Foreach { variable, list, body })
    }

    fn merge(&mut self) -> Result<Box<Merge>> {
        let (pattern, valid) = (self.path_pattern()?, self.validity()?);
        let mut merge = Merge { pattern, valid, on_create: Vec::new(), on_match: Vec::new() };
        while self.eat("ON") {
            let items = if self.eat("CREATE") {
                &mut merge.on_create
            } else if self.eat("MATCH") {
                &mut merge.on_match
            } else {
                return Err(self.expected("`CREATE` or `MATCH`"));
            };
            self.expect("SET")?;
            items.extend(self.separated(Self::set_item)?);
        }
        if merge.valid.is_none() {
            merge.valid = self.validity()?;
        }
        Ok(Box::new(merge))
    }

    fn set_item(&mut self) -> Result<SetItem> {
        let target = self.postfixed()?;
        if matches!(*target.kind, ExprKind::Variable(_)) {
            let replace = self.eat("=");
            if !replace && !self.eat("+=") {
                return Err(self.expected("`=`, `+=`, a property or a label"));
            }
            return Ok(SetItem::Properties { target, value: self.expression()?, replace });
        }
        let mut item = changed_part(target, true)?;
        if let SetItem::Property { value, .. } | SetItem::ComputedProperty { value, .. } = &mut item {
            self.expect("=")?;
            *value = Some(self.expression()?);
        }
        Ok(item)
    }

    fn remove_item(&mut self) -> Result<SetItem> {
        changed_part(self.postfixed()?, false)
    }
}

/// Reads `n.property` or `n:Label` as the thing to set or remove.
fn changed_part(part: Expr, add: bool) -> Result<SetItem> {
    match *part.kind {
        ExprKind::Property(target, name) => Ok(SetItem::Property { target, name, value: None }),
        ExprKind::HasLabels(target, test) => match test.into_required() {
            (labels, None) => Ok(SetItem::Labels { target, labels, add }),
            _ => Err(syntax_error(
                "only labels can be set or removed, not a choice of them.",
                part.span.position,
            )),
        },
        ExprKind::Index(target, name) => Ok(SetItem::ComputedProperty { target, name, value: None }),
        _ => Err(syntax_error("expected a property (`n.name`) or a label (`n:Label`).", part.span.position)),
    }
}
