//! `CALL`, of a subquery or of a procedure, `SHOW` and `TERMINATE`.

use yoredb_common::Result;

use super::ast::{
    Clause, ClauseKind, ExprKind, Identifier, Imports, ProcedureCall, Projection, Query, Span, Yields,
};
use super::parser::{Parser, SUBQUERY_LEVELS};
use super::unsupported;
use crate::listing::Listing;
use crate::procedure::BuiltIn;

const LISTINGS: &[(&[&str], &[&str], Listing)] = &[
    (&[], &["INDEX", "INDEXES"], Listing::Indexes),
    (&["RANGE"], &["INDEX", "INDEXES"], Listing::Indexes),
    (&[], &["CONSTRAINT", "CONSTRAINTS"], Listing::Constraints),
    (&["UNIQUE"], &["CONSTRAINT", "CONSTRAINTS"], Listing::Constraints),
    (&["UNIQUENESS"], &["CONSTRAINT", "CONSTRAINTS"], Listing::Constraints),
    (&[], &["PROCEDURE", "PROCEDURES"], Listing::Procedures),
    (&[], &["FUNCTION", "FUNCTIONS"], Listing::Functions),
    (&["BUILT", "IN"], &["FUNCTION", "FUNCTIONS"], Listing::Functions),
    (&[], &["DATABASES"], Listing::Databases),
    (&["DEFAULT"], &["DATABASE"], Listing::Databases),
    (&["HOME"], &["DATABASE"], Listing::Databases),
    (&[], &["TRANSACTION", "TRANSACTIONS"], Listing::Transactions),
];

impl Parser<'_> {
    /// What follows `CALL`.
    pub(super) fn call_clause(&mut self, optional: bool) -> Result<ClauseKind> {
        if !self.at_any(&["{", "("]) {
            return self.procedure_call(optional).map(ClauseKind::Call);
        }
        let imports = if self.eat_phrase(&["(", "*", ")"]) {
            Imports::All
        } else if self.eat("(") {
            Imports::Listed(self.until(")", Self::identifier)?)
        } else {
            Imports::With
        };
        self.expect("{")?;
        let query = self.nested(SUBQUERY_LEVELS, Self::query)?;
        self.expect("}")?;
        if self.at("IN") {
            return Err(unsupported("CALL { } IN TRANSACTIONS", self.position()));
        }
        Ok(ClauseKind::Subquery { optional, imports, query })
    }

    fn procedure_call(&mut self, optional: bool) -> Result<Box<ProcedureCall>> {
        let (first, mut name) = (self.span(), self.word("the name of a procedure, or `{`")?);
        while self.eat(".") {
            name.push('.');
            name.push_str(&self.word("the name of a procedure")?);
        }
        let span = self.since(first);
        let definition =
            BuiltIn::find(&name).map(|built_in| self.definition(built_in.text, span)).transpose()?;
        let arguments = if self.eat("(") { Some(self.until(")", Self::expression)?) } else { None };
        let output = |parser: &mut Self| {
            let output = parser.identifier()?;
            Ok((output.clone(), if parser.eat("AS") { parser.identifier()? } else { output }))
        };
        let (yields, filter) = if self.eat_phrase(&["YIELD", "*"]) {
            (Yields::All, None)
        } else if self.eat("YIELD") {
            (Yields::Listed(self.separated(output)?), self.after("WHERE")?)
        } else {
            (Yields::Unsaid, None)
        };
        let name = Identifier { name, span };
        Ok(Box::new(ProcedureCall { optional, name, arguments, yields, filter, definition }))
    }

    /// `SHOW … [YIELD …] [WHERE …] [RETURN …]`, as a listing, a `WITH` and a `RETURN`. `TERMINATE` is like it.
    pub(super) fn show(&mut self) -> Result<Query> {
        let first = self.span();
        let (listing, ids) = if self.eat("TERMINATE") {
            if !self.eat("TRANSACTIONS") {
                self.expect("TRANSACTION")?;
            }
            (Listing::Terminations, self.separated(Self::expression)?)
        } else {
            (self.listing()?, Vec::new())
        };
        let (span, has_yield) = (self.since(first), self.eat("YIELD"));
        let mut shown = if has_yield {
            self.projection()?
        } else {
            Box::new(Projection { star: true, ..Projection::default() })
        };
        shown.filter = self.after("WHERE")?;
        let result = if has_yield && self.eat("RETURN") {
            self.projection()?
        } else {
            self.returning(&shown, listing, span)?
        };
        let kinds = [ClauseKind::Show(listing, ids), ClauseKind::With(shown), ClauseKind::Return(result)];
        Ok(Query { branches: vec![kinds.map(|kind| Clause { kind, span }).into()], distinct: false })
    }

    fn listing(&mut self) -> Result<Listing> {
        self.advance(1);
        self.eat("ALL");
        for (kind, nouns, listing) in LISTINGS {
            if self.at_phrase(kind) && nouns.iter().any(|noun| self.is(kind.len(), noun)) {
                self.advance(kind.len() + 1);
                return Ok(*listing);
            }
        }
        Err(match self.is_name(0) {
            true => unsupported(&format!("SHOW {}", self.source(0)), self.position()),
            false => self.expected(
                "`INDEXES`, `CONSTRAINTS`, `PROCEDURES`, `FUNCTIONS`, `TRANSACTIONS` or `DATABASES`",
            ),
        })
    }

    /// The `RETURN` of all that `shown` has, in its order.
    fn returning(&mut self, shown: &Projection, listing: Listing, span: Span) -> Result<Box<Projection>> {
        let passed = listing.columns().iter().filter(|_| shown.star).map(|name| (*name).into());
        let named = shown.items.iter().filter_map(|(expr, alias)| match (alias, &*expr.kind) {
            (Some(Identifier { name, .. }), _) | (None, ExprKind::Variable(name)) => Some(name.clone()),
            _ => None,
        });
        let items = passed.chain(named).map(|name| Ok((self.finish(span, ExprKind::Variable(name))?, None)));
        Ok(Box::new(Projection { items: items.collect::<Result<_>>()?, ..Projection::default() }))
    }
}
