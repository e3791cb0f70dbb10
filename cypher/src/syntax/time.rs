//! `FOR TT` and `FOR VT`, in all their spellings.

use yoredb_common::Result;

use super::ast::{Expr, TimeClause, TimeClauses, TimeForm};
use super::parser::Parser;
use super::syntax_error;

impl Parser<'_> {
    pub(super) fn at_time_clause(&self) -> bool {
        self.at_any(&["FOR", "TT", "VT"])
    }

    /// Takes the time clauses that come next, if any, into `clauses`.
    pub(super) fn time_clauses(&mut self, clauses: &mut TimeClauses) -> Result<()> {
        while self.at_time_clause() {
            let first = self.span();
            self.eat("FOR");
            let (axis, slot) = if self.eat("TT") {
                ("TT", &mut clauses.tt)
            } else if self.eat("VT") {
                ("VT", &mut clauses.vt)
            } else {
                return Err(self.expected("`TT` or `VT`"));
            };
            if slot.is_some() {
                return Err(syntax_error(format!("there is a {axis} clause here already."), first.position));
            }
            *slot = Some(TimeClause { form: self.time_form()?, span: self.since(first) });
        }
        Ok(())
    }

    /// The period of a `CREATE` or a `MERGE`, if one comes next.
    pub(super) fn validity(&mut self) -> Result<Option<TimeClause>> {
        let mut clauses = TimeClauses::default();
        self.time_clauses(&mut clauses)?;
        let is_period = |clause: &&TimeClause| matches!(clause.form, TimeForm::From(..));
        if let Some(other) = clauses.tt.as_ref().or(clauses.vt.as_ref().filter(|clause| !is_period(clause))) {
            let message = "CREATE and MERGE work in the present, and take no time but FOR VT FROM … [TO …].";
            return Err(syntax_error(message, other.span.position));
        }
        Ok(clauses.vt)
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
