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

    pub(super) fn see(&mut self, space: usize, id: Cell<'_>) {
        if !is_stray(id.text) {
            self.0[space].ids.see_key(id);
        }
    }

    /// As far as has been seen.
    pub(super) fn has_integers(&self, space: usize, options: &Options) -> bool {
        self.0[space].typing(options).is_ok_and(|typing| typing.kind != ColumnType::Text)
    }

    pub(super) fn settle(&self, options: &Options) -> Result<Vec<Typing>> {
        self.0.iter().map(|space| space.typing(options)).collect()
    }
}

impl Space {
    fn typing(&self, options: &Options) -> Result<Typing> {
        let as_text = options.load.rows.text_ids;
        match self.declared.filter(|_| !as_text) {
            Some(Kind::Integer) => Ok(ColumnType::Integer(None).into()),
            None if !(as_text || self.ids.is_empty()) => self.ids.of_keys(),
            _ => Ok(ColumnType::Text.into()),
        }
    }
}

/// A row of totals, or of dashes under the header, has no say in the type of the ids. Among integers it is a bad row.
pub(super) fn is_stray(id: &str) -> bool {
    !id.contains(|c: char| c.is_ascii_digit())
        && (!id.contains(char::is_alphanumeric) || TOTALS.contains(&folded(id).trim_end_matches(':')))
}
