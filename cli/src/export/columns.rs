//! Gives each property the one type that holds all its values exactly. Where no plain one does, that is `json`.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::import::notation::{Kind, Properties, Type, is_formula, is_plain, json};

pub(super) const SEPARATOR: &str = ";";

pub(super) struct Column {
    pub(super) declared: Type,
    /// Whether a spreadsheet would run one of its cells.
    pub(super) has_formulas: bool,
}

#[derive(Default)]
pub(super) struct Columns(pub(super) BTreeMap<String, Column>);

impl Columns {
    pub(super) fn see(&mut self, properties: &Properties) {
        for (name, value) in properties {
            let declared = narrowest(value);
            let column = match self.0.get_mut(name) {
                Some(column) => column,
                None => self.0.entry(name.clone()).or_insert(Column { declared, has_formulas: false }),
            };
            if column.declared != declared {
                *column = Column { declared: Type::Json, has_formulas: false };
            } else if declared != Type::Json && !value.is_number() {
                column.has_formulas |= is_formula(&column.text(value));
            }
        }
    }
}

impl Column {
    pub(super) fn text(&self, value: &Value) -> String {
        match (self.declared, value) {
            (Type::Json, _) => json(value),
            (_, Value::Array(items)) => Vec::from_iter(items.iter().map(Kind::write)).join(SEPARATOR),
            _ => Kind::write(value),
        }
    }
}

fn narrowest(value: &Value) -> Type {
    let Value::Array(items) = value else {
        return Kind::of(value).filter(|_| value.as_str().is_none_or(is_plain)).map_or(Type::Json, Type::One);
    };
    let fits = |kind, item: &Value| {
        Kind::of(item) == Some(kind)
            && item.as_str().is_none_or(|text| is_plain(text) && !text.contains([';', '\\']))
    };
    let kind = items.first().and_then(Kind::of).filter(|kind| items.iter().all(|item| fits(*kind, item)));
    kind.map_or(Type::Json, Type::List)
}
