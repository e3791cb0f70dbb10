//! What `SHOW` lists. It is always the present that is shown.

use std::ops::RangeInclusive;

use yoredb_common::{Entity, Index, Name, Schema, Value};

use crate::function::aggregate::Aggregate;
use crate::procedure::{About, BUILT_IN, Field, Tool};
use crate::{Procedures, Termination, Underway, function};

/// The functions that the planner turns into something else than a call.
pub(crate) const PLANNED_FUNCTIONS: [(&str, RangeInclusive<usize>); 6] = [
    ("coalesce", 1..=usize::MAX),
    ("endNode", 1..=1),
    ("exists", 1..=1),
    ("nullIf", 2..=2),
    ("period", 2..=2),
    ("startNode", 1..=1),
];

const INDEX_COLUMNS: [&str; 8] =
    ["name", "type", "entityType", "labelsOrTypes", "properties", "state", "coversFrom", "owningConstraint"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    /// Those of constraints too.
    Indexes,
    Constraints,
    Procedures,
    Functions,
    Databases,
    Transactions,
    /// What `TERMINATE` has done.
    Terminations,
}

impl Listing {
    pub fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Indexes => &INDEX_COLUMNS,
            Self::Constraints => &INDEX_COLUMNS[..7],
            Self::Procedures => &["name", "description", "mode", "signature"],
            Self::Functions => &["name", "aggregating"],
            Self::Databases => &["name", "type", "access", "currentStatus", "default", "home"],
            Self::Transactions => &Underway::COLUMNS,
            Self::Terminations => &Termination::COLUMNS,
        }
    }

    /// Those about transactions come from the graph's [`crate::Oversight`] instead.
    pub fn rows(self, schema: &Schema, procedures: &Procedures) -> Vec<Vec<Value>> {
        match self {
            Self::Indexes => schema.indexes.iter().map(|index| index_row(index, false)).collect(),
            Self::Constraints => schema
                .indexes
                .iter()
                .filter(|index| index.unique)
                .map(|index| index_row(index, true))
                .collect(),
            Self::Transactions | Self::Terminations => Vec::new(),
            Self::Procedures => procedure_rows(procedures),
            Self::Functions => {
                let scalar = function::all()
                    .map(|function| function.name)
                    .chain(PLANNED_FUNCTIONS.map(|(name, _)| name));
                let mut all: Vec<_> = scalar
                    .map(|name| (name, false))
                    .chain(Aggregate::NAMES.map(|(name, _)| (name, true)))
                    .collect();
                all.sort_unstable_by_key(|(name, _)| name.to_lowercase());
                all.into_iter().map(|(name, aggregating)| vec![name.into(), aggregating.into()]).collect()
            }
            Self::Databases => {
                let texts = ["neo4j", "standard", "read-write", "online"].map(Value::from);
                vec![texts.into_iter().chain([true.into(), true.into()]).collect()]
            }
        }
    }
}

fn index_row(index: &Index, as_constraint: bool) -> Vec<Value> {
    let names =
        |names: &[Name]| Value::from(names.iter().map(|name| Value::from(&**name)).collect::<Vec<_>>());
    let kind = match index.entity {
        _ if !as_constraint => "RANGE",
        Entity::Vertex => "UNIQUENESS",
        Entity::Edge => "RELATIONSHIP_UNIQUENESS",
    };
    let mut row = vec![
        index.name.as_str().into(),
        kind.into(),
        if index.entity == Entity::Vertex { "NODE" } else { "RELATIONSHIP" }.into(),
        names(std::slice::from_ref(&index.label)),
        names(&index.properties),
        if index.covers_from.is_some() { "ONLINE" } else { "POPULATING" }.into(),
        index.covers_from.filter(|_| index.lacks_its_past()).map_or(Value::Null, Value::from),
    ];
    row.extend((!as_constraint).then(|| if index.unique { row[0].clone() } else { Value::Null }));
    row
}

fn procedure_rows(added: &Procedures) -> Vec<Vec<Value>> {
    let row = |name: &str, description: &str, inputs: &[&str], outputs: &[&str]| {
        let signature = format!("{name}({}) :: ({})", inputs.join(", "), outputs.join(", "));
        let mode = if Tool::find(name).is_some_and(Tool::writes) { "WRITE" } else { "READ" };
        vec![name.into(), description.into(), mode.into(), signature.into()]
    };
    fn names(fields: &[Field]) -> Vec<&str> {
        fields.iter().map(|field| field.name.as_str()).collect()
    }
    let built_in = BUILT_IN.iter().map(|it| row(it.name, it.description, it.inputs, it.outputs));
    let tools = Tool::ALL
        .map(Tool::about)
        .map(|About { name, description, inputs, outputs, .. }| row(name, description, inputs, outputs));
    built_in
        .chain(tools)
        .chain(added.iter().map(|it| row(&it.name, &it.description, &names(&it.inputs), &names(&it.outputs))))
        .collect()
}
