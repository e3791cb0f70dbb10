//! After erasure and a compaction, what was erased is in no answer and in no file.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query};

use super::{commit, refusal, rows};
use crate::cluster::testbed::Testbed;
use crate::database::{Database, NO_GC};
use crate::tikv::{address, double};

/// Values that nothing compresses. The first five are the erased person's, and the last is another's.
struct Secrets(Vec<String>);

impl Secrets {
    /// Writes them into keys, indexes, edges and old versions, of which some have migrated and some have not.
    async fn plant(client: &mut Client) -> Self {
        let secrets = Self((0..6).map(|_| format!("{:032x}", rand::random::<u128>())).collect());
        for statement in [
            "CREATE CONSTRAINT FOR (p:Person) REQUIRE p.name IS UNIQUE",
            "CREATE INDEX FOR ()-[r:PAID]-() ON (r.note)",
            "CREATE (p:Person {name: $s[0], phone: $s[1]}), (q:Person {name: 'other', phone: $s[5]}), (q)-[:PAID {note: $s[2]}]->(p)",
            "MATCH (p:Person {name: $s[0]})<-[r]-(q) DELETE r SET p.phone = reduce(s = $s[3], n IN range(1, 12) | s + s), q.phone = 0",
            "CREATE INDEX FOR (p:Person) ON (p.phone)",
            "compact",
            "MATCH (p:Person {name: $s[0]}), (q:Person {name: 'other'}) SET p.phone = 1 CREATE (p)-[:PAID {note: $s[4]}]->(q)",
            "MATCH (p:Person {name: $s[0]}) FOR VT FROM 1 TO 2 SET p.phone = $s[1]",
        ] {
            match statement {
                "compact" => drop(client.compact().await.unwrap()),
                _ => drop(rows(client, secrets.query(statement)).await),
            }
        }
        secrets
    }

    fn query(&self, text: &str) -> Query {
        Query::new(text).param("s", self.0.clone())
    }

    /// Which of them are in `bytes`.
    fn among(&self, bytes: &[u8]) -> Vec<bool> {
        let text = String::from_utf8_lossy(bytes);
        self.0.iter().map(|secret| text.contains(&secret[..16]) || text.contains(&secret[16..])).collect()
    }

    async fn in_answers(&self, client: &mut Client) -> Vec<bool> {
        let mut answers = vec![json!(client.get_text("/v1/changes").await.unwrap())];
        for query in [
            "FOR TT ALL MATCH (x) RETURN x UNION MATCH ()<-[x]-() RETURN x",
            "FOR TT ALL UNWIND $s AS s MATCH (x:Person) WHERE x.name = s RETURN x UNION UNWIND $s AS s MATCH ()-[x:PAID {note: s}]->() RETURN x",
            "CALL temporal.diff(null, NOW)",
        ] {
            answers.push(json!(rows(client, self.query(query)).await));
        }
        self.among(Value::from(answers).to_string().as_bytes())
    }

    async fn erase(&self, client: &mut Client) {
        assert_eq!(self.in_answers(client).await, [true; 6]);
        let before = commit(client, "CREATE (:Witness)").await;
        let erase = "MATCH (p:Person {name: $s[0]}) CALL temporal.erase(id(p)) YIELD nodes, relationships RETURN id(p), nodes, relationships";
        let row = rows(client, self.query(erase)).await.remove(0);
        assert_eq!(row[1..], [1, 2]);
        assert_eq!(self.in_answers(client).await, ONLY_THE_OTHER);
        assert_eq!(
            rows(client, Query::new("MATCH (:Person)--() RETURN count(*)").as_of(&*before)).await,
            [[0]]
        );

        let logged = format!(
            "CALL temporal.changes('{before}') YIELD op, kind, before RETURN op, kind, id(before) = {} ORDER BY kind",
            row[0]
        );
        let edge = [json!("erase"), json!("relationship"), json!(false)];
        assert_eq!(
            rows(client, logged).await,
            [[json!("erase"), json!("node"), json!(true)], edge.clone(), edge]
        );
        assert_eq!(rows(client, format!("CALL temporal.revert('{before}')")).await, [[0; 6]]);
        assert_eq!(
            refusal(client, format!("CALL temporal.revert('{before}', [{}])", row[0])).await,
            "EntityNotFound"
        );
        client.compact().await.unwrap();
        assert_eq!(self.in_answers(client).await, ONLY_THE_OTHER);
    }
}

const ONLY_THE_OTHER: [bool; 6] = [false, false, false, false, false, true];

fn files(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// The records of a checkpoint, whose blocks follow a header and end with an empty one.
fn unpacked(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    loop {
        let (head, body) = rest.split_first_chunk::<12>()?;
        let [packed, length] =
            [0, 4].map(|at| u32::from_le_bytes(head[at..at + 4].try_into().unwrap()) as usize);
        if length == 0 || length > 64 << 20 {
            return Some(plain).filter(|plain| length == 0 && !plain.is_empty());
        }
        plain.extend(lz4_flex::decompress(body.get(..packed)?, length).ok()?);
        rest = &body[packed..];
    }
}

/// The bytes of all files under `dir`, whose processes have stopped, with checkpoints and history stores decoded too.
fn contents(dir: &Path) -> Vec<u8> {
    let (mut all, mut checkpoints, files) = (Vec::new(), 0, files(dir));
    for path in &files {
        let bytes = fs::read(path).unwrap();
        if path.to_string_lossy().contains("checkpoint") {
            all.extend(
                (0..bytes.len().min(512))
                    .find_map(|at| unpacked(&bytes[at..]))
                    .expect("a checkpoint decodes"),
            );
            checkpoints += 1;
        }
        // A new journal is a long run of zeros.
        all.extend(bytes.chunks(1 << 16).filter(|chunk| **chunk != [0; 1 << 16]).flatten());
    }
    let stores = Vec::from_iter(files.iter().filter(|path| path.ends_with("store/STAMP")));
    for stamp in &stores {
        let store = fjall::Database::builder(stamp.parent().unwrap()).open().unwrap();
        for name in store.list_keyspace_names() {
            for record in store.keyspace(&name, Default::default).unwrap().iter() {
                let (key, value) = record.into_inner().unwrap();
                all.extend([&key[..], &value[..]].concat());
            }
        }
    }
    assert!(checkpoints > 1 && !stores.is_empty());
    all
}

#[tokio::test]
async fn nothing_is_left_in_a_data_directory() {
    let mut database = Database::start(4, NO_GC).await;
    let secrets = Secrets::plant(&mut database.client()).await;
    database.server.stop().await.unwrap();
    assert_eq!(secrets.among(&contents(&database.data())), [true; 6]);

    database.crash().await;
    secrets.erase(&mut database.client()).await;
    database.server.kill();
    assert_eq!(secrets.among(&contents(&database.data())), ONLY_THE_OTHER);
    database.crash().await;
    assert_eq!(secrets.in_answers(&mut database.client()).await, ONLY_THE_OTHER);
}

#[tokio::test]
async fn nothing_is_left_in_tikv() {
    let double = double();
    let mut database = Database::start(2, &["--history", &address(&double), "--gc-interval", "1d"]).await;
    let in_tikv =
        || Vec::from_iter(double.contents().into_iter().flat_map(|(key, value)| [key, value].concat()));
    let secrets = Secrets::plant(&mut database.client()).await;
    database.client().migrate().await.unwrap();
    // The name gets there with the version that the erasure ends.
    assert_eq!(secrets.among(&in_tikv()), [false, true, true, true, false, true]);

    secrets.erase(&mut database.client()).await;
    database.server.kill();
    assert_eq!(secrets.among(&[in_tikv(), contents(&database.data())].concat()), ONLY_THE_OTHER);
}

#[tokio::test]
async fn nothing_is_left_on_any_replica() {
    let mut bed = Testbed::start(NO_GC).await;
    let secrets = Secrets::plant(&mut bed.client(0)).await;
    secrets.erase(&mut bed.client(1)).await;
    bed.kill_all().unwrap();
    assert_eq!(secrets.among(&contents(bed.dir.path())), ONLY_THE_OTHER);
}
