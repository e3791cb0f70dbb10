//! Crashes while a bank's clients are at work. The audit then holds the database to all that they were told.

use rand::RngExt;
use rand::rngs::StdRng;
use yoredb_loadgen::client::Query;

use super::{assert_upkeep_works, start_pausing, wait_for_pause};
use crate::concurrency::agreement::{Index, assert_edges_agree, assert_edges_stored};
use crate::concurrency::bank::{Bank, Clients, Findings, INDEXES, LARGEST_AMOUNT, Teller};
use crate::concurrency::statements::{metric, read_time, run, transact};
use crate::concurrency::{CONSTANT_GC, random};
use crate::database::Database;

const TELLERS: [Teller; 4] = [Teller::Brief, Teller::Brief, Teller::Brief, Teller::Careful];

/// A bank at work on a server that is going to be killed.
struct Scene {
    database: Database,
    bank: Bank,
    clients: Clients,
}

impl Scene {
    async fn pausing_at(point: &str, nth: u64, random: &mut StdRng) -> Self {
        let database = start_pausing(CONSTANT_GC, point, nth).await;
        let bank = Bank::open(&mut database.client(), 4).await;
        Self::start(database, bank, random)
    }

    fn start(database: Database, bank: Bank, random: &mut StdRng) -> Self {
        Self { clients: Clients::start(&bank, &database.server, &TELLERS, random), database, bank }
    }

    async fn run_for(&mut self, transfers: usize) {
        let enough = self.bank.acknowledged() + transfers;
        self.clients.run_until("transfers have been made", async || self.bank.acknowledged() >= enough).await;
    }

    fn keep_compacting(&mut self) {
        let mut client = self.database.client();
        self.clients.add(async move {
            loop {
                client.compact().await.unwrap();
            }
        });
    }

    async fn crash_at(mut self, point: &str) -> Aftermath {
        self.clients.run_during(wait_for_pause(&mut self.database, point)).await;
        self.crash().await
    }

    /// Kills the server, restarts it, and audits the bank.
    async fn crash(self) -> Aftermath {
        let Self { mut database, bank, clients } = self;
        database.server.kill();
        clients.stop().await;
        assert!(bank.acknowledged() > 0 && bank.looks() > 0, "there was nothing to lose");
        database.crash().await;
        bank.look(&mut database.client()).await;
        let findings = bank.audit(&mut database.client()).await;
        Aftermath { database, bank, findings }
    }
}

struct Aftermath {
    database: Database,
    bank: Bank,
    findings: Findings,
}

impl Aftermath {
    /// Writes every key that a lock might have been left on, and sees the past through a compaction.
    async fn assert_recovered(self) {
        let Self { database, bank, findings } = self;
        let mut client = database.client();
        for serial in findings.lost {
            bank.repeat(&mut client, serial).await;
        }
        let now = read_time(&run(&mut client, "RETURN 1").await);
        let edges = assert_edges_agree(&mut client, now).await;
        assert_edges_stored(&mut client, edges).await;

        bank.look(&mut client).await;
        transact(&mut client, Query::new("MATCH (n) DETACH DELETE n")).await.unwrap();
        assert_upkeep_works(&mut client).await;
        bank.audit(&mut client).await;
    }
}

/// Crashes at an arrival late enough for some transfers to have been acknowledged.
async fn crash_at(point: &str) -> Aftermath {
    let mut random = random();
    Scene::pausing_at(point, random.random_range(40..60), &mut random).await.crash_at(point).await
}

/// Crashes in the second round of checkpoints, at any of the five groups.
async fn crash_compacting_at(point: &str) -> Aftermath {
    let mut random = random();
    let mut scene = Scene::pausing_at(point, random.random_range(6..=10), &mut random).await;
    scene.run_for(10).await;
    scene.keep_compacting();
    scene.crash_at(point).await
}

#[tokio::test]
async fn at_random_moments() {
    let mut random = random();
    for shards in [1, 4] {
        let database = Database::start(shards, CONSTANT_GC).await;
        let bank = Bank::open(&mut database.client(), shards).await;
        let (mut scene, mut crashes) = (Scene::start(database, bank, &mut random), 0);
        let aftermath = loop {
            scene.keep_compacting();
            scene.run_for(random.random_range(15..40)).await;
            let aftermath = scene.crash().await;
            crashes += 1;
            if crashes == 3 {
                break aftermath;
            }
            scene = Scene::start(aftermath.database, aftermath.bank, &mut random);
        };
        aftermath.assert_recovered().await;
    }
}

#[tokio::test]
async fn after_a_commit_has_prepared() {
    let aftermath = crash_at("commit.prepared").await;
    assert!(!aftermath.findings.lost.is_empty(), "the undecided transfer was committed");
    aftermath.assert_recovered().await;
}

#[tokio::test]
async fn after_a_commit_is_decided() {
    let aftermath = crash_at("commit.decided").await;
    assert!(!aftermath.findings.committed.is_empty(), "the decided transfer was lost");
    aftermath.assert_recovered().await;
}

#[tokio::test]
async fn before_a_shard_follows_the_decision() {
    let aftermath = crash_at("commit.before_finish").await;
    assert!(metric(&mut aftermath.database.client(), "yoredb_recovered_transactions_total").await > 0);
    aftermath.assert_recovered().await;
}

#[tokio::test]
async fn with_a_migration_half_written() {
    crash_at("migration.half_written").await.assert_recovered().await;
}

#[tokio::test]
async fn before_a_migration_is_released() {
    crash_at("migration.before_release").await.assert_recovered().await;
}

#[tokio::test]
async fn with_a_checkpoint_half_written() {
    crash_compacting_at("checkpoint.half_written").await.assert_recovered().await;
}

#[tokio::test]
async fn before_a_checkpoint_purges_the_log() {
    crash_compacting_at("checkpoint.before_purge").await.assert_recovered().await;
}

#[tokio::test]
async fn before_a_filled_index_is_complete() {
    const AMOUNTS: Index = Index { name: "amounts", label: "Receipt", property: "amount" };
    let mut scene = Scene::pausing_at("index.filled", INDEXES + 1, &mut random()).await;
    scene.run_for(20).await;
    let mut client = scene.database.client();
    scene.clients.add(async move { drop(run(&mut client, AMOUNTS.create()).await) });
    let aftermath = scene.crash_at("index.filled").await;

    let mut client = aftermath.database.client();
    assert!(!AMOUNTS.exists(&mut client).await);
    run(&mut client, AMOUNTS.create()).await;
    let now = read_time(&run(&mut client, "RETURN 1").await);
    AMOUNTS.assert_agrees(&mut client, &(1..=LARGEST_AMOUNT).collect::<Vec<_>>(), now).await;
    aftermath.assert_recovered().await;
}
