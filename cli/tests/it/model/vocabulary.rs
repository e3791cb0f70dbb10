//! The labels, types, properties and values of random graphs. They are few, so that writes collide.

use serde_json::{Value, json};

use super::graph::Field;

pub const LABELS: [&str; 3] = ["Account", "Person", "Flagged"];
pub const KINDS: [&str; 2] = ["KNOWS", "PAID"];
pub const PROPERTIES: [&str; 4] = ["id", "city", "code", "note"];

/// Unique from the start. It is also the key by which a backfill names its vertices.
pub const ACCOUNT_ID: Field = Field { label: "Account", property: "id" };
/// Indexed from the start.
pub const PERSON_CITY: Field = Field { label: "Person", property: "city" };
/// Made unique midway, so its past holds duplicates.
pub const PERSON_CODE: Field = Field { label: "Person", property: "code" };
/// Indexed midway.
pub const ACCOUNT_CITY: Field = Field { label: "Account", property: "city" };

/// An index on edges, from the start.
pub const KNOWS_NOTE: Field = Field { label: "KNOWS", property: "note" };
/// A key of edges, made unique midway.
pub const PAID_NOTE: Field = Field { label: "PAID", property: "note" };

/// All the values that `property` takes.
pub fn values(property: &str) -> Vec<Value> {
    let values = match property {
        "id" => json!([1, 1.0, 2, 3, 4, 5, 6, 7, "1", "ß"]),
        "city" => json!(["Oslo", "Lima", 1, 1.0, true]),
        "code" => json!([1, 2, 2.0, 3, 2.5, "x"]),
        _ => json!([0, 1, 1.0, -7, 0.1, "", "long ".repeat(12), false, [1, 2], [1.0, 2.0], []]),
    };
    serde_json::from_value(values).expect("it is a list")
}

/// Pairs of a least value and one beyond the greatest, which between them take in most values of any property.
pub fn ranges() -> Vec<Value> {
    let ranges = json!([[-7, 1], [1.0, 2.5], [2, 9], [3, 1], ["", "M"], ["Oslo", "z"], [0, "z"]]);
    serde_json::from_value(ranges).expect("it is a list")
}

impl Field {
    pub fn is_of_edges(self) -> bool {
        KINDS.contains(&self.label)
    }

    /// What stands after `FOR` in a schema command, with the variable `n`.
    pub fn subject(self) -> String {
        if self.is_of_edges() { format!("()-[n:{}]-()", self.label) } else { format!("(n:{})", self.label) }
    }
}

/// The name of the index or constraint on `field`.
pub fn index_name(field: Field) -> String {
    format!("{}_{}", field.label.to_lowercase(), field.property)
}
