//! The commit log says what the graph went through: its changes, or a diff, lead from one time to another.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};

use super::rows;

/// Slices without their transaction times, by their ids and starts.
#[derive(Clone, Debug, PartialEq)]
struct Copy(BTreeMap<String, Value>);

fn entry(slice: &Value) -> (String, Value) {
    let mut slice = slice.clone();
    slice["tt"].take();
    (format!("{} {}", slice["id"], slice["vt"]["from"]), slice)
}

impl Copy {
    async fn at(client: &mut Client, time: &str) -> Self {
        let query = Query::new("FOR VT ALL MATCH (x) RETURN x UNION MATCH ()-[x]->() RETURN x").as_of(time);
        Self(rows(client, query).await.iter().map(|row| entry(&row[0])).collect())
    }

    /// Applies rows that end in `op, before, after`.
    fn apply(&mut self, changes: &[Vec<Value>]) {
        let old = self.clone();
        for [op, before, after] in changes.iter().map(|row| row.last_chunk().unwrap()) {
            assert_eq!((before.is_null(), after.is_null()), (op == "create", op == "delete"));
            if !before.is_null() {
                let (key, slice) = entry(before);
                assert_eq!(old.0[&key], slice);
                self.0.remove(&key);
            }
        }
        self.0
            .extend(changes.iter().filter_map(|row| row.last().filter(|after| !after.is_null())).map(entry));
    }
}

/// `times` are those of all commits.
pub async fn check(client: &mut Client, times: &[String], rng: &mut StdRng) {
    for _ in 0..6 {
        let from = rng.random_range(0..times.len());
        let to = rng.random_range(from..times.len());
        let call = |name| format!("CALL temporal.{name}('{}', '{}')", times[from], times[to]);
        let (start, end) = (Copy::at(client, &times[from]).await, Copy::at(client, &times[to]).await);

        let (changes, mut replayed) = (rows(client, call("changes")).await, start.clone());
        let commits = Vec::from_iter(changes.chunk_by(|one, next| one[0] == next[0]));
        commits.iter().for_each(|commit| replayed.apply(commit));
        assert_eq!(replayed, end, "{}", call("changes"));
        assert!(commits.iter().map(|commit| &commit[0][0]).eq(&times[from + 1..=to]));
        assert!(rows(client, call("commits")).await.iter().map(|row| &row[0]).eq(&times[from + 1..=to]));

        let mut patched = start;
        patched.apply(&rows(client, call("diff")).await);
        assert_eq!(patched, end, "{}", call("diff"));

        let mut feed = Client::new(client.url()).unwrap().changes(Some(&times[from]), false).await.unwrap();
        for commit in commits {
            let change =
                |row: &Vec<Value>| json!({"kind": row[1], "op": row[2], "before": row[3], "after": row[4]});
            let changes = Vec::from_iter(commit.iter().map(change));
            let expected =
                json!({"commitTime": commit[0][0], "user": null, "meta": null, "changes": changes});
            assert_eq!(feed.next_commit().await.unwrap(), Some(expected));
        }
    }
}
