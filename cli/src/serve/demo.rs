//! The demo: a small fraud that only the past can show.
//!
//! Three accounts each use a phone. One morning a phone is in Lisbon, a minute later it is in Singapore,
//! and its account buys a watch there. Then it is back in Lisbon, so the present looks innocent. Another
//! phone also changes its city, but takes a day over it.

use std::sync::Arc;

use yoredb_common::Timestamp;
use yoredb_coordinator::Database;

use super::process::plain;

const SCHEMA: [&str; 2] = [
    "CREATE CONSTRAINT account_no IF NOT EXISTS FOR (a:Account) REQUIRE a.no IS UNIQUE",
    "CREATE CONSTRAINT phone_no IF NOT EXISTS FOR (p:Phone) REQUIRE p.no IS UNIQUE",
];

/// Each commit, and its time. No import is likely to end on one of these microseconds, so the latest
/// backfilled time tells how far an earlier run got.
const STORY: [(&str, &str); 9] = [
    (
        "2026-03-01T08:00:00.000417Z",
        "UNWIND [[1001, 7, 'Lisbon'], [1002, 8, 'Oslo'], [1003, 9, 'Singapore']] AS row
         CREATE (:Account {no: row[0]})-[:USES]->(:Phone {no: row[1], city: row[2]})",
    ),
    (
        "2026-03-01T08:05:00.000417Z",
        "UNWIND [['Tram Stop Bakery', 'Lisbon'], ['Fjord Outfitters', 'Bergen'], ['Harbour Watches', 'Singapore']] AS row
         CREATE (:Shop {name: row[0], city: row[1]})",
    ),
    (
        "2026-03-02T08:40:00.000417Z",
        "MATCH (a:Account {no: 1001}), (s:Shop {city: 'Lisbon'}) CREATE (a)-[:BOUGHT {item: 'breakfast', euros: 6}]->(s)",
    ),
    ("2026-03-02T16:20:00.000417Z", "MATCH (p:Phone {no: 8}) SET p.city = 'Bergen'"),
    ("2026-03-03T09:30:00.000417Z", "MATCH (p:Phone {no: 7}) SET p.city = 'Singapore'"),
    (
        "2026-03-03T09:30:40.000417Z",
        "MATCH (a:Account {no: 1001}), (s:Shop {city: 'Singapore'}) CREATE (a)-[:BOUGHT {item: 'watch', euros: 8400}]->(s)",
    ),
    ("2026-03-03T09:34:00.000417Z", "MATCH (p:Phone {no: 7}) SET p.city = 'Lisbon'"),
    (
        "2026-03-03T11:10:00.000417Z",
        "MATCH (a:Account {no: 1002}), (s:Shop {city: 'Bergen'}) CREATE (a)-[:BOUGHT {item: 'raincoat', euros: 140}]->(s)",
    ),
    (
        "2026-03-03T12:45:00.000417Z",
        "MATCH (a:Account {no: 1003}), (s:Shop {city: 'Singapore'}) CREATE (a)-[:BOUGHT {item: 'strap', euros: 35}]->(s)",
    ),
];

/// Purchases whose account's phone was in another city one minute earlier. It has no quotes, so that it
/// fits inside those of JSON and the shell.
const FRAUD_CHECK: &str = "MATCH (a:Account)-[b:BOUGHT]->() FOR TT AS OF NOW \
    MATCH (a)-[:USES]->(p) FOR TT AS OF tt(b).from \
    MATCH (a)-[:USES]->(q) FOR TT AS OF tt(b).from - duration({minutes: 1}) WHERE q.city <> p.city \
    RETURN a.no AS account, b.item AS item, b.euros AS euros, p.city AS phoneThen, q.city AS aMinuteEarlier";

/// Commits what is missing of the story, unless the database holds other data. Returns what to print.
pub(super) async fn prepare(database: &Arc<Database>, url: &str) -> anyhow::Result<String> {
    let mut story = Vec::new();
    for (time, query) in STORY {
        story.push((Timestamp::from_instant(time.parse()?), query));
    }
    let is_ours =
        |through: &Timestamp| *through == Timestamp::MIN || story.iter().any(|(time, _)| time == through);
    let introduction = match database.backfilled().filter(is_ours) {
        None => {
            "This database holds data of yours, so it was left as it is. If that is on top of the demo, try:"
        }
        Some(through) => {
            for command in SCHEMA.iter().filter(|_| through == Timestamp::MIN) {
                database.backfill_statement(through, command).await.map_err(plain)?;
            }
            for (time, query) in story.iter().filter(|(time, _)| *time > through) {
                database.backfill_statement(*time, query).await.map_err(plain)?;
            }
            "Every phone is where it should be today. Ask where each was when its account bought something:"
        }
    };
    Ok(format!(
        "\n\n{introduction}\n\ncurl {url}/v1/query -H 'Content-Type: application/json' -d '{{\"query\": \"{FRAUD_CHECK}\"}}'\n"
    ))
}
