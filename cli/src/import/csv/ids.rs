//! The id spaces. The ids of one have one type, whichever files they are in.

use anyhow::Result;

use super::Options;
use super::header::Column;
use crate::import::notation::{Kind, Type};
use crate::import::source::{Cell, ColumnType, Survey, Typing, folded};

/// What spreadsheets have in place of an id, in a row that sums the others up.
const TOTALS: [&str; 9] =
    ["total", "totals", "grandtotal", "subtotal", "sum", "summe", "gesamt", "average", "count"];

#[derive(Default)]
pub(super) struct Spaces(Vec<Space>);

#[derive(Default)]
struct Space {
    name: String,
    ids: Survey,
    /// What the headers say that they are. Text prevails.
    declared: Option<Kind>,
}

impl Spaces {
    pub(super) fn find(&mut self, column: &Column, may_add: bool) -> Option<usize> {
        let found = self.0.iter().position(|space| space.name == column.space).or_else(|| {
            let space = Space { name: column.space.clone(), ..Space::default() };
            may_add.then(|| self.0.push(space)).map(|()| self.0.len() - 1)
        })?;
        if let Some(Type::One(kind @ (Kind::Integer | Kind::String))) = column.declared {
            self.0[found].declared = self.0[found].declared.max(Some(kind));
        }
        Some(found)
    }

    /// A row of totals, or of dashes under the header, has no say: among integers it is then a bad row.
    pub(super) fn see(&mut self, space: usize, id: Cell<'_>) {
        let is_stray = !id.text.contains(|c: char| c.is_ascii_digit())
            && (!id.text.contains(char::is_alphanumeric)
                || TOTALS.contains(&folded(id.text).trim_end_matches(':')));
        if !is_stray {
            self.0[space].ids.see_key(id);
        }
    }

    pub(super) fn settle(&self, options: &Options) -> Result<Vec<Typing>> {
        let typing = |space: &Space| match space.declared.filter(|_| !options.load.text_ids) {
            Some(Kind::Integer) => Ok(ColumnType::Integer(None).into()),
            None if !(options.load.text_ids || space.ids.is_empty()) => space.ids.of_keys(),
            _ => Ok(ColumnType::Text.into()),
        };
        self.0.iter().map(typing).collect()
    }
}
