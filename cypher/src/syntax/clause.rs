//! Statements and their clauses.

use yoredb_common::Result;

use super::ast::{Clause, ClauseKind, Expr, ExprKind, Match, Merge, Projection, Query, SetItem, Statement};
use super::lexer::TokenKind;
use super::parser::Parser;
use super::{syntax_error, unsupported};

const CLAUSES: &str = "MATCH, UNWIND, WITH, RETURN, CREATE, MERGE, SET, REMOVE or DELETE";

/// The first word of each clause that the engine lacks, and the clause's name.
const LACKING: [(&str, &str); 7] = [
    ("CALL", "CALL"),
    ("FOREACH", "FOREACH"),
    ("LOAD", "LOAD CSV"),
    ("USE", "USE"),
    ("USING", "a USING hint"),
    ("FINISH", "FINISH"),
    ("PROFILE", "PROFILE"),
];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Result<Statement> {
        let (position, explain) = (self.position(), self.eat("EXPLAIN"));
        let statement = match self.schema_command()? {
            Some(_) if explain => return Err(unsupported("EXPLAIN of a schema command", position)),
            Some(command) => Statement::Schema(command),
            None => {
                let mut time = None;
                self.time_clauses(&mut time)?;
                let explain = explain || self.eat("EXPLAIN");
                Statement::Query { explain, time, query: self.query()? }
            }
        };
        let separated = self.eat(";");
        match self.peek(0) {
            TokenKind::End => Ok(statement),
            _ if separated => Err(self.expected("one statement only")),
            _ => Err(self.expected("the end of the statement")),
        }
    }

    fn query(&mut self) -> Result<Query> {
        let (mut branches, mut distinct) = (vec![self.clauses()?], None);
        while self.at("UNION") {
            let position = self.position();
            self.advance(1);
            let keeps_duplicates = self.eat("ALL");
            if distinct.replace(!keeps_duplicates) == Some(keeps_duplicates) {
                return Err(syntax_error("UNION and UNION ALL cannot be mixed.", position));
            }
            branches.push(self.clauses()?);
        }
        Ok(Query { branches, distinct: distinct.unwrap_or(false) })
    }

    /// One or more clauses, of which only the last may be `RETURN`.
    pub(super) fn clauses(&mut self) -> Result<Vec<Clause>> {
        let mut clauses = Vec::new();
        loop {
            let first = self.span();
            let kind = self.clause()?;
            let returns = matches!(kind, ClauseKind::Return(_));
            clauses.push(Clause { kind, span: self.since(first) });
            if self.at_time_clause() {
                let position = self.position();
                self.time_clauses(&mut None)?;
                let message = "a TT clause belongs to a MATCH, or at the very start of the statement.";
                return Err(syntax_error(message, position));
            }
            if returns || *self.peek(0) == TokenKind::End || self.at_any(&["UNION", ";", "}"]) {
                return Ok(clauses);
            }
        }
    }

    fn clause(&mut self) -> Result<ClauseKind> {
        let (optional, detach) = (self.at("OPTIONAL"), self.at("DETACH"));
        if optional || self.at("MATCH") {
            self.eat("OPTIONAL");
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
            self.separated(Self::path_pattern).map(ClauseKind::Create)
        } else if self.eat("MERGE") {
            self.merge().map(ClauseKind::Merge)
        } else if self.eat("SET") {
            self.separated(Self::set_item).map(ClauseKind::Set)
        } else if self.eat("REMOVE") {
            self.separated(Self::remove_item).map(ClauseKind::Set)
        } else if detach || self.at("DELETE") {
            self.eat("DETACH");
            self.expect("DELETE")?;
            Ok(ClauseKind::Delete { detach, targets: self.separated(Self::expression)? })
        } else if let Some((_, name)) = LACKING.iter().find(|(word, _)| self.at(word)) {
            Err(unsupported(name, self.position()))
        } else {
            Err(self.expected(CLAUSES))
        }
    }

    pub(super) fn match_body(&mut self, optional: bool) -> Result<Box<Match>> {
        let (patterns, mut time) = (self.separated(Self::path_pattern)?, None);
        self.time_clauses(&mut time)?;
        let filter = self.after("WHERE")?;
        self.time_clauses(&mut time)?;
        Ok(Box::new(Match { optional, patterns, filter, time }))
    }

    fn projection(&mut self) -> Result<Box<Projection>> {
        let (distinct, star) = (self.eat("DISTINCT"), self.eat("*"));
        let item = |parser: &mut Self| {
            Ok((parser.expression()?, if parser.eat("AS") { Some(parser.identifier()?) } else { None }))
        };
        let items = if !star || self.eat(",") { self.separated(item)? } else { Vec::new() };
        let mut order = Vec::new();
        if self.eat("ORDER") {
            self.expect("BY")?;
            order = self.separated(Self::sort_key)?;
        }
        let (skip, limit) = (self.after("SKIP")?, self.after("LIMIT")?);
        Ok(Box::new(Projection { distinct, star, items, order, skip, limit, filter: None }))
    }

    fn sort_key(&mut self) -> Result<(Expr, bool)> {
        let key = self.expression()?;
        let descending = self.at_any(&["DESC", "DESCENDING"]);
        if descending || self.at_any(&["ASC", "ASCENDING"]) {
            self.advance(1);
        }
        Ok((key, descending))
    }

    fn merge(&mut self) -> Result<Box<Merge>> {
        let mut merge = Merge { pattern: self.path_pattern()?, on_create: Vec::new(), on_match: Vec::new() };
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
        if let SetItem::Property { value, .. } = &mut item {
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
        ExprKind::HasLabels(target, labels) => Ok(SetItem::Labels { target, labels, add }),
        ExprKind::Index(..) => Err(unsupported("changing a property by a computed name", part.span.position)),
        _ => Err(syntax_error("expected a property (`n.name`) or a label (`n:Label`).", part.span.position)),
    }
}
