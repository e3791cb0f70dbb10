//! Label expressions: `A:B`, `A&B`, `A|B`, `!A`, `%`, and parentheses.

use yoredb_common::Result;

use super::ast::{Expr, LabelTest};
use super::parser::Parser;
use super::unsupported;

impl Parser<'_> {
    /// The label expression that comes next after `:` or `IS`, if one does. `what` says what it names.
    pub(super) fn label_test(&mut self, what: &str) -> Result<Option<LabelTest>> {
        if !self.eat_any(&[":", "IS"]) {
            return Ok(None);
        }
        let mut tests = vec![self.label_choice(what)?];
        while self.eat(":") {
            tests.push(self.label_choice(what)?);
        }
        Ok(Some(joined(tests, LabelTest::All)))
    }

    fn label_choice(&mut self, what: &str) -> Result<LabelTest> {
        let mut choices = Vec::new();
        loop {
            let mut parts = vec![self.label_atom(what)?];
            while self.eat("&") {
                parts.push(self.label_atom(what)?);
            }
            choices.push(joined(parts, LabelTest::All));
            if !self.at("|") || self.bar_starts_result() {
                return Ok(joined(choices, LabelTest::OneOf));
            }
            self.advance(1);
            self.eat(":");
        }
    }

    fn label_atom(&mut self, what: &str) -> Result<LabelTest> {
        if self.eat("!") {
            Ok(LabelTest::Not(Box::new(self.nested(1, |parser| parser.label_atom(what))?)))
        } else if self.eat("%") {
            Ok(LabelTest::Any)
        } else if self.eat("(") {
            let inner = self.nested(1, |parser| parser.label_choice(what))?;
            self.expect(")").map(|()| inner)
        } else if self.at("$") {
            Err(unsupported("a label or a type that is computed", self.position()))
        } else {
            self.name(what).map(LabelTest::Has)
        }
    }

    /// In `[x IN list WHERE x:A | x]` the bar starts the result. In `[… WHERE x:A|B | x]` the first does not.
    fn bar_starts_result(&self) -> bool {
        self.last_bar.is_some_and(|last| self.index(0) == last || (self.is_name(1) && self.is(2, ":")))
    }

    /// The `WHERE` of a comprehension, if it has one. `last_bar` is that of its brackets.
    pub(super) fn comprehension_filter(&mut self, last_bar: Option<usize>) -> Result<Option<Expr>> {
        let outer = std::mem::replace(&mut self.last_bar, last_bar);
        let filter = self.after("WHERE");
        self.last_bar = outer;
        filter
    }
}

fn joined(mut tests: Vec<LabelTest>, join: fn(Vec<LabelTest>) -> LabelTest) -> LabelTest {
    if tests.len() == 1 { tests.remove(0) } else { join(tests) }
}
