//! Side effects as the kit defines them: the difference between what queries see before and after.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use yoredb_common::{Gid, Map, Timestamp, Value};
use yoredb_coordinator::Database;

use crate::notation::Shown;

pub struct Census {
    pub time: Timestamp,
    pub nodes: BTreeSet<Gid>,
    relationships: BTreeSet<Gid>,
    pub labels: BTreeSet<String>,
    properties: BTreeSet<(Gid, String, Shown)>,
}

impl Census {
    pub async fn take(database: &Arc<Database>) -> Self {
        let query = "MATCH (n) RETURN n AS x UNION ALL MATCH ()-[r]->() RETURN r AS x";
        let answer = database.execute(query, Map::new(), None).await.unwrap();
        let (nodes, relationships, labels, properties) = Default::default();
        let mut census = Self { time: answer.read_time, nodes, relationships, labels, properties };
        for object in answer.rows.iter().flatten() {
            let (id, properties) = match object {
                Value::Node(node) => {
                    census.nodes.insert(node.id);
                    census.labels.extend(node.labels().iter().map(ToString::to_string));
                    (node.id, node.properties())
                }
                Value::Relationship(edge) => {
                    census.relationships.insert(edge.link.id);
                    (edge.link.id, edge.properties())
                }
                other => panic!("{other:?} is no object"),
            };
            census
                .properties
                .extend(properties.iter().map(|(name, value)| (id, name.to_owned(), Shown::of(&value))));
        }
        census
    }

    /// The counts that are not 0, such as `+nodes`.
    pub fn changes_since(&self, before: &Self) -> BTreeMap<String, usize> {
        fn both<T: Ord>(name: &str, before: &BTreeSet<T>, after: &BTreeSet<T>) -> [(String, usize); 2] {
            [
                (format!("+{name}"), after.difference(before).count()),
                (format!("-{name}"), before.difference(after).count()),
            ]
        }
        let counts = [
            both("nodes", &before.nodes, &self.nodes),
            both("relationships", &before.relationships, &self.relationships),
            both("labels", &before.labels, &self.labels),
            both("properties", &before.properties, &self.properties),
        ];
        counts.into_iter().flatten().filter(|(_, count)| *count > 0).collect()
    }
}
