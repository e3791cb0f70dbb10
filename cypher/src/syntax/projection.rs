//! What follows `WITH`, `RETURN` and the `YIELD` of `SHOW`.

use yoredb_common::Result;

use super::ast::{Expr, Projection};
use super::parser::Parser;

impl Parser<'_> {
    pub(super) fn projection(&mut self) -> Result<Box<Projection>> {
        let (distinct, star) = (self.eat("DISTINCT"), self.eat("*"));
        let item = |parser: &mut Self| {
            Ok((parser.expression()?, if parser.eat("AS") { Some(parser.identifier()?) } else { None }))
        };
        let items = if !star || self.eat(",") { self.separated(item)? } else { Vec::new() };
        self.ordering(Projection { distinct, star, items, ..Projection::default() })
    }

    /// Adds the `ORDER BY`, `SKIP` and `LIMIT` that come next.
    pub(super) fn ordering(&mut self, mut projection: Projection) -> Result<Box<Projection>> {
        self.mentions.has_star |= projection.star;
        if self.eat("ORDER") {
            self.expect("BY")?;
            projection.order = self.separated(Self::sort_key)?;
        }
        projection.skip = self.after(if self.at("OFFSET") { "OFFSET" } else { "SKIP" })?;
        projection.limit = self.after("LIMIT")?;
        Ok(Box::new(projection))
    }

    fn sort_key(&mut self) -> Result<(Expr, bool)> {
        let key = self.expression()?;
        Ok((key, !self.eat_any(&["ASC", "ASCENDING"]) && self.eat_any(&["DESC", "DESCENDING"])))
    }
}
