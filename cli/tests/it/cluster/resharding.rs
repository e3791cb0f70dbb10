//! Going from two shards to four to three under load, while leaders are killed before each step of a move.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use yoredb_loadgen::client::{Client, Query};
use yoredb_loadgen::cluster::{Group, Shape};

use super::load::under_load;
use super::testbed::{BRISK_GC, Testbed, poll_until};
use crate::concurrency::statements::{number, run};
use crate::database::{Database, refusal};
use crate::past::{Past, assert_same, assert_sound};
use crate::tikv::{address, double};

const HISTORY_STEPS: [&str; 2] = ["read_history", "add_history"];
const UNDECIDED_STEPS: [&str; 6] = ["begin", "align", "read_facts", "add_facts", "freeze", "decide"];
const DECIDED_STEPS: [&str; 3] = ["give_up", "take_over", "finish"];

/// Where the coordinators wait for the test.
struct Gates(PathBuf);

impl Gates {
    fn install(bed: &mut Testbed) -> Self {
        let dir = bed.dir.path().join("gates");
        let steps = HISTORY_STEPS.iter().chain(&UNDECIDED_STEPS).chain(&DECIDED_STEPS);
        fs::create_dir(&dir).unwrap();
        fs::write(dir.join("points"), steps.map(|step| format!("move.{step}\n")).collect::<String>())
            .unwrap();
        for node in bed.layout.members(Group::Control) {
            bed.layout.nodes[node].env.push(("YOREDB_GATES".into(), dir.display().to_string()));
        }
        Self(dir)
    }

    /// Kills the leader of the source, the target or the control group, by `role`, just before each of the `steps`.
    /// The gate of the next is closed before the last opens, so no move gets past them unharmed.
    async fn kill_at(&self, bed: &mut Testbed, steps: &[(&str, usize)]) {
        let reached = self.0.join("reached");
        for (place, (step, role)) in steps.iter().enumerate() {
            poll_until(&format!("a move is at {step}"), async || reached.exists()).await;
            bed.wait_until_ready().await.unwrap();
            let [source, target] = last_move(bed);
            let victim = match [source, target].get(*role) {
                Some(shard) => bed.leader(Group::Shard(*shard)).await.unwrap(),
                None => bed.leader(Group::Control).await.unwrap(),
            };
            bed.kill(victim);
            steps.get(place + 1).into_iter().for_each(|(next, _)| self.close(next));
            fs::remove_file(&reached).unwrap();
            bed.start(victim).unwrap();
        }
    }

    fn close(&self, step: &str) {
        fs::write(self.0.join(format!("move.{step}.closed")), "").unwrap();
    }
}

/// The source and the target of the move that began last.
fn last_move(bed: &Testbed) -> [u16; 2] {
    let logs: String = bed.layout.members(Group::Control).into_iter().map(|node| bed.log(node)).collect();
    let field = |line: &str, name: &str| -> u16 {
        line.split_once(name)
            .unwrap()
            .1
            .split(|it: char| !it.is_ascii_digit())
            .next()
            .unwrap()
            .parse()
            .unwrap()
    };
    let line = logs
        .lines()
        .filter(|line| line.contains("beginning a move"))
        .max_by_key(|line| field(line, "epoch="))
        .unwrap();
    [field(line, "from="), field(line, "to=")]
}

async fn slots(client: &mut Client) -> Vec<(u64, u64)> {
    client.cluster().await.unwrap().shards.iter().map(|shard| (shard.id, shard.slots)).collect()
}

async fn grow_and_shrink(flags: &[&str], steps: &[&str]) {
    let mut bed = Testbed::prepare(&[flags, BRISK_GC].concat()).await;
    let gates = Gates::install(&mut bed);
    bed.start_all().await.unwrap();
    let past = Past::write(&mut bed.client(0)).await;
    let before = past.answers(&mut bed.client(0)).await;
    // Sources and the control group lose their leaders on the way up, and targets on the way down.
    let kills = |phase: usize| {
        let roles = (0..3).filter(move |role| usize::from(*role == 1) == phase);
        roles.flat_map(|role| steps.iter().map(move |step| (*step, role))).collect::<Vec<_>>()
    };
    under_load(&mut bed, async |bed, load| {
        load.expect("HistoryUnavailable");
        bed.add_shard(2).await;
        bed.add_shard(3).await;
        for (phase, command) in
            [&["admin", "rebalance"][..], &["admin", "drain-shard", "0"]].into_iter().enumerate()
        {
            gates.close(steps[0]);
            let running = bed.command(command);
            gates.kill_at(bed, &kills(phase)).await;
            let report = running.await.unwrap().unwrap();
            assert!(
                report.starts_with(["Moved 512 slots. The 4", "Moved 256 slots, and removed"][phase]),
                "{report}"
            );
            for _ in 0..3 * phase {
                bed.see_off(bed.layout.members(Group::Shard(0))[0]).await;
            }
            bed.wait_until_ready().await.unwrap();
            load.advance("in the new shape").await;
        }
    })
    .await;
    let client = &mut bed.client(1);
    assert_eq!(slots(client).await, [(1, 342), (2, 341), (3, 341)]);
    assert_same(&past.answers(client).await, &before);
}

#[tokio::test]
async fn with_embedded_history() {
    grow_and_shrink(
        &[],
        &[&UNDECIDED_STEPS[..2], &HISTORY_STEPS, &UNDECIDED_STEPS[2..], &DECIDED_STEPS].concat(),
    )
    .await;
}

#[tokio::test]
async fn with_history_in_tikv() {
    let double = double();
    grow_and_shrink(&["--history", &address(&double)], &[&UNDECIDED_STEPS[..], &DECIDED_STEPS].concat())
        .await;
}

async fn reshard(bed: &mut Testbed, leaving: Option<u16>) {
    let client = &mut bed.client(0);
    let begun = client.reshard(leaving, None).await.unwrap();
    poll_until("the slots have moved", async || begun.is_done_in(&client.cluster().await.unwrap())).await;
    if let Some(shard) = leaving {
        bed.see_off(bed.layout.members(Group::Shard(shard))[0]).await;
    }
}

#[tokio::test]
async fn transactions_and_streams_outlast_moves_and_a_number_can_be_used_again() {
    const COUNT: i64 = 20_000;
    let mut bed = Testbed::shaped(Shape::replicated(2, 1), &[]).await;
    bed.start_all().await.unwrap();
    let (client, reader) = (&mut bed.client(0), &mut bed.client(0));
    let past = Past::write(client).await;
    run(
        client,
        Query::new("UNWIND range(1, $n) AS n CREATE (:N {n: n, text: $text})")
            .param("n", COUNT)
            .param("text", "x".repeat(500)),
    )
    .await;
    let before = past.answers(client).await;
    let txn = client.begin().await.unwrap();
    client.query_in(&txn, "MATCH (n:N) WHERE n.n <= 100 SET n.seen = true").await.unwrap();
    let mut rows = reader.query_stream("MATCH (n:N) RETURN n.n, n.text").await.unwrap();
    let mut seen = rows.next_row().await.unwrap().into_iter().collect::<Vec<_>>();

    reshard(&mut bed, Some(1)).await;
    bed.add_shard(1).await;
    bed.add_shard(2).await;
    reshard(&mut bed, None).await;

    seen.extend(rows.finish().await.unwrap().rows);
    let mut seen: Vec<i64> = seen.iter().filter_map(|row| row[0].as_i64()).collect();
    seen.sort_unstable();
    assert!(seen.into_iter().eq(1..=COUNT));
    let sum = client.query_in(&txn, "MATCH (n:N) RETURN sum(n.n), count(n.seen)").await.unwrap();
    assert_eq!(sum.rows, [[COUNT * (COUNT + 1) / 2, 100]]);
    client.commit(&txn).await.unwrap();
    assert_eq!(number(client, "MATCH (n:N) RETURN count(n.seen)").await, 100);

    client.compact().await.unwrap();
    bed.kill_all().unwrap();
    bed.start_all().await.unwrap();
    assert_same(&past.answers(client).await, &before);
    // The log of shard 1's first life goes from its heir to its second life, and from there into TiKV.
    reshard(&mut bed, Some(2)).await;
    reshard(&mut bed, Some(0)).await;
    assert_same(&past.answers(client).await, &before);
    let double = double();
    client.set("history", &address(&double)).await.unwrap();
    client.compact().await.unwrap();
    assert_same(&past.answers(client).await, &before);
    assert_sound(client).await;
    assert!(refusal(client.reshard(Some(1), None).await, "ArgumentError").contains("only shard"));
    refusal(client.reshard(Some(0), None).await, "NotFound");
}

#[tokio::test]
async fn history_that_has_moved_away_is_deleted_and_a_move_is_throttled() {
    let mut bed = Testbed::shaped(Shape::replicated(1, 1), &[]).await;
    bed.start_all().await.unwrap();
    let client = &mut bed.client(0);
    let notes: Vec<String> =
        (0..400).map(|_| (0..2000).map(|_| rand::random_range('a'..='z')).collect()).collect();
    run(client, Query::new("UNWIND $notes AS note CREATE (:Note {text: note})").param("notes", notes)).await;
    run(client, "MATCH (n:Note) DELETE n").await;
    let whole = client.compact().await.unwrap().history_bytes;

    bed.add_shard(1).await;
    client.reshard(Some(0), Some(1000)).await.unwrap();
    assert!(
        refusal(client.reshard(Some(1), None).await, "ArgumentError").contains("shard 0 is being drained")
    );
    assert!(refusal(client.compact().await, "Unavailable").contains("slots are being moved"));
    let started = std::time::Instant::now();
    bed.command(&["admin", "rebalance", "--rate", "100kB"]).await.unwrap().unwrap();
    assert!(started.elapsed() > Duration::from_secs(3), "some 400 kB took {:?}", started.elapsed());
    let halves = client.compact().await.unwrap().history_bytes;
    assert!(halves < whole * 5 / 4, "{whole} bytes have become {halves}");
    assert_eq!(number(client, "MATCH (n:Note) FOR TT ALL RETURN sum(size(n.text))").await, 400 * 2000);
    assert_eq!(
        bed.command(&["admin", "rebalance"]).await.unwrap().unwrap(),
        "The shards are even already.\n"
    );
}

#[tokio::test]
async fn a_single_process_says_how_to_get_other_shards() {
    let database = Database::start(2, &[]).await;
    assert!(
        refusal(database.client().reshard(None, None).await, "ArgumentError").contains("Restore a backup")
    );
}
