//! The fields that follow a statement's rows, and that answer a commit.

use serde::Serialize;
use utoipa::ToSchema;

use crate::json::Time;
use crate::schema::SchemaChange;
use crate::statement::{Effect, Summary};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Trailer {
    read_time: Time,
    /// Present if something was changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    commit_time: Option<Time>,
    /// Present for a statement that writes.
    #[serde(skip_serializing_if = "Option::is_none")]
    stats: Option<Stats>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// Every counter, with zeros for what did not happen.
#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Stats {
    nodes_created: u64,
    nodes_deleted: u64,
    relationships_created: u64,
    relationships_deleted: u64,
    properties_set: u64,
    labels_added: u64,
    labels_removed: u64,
    indexes_added: u64,
    indexes_removed: u64,
    constraints_added: u64,
    constraints_removed: u64,
}

impl From<Summary> for Trailer {
    fn from(Summary { read_time, commit_time, effect, warnings }: Summary) -> Self {
        Self {
            read_time: Time(read_time),
            commit_time: commit_time.map(Time),
            stats: effect.map(Stats::from),
            warnings,
        }
    }
}

impl From<Effect> for Stats {
    fn from(effect: Effect) -> Self {
        let none = Self::default();
        match effect {
            Effect::Data(data) => Self {
                nodes_created: data.nodes_created,
                nodes_deleted: data.nodes_deleted,
                relationships_created: data.relationships_created,
                relationships_deleted: data.relationships_deleted,
                properties_set: data.properties_set,
                labels_added: data.labels_added,
                labels_removed: data.labels_removed,
                ..none
            },
            Effect::Schema(SchemaChange { unique, added, count }) => match (unique, added) {
                (false, true) => Self { indexes_added: count, ..none },
                (false, false) => Self { indexes_removed: count, ..none },
                (true, true) => Self { constraints_added: count, ..none },
                (true, false) => Self { constraints_removed: count, ..none },
            },
        }
    }
}
