//! What must hold when a statement ends: unique keys are unique, and no edge outlasts a vertex.
//!
//! The checks are ordinary reads, so validation at the commit extends them to concurrent transactions.

use foldhash::HashMap;
use yoredb_common::{Entity, Error, ErrorCode, Gid, Index, Result, Set, State, Value};
use yoredb_cypher::When;
use yoredb_proto::Hit;

use super::Transaction;

impl Transaction {
    /// Checks the objects that the statement has written.
    pub(crate) async fn end_statement(&self) -> Result<()> {
        let schema = &self.catalog.schema;
        let claims = self.work().drafts.take_claims(schema);
        let (owners, probes): (Vec<_>, Vec<_>) =
            claims.into_iter().map(|(owner, set)| (owner, (set, When::Present))).unzip();
        if probes.is_empty() {
            return Ok(());
        }
        let hits = self.read_members(&probes, &[]).await?;
        let (drafts, mut coverages) = (&self.work().drafts, HashMap::default());
        for Hit { probe, member, version, .. } in hits {
            let (owner, set) = (owners[probe], &probes[probe].0);
            if let Some(index) = schema.indexes.iter().find(|index| Some(index.id) == set.index()) {
                if member != owner {
                    return Err(duplicate_key(index, set, &version.state));
                }
                continue;
            }
            let coverage = || drafts.get(owner).and_then(|draft| draft.after.as_ref()).map(State::coverage);
            let message = match coverages.entry(owner).or_insert_with(coverage) {
                Some(vertex) if vertex.covers(&version.state) => continue,
                Some(_) => format!(
                    "vertex {owner} would not be valid at times when its edges are, such as {member}. Delete those \
                     portions too, or use DETACH DELETE."
                ),
                None => format!(
                    "vertex {owner} cannot be deleted while it has edges, such as {member}. Delete them too, or use \
                     DETACH DELETE."
                ),
            };
            return Err(ErrorCode::ConstraintViolation.because(message));
        }
        Ok(())
    }

    /// Reads the members of `sets` in the present, as pairs of a set's number and a member.
    pub(crate) async fn members(&self, sets: impl Iterator<Item = Set>) -> Result<Vec<(usize, Gid)>> {
        let probes: Vec<_> = sets.map(|set| (set, When::Present)).collect();
        Ok(self.read_members(&probes, &[]).await?.iter().map(|hit| (hit.probe, hit.member)).collect())
    }
}

/// The error for a second object with the key of `set`, which `state` has too.
pub(crate) fn duplicate_key(index: &Index, set: &Set, state: &State) -> Error {
    let holder =
        state.slices().iter().find(|slice| index.key_of(slice).is_some_and(|key| index.set(key) == *set));
    let properties = &holder.unwrap_or(&state.slices()[0]).properties;
    let key: Vec<String> =
        index.properties.iter().map(|name| format!("{name}: {}", shown(&properties.get(name)))).collect();
    let pattern = format!(":{} {{{}}}", index.label, key.join(", "));
    let twins = match index.entity {
        Entity::Vertex => format!("two vertices would be ({pattern})"),
        Entity::Edge => format!("two edges would be [{pattern}]"),
    };
    ErrorCode::ConstraintViolation.because(format!("{twins}, which the constraint `{}` forbids", index.name))
}

fn shown(value: &Value) -> String {
    serde_json::to_string(&crate::json::Json::new(value, None)).unwrap_or_default()
}
