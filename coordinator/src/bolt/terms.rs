//! What a client asks of a transaction, checked and put in the query service's words.

use std::time::Duration;

use tokio::time::Instant;
use yoredb_bolt::{Terms, Version};
use yoredb_common::{ErrorCode, Map, Value};

use super::failure::{Answered, Refusal};
use crate::json::Json;
use crate::statement::Request;

/// There is one database. Programs written for Neo4j often call theirs by its default name.
const DATABASE_NAMES: [&str; 2] = ["yoredb", "neo4j"];
/// Metadata under this prefix is meant for the server, and is not stored.
const RESERVED_PREFIX: &str = "yoredb.";
const AS_OF: &str = "yoredb.asOf";
/// What a timeout is cut to, so that it can be added to a time.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// What `HELLO` has told of the client.
#[derive(Clone, Copy, Default)]
pub(super) struct Client {
    pub(super) wants_warnings: bool,
    /// Whether it takes them as GQL statuses.
    pub(super) has_statuses: bool,
    /// Whether its driver keeps one object for each id in a result, and so cannot tell versions apart.
    pub(super) merges_versions: bool,
}

impl Client {
    pub(super) fn new(version: Version, driver: Option<&str>, wants_warnings: Option<bool>) -> Self {
        let merges_versions = driver.is_some_and(|driver| driver.starts_with("neo4j-python/"));
        Self {
            wants_warnings: wants_warnings.unwrap_or(true),
            has_statuses: version.has_statuses(),
            merges_versions,
        }
    }
}

pub(super) struct Agreed {
    pub(super) database_name: &'static str,
    pub(super) is_read_only: bool,
    /// For the whole transaction.
    pub(super) deadline: Option<Instant>,
    pub(super) meta: Option<String>,
    pub(super) client: Client,
    as_of: Option<Value>,
}

impl Agreed {
    pub(super) fn new(terms: Terms, client: Client) -> Answered<Self> {
        let database_name = database_name(&terms)?;
        let Terms { timeout, mut metadata, is_read_only, wants_warnings, .. } = terms;
        let as_of = metadata.remove(AS_OF).filter(|time| !time.is_null());
        // A misspelt one would otherwise read the present in silence.
        if let Some(key) = metadata.keys().find(|key| key.to_ascii_lowercase().starts_with(RESERVED_PREFIX)) {
            let message =
                format!("`{key:.64}` means nothing in a transaction's metadata. There is only `{AS_OF}`.");
            return Err(ErrorCode::ArgumentError.because(message).into());
        }
        Ok(Self {
            database_name,
            is_read_only,
            deadline: timeout.map(|timeout| Instant::now() + timeout.min(LONGEST_TIMEOUT)),
            meta: as_json(metadata),
            client: Client { wants_warnings: wants_warnings.unwrap_or(client.wants_warnings), ..client },
            as_of,
        })
    }

    /// A statement under these terms, which has what is left of their time.
    pub(super) fn request(&self, query: String, params: Map) -> Request {
        let timeout = self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        Request { query, params, as_of: self.as_of.clone(), timeout, meta: self.meta.clone() }
    }
}

/// The name by which the client calls the database, if that and its bookmarks are ours.
///
/// No bookmark is ever waited for: through any coordinator, a transaction sees all that committed before it began.
pub(super) fn database_name(terms: &Terms) -> Answered<&'static str> {
    if terms.impersonated_user.is_some() {
        return Err(ErrorCode::ArgumentError
            .because("YoreDB has no impersonation. Log in as that user.")
            .into());
    }
    if let Some(foreign) = terms.bookmarks.iter().find(|it| it.parse::<jiff::Timestamp>().is_err()) {
        return Err(Refusal::Bookmark.because(format!(
            "`{foreign:.64}` is not one of YoreDB's bookmarks, which are times. Leave it out."
        )));
    }
    let [own, alias] = DATABASE_NAMES;
    let asked = terms.database.as_deref().unwrap_or(own);
    DATABASE_NAMES.into_iter().find(|name| name.eq_ignore_ascii_case(asked)).ok_or_else(|| {
        Refusal::Database.because(format!(
            "there is no database `{asked:.64}`. A cluster holds one: name none, or call it `{own}` or `{alias}`."
        ))
    })
}

fn as_json(metadata: Map) -> Option<String> {
    let metadata = (!metadata.is_empty()).then(|| Value::from(metadata))?;
    Some(serde_json::to_string(&Json::new(&metadata, None)).expect("every value can be written as JSON"))
}

#[cfg(test)]
mod tests {
    use super::super::map;
    use super::*;

    #[test]
    fn metadata_becomes_the_commits_meta_without_what_is_meant_for_the_server() {
        let agree = |metadata| Agreed::new(Terms { metadata, ..Terms::default() }, Client::default());
        let day = Value::Date(jiff::civil::date(2026, 3, 1));
        let agreed = agree(map([("ticket", 7.into()), ("day", day), (AS_OF, "NOW".into())])).unwrap();
        let request = agreed.request(String::new(), Map::new());
        assert_eq!(request.meta.as_deref(), Some(r#"{"day":"2026-03-01","ticket":7}"#));
        assert_eq!(request.as_of, Some("NOW".into()));
        assert_eq!(agree(Map::new()).unwrap().meta, None);
        assert!(agree(map([("YoreDB.asof", "NOW".into())])).is_err());
    }
}
