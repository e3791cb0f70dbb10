//! `FOR TT`, in all its spellings.

use yoredb_common::Result;

use super::ast::{Expr, TimeClause, TimeForm};
use super::parser::Parser;
use super::{syntax_error, unsupported};

impl Parser<'_> {
    pub(super) fn at_time_clause(&self) -> bool {
        self.at_any(&["FOR", "TT", "VT"])
    }

    /// Takes the time clauses that come next, if any, into `slot`.
    pub(super) fn time_clauses(&mut self, slot: &mut Option<TimeClause>) -> Result<()> {
        while self.at_time_clause() {
            let first = self.span();
            self.eat("FOR");
            if self.at("VT") {
                return Err(unsupported("FOR VT (valid time)", first.position));
            }
            if !self.eat("TT") {
                return Err(self.expected("`TT` or `VT`"));
            }
            if slot.is_some() {
                return Err(syntax_error("there is a TT clause here already.", first.position));
            }
            *slot = Some(TimeClause { form: self.time_form()?, span: self.since(first) });
        }
        Ok(())
    }

    fn time_form(&mut self) -> Result<TimeForm<Expr>> {
        if self.eat_phrase(&["AS", "OF"]) || self.eat("AS") || self.eat("SNAPSHOT") || self.eat("CONTAINS") {
            self.sum().map(TimeForm::AsOf)
        } else if self.eat("FROM") {
            Ok(TimeForm::From(self.sum()?, if self.eat("TO") { Some(self.sum()?) } else { None }))
        } else if self.eat("BETWEEN") {
            let from = self.sum()?;
            self.expect("AND")?;
            Ok(TimeForm::Between(from, self.sum()?))
        } else if self.eat("ALL") {
            Ok(TimeForm::All)
        } else {
            Err(self.expected("`AS OF`, `FROM`, `BETWEEN` or `ALL`"))
        }
    }
}
