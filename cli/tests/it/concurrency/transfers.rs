//! Transfers between accounts, on different shards where there are several, audited at every commit time.

use super::arena::SHARD_COUNTS;
use super::bank::{Bank, Clients, Fate, Teller};
use super::statements::metric;
use super::{CONSTANT_GC, random};
use crate::database::Database;

#[tokio::test]
async fn transfers_are_strictly_serializable() {
    let mut random = random();
    for shards in SHARD_COUNTS {
        let database = Database::start(shards, CONSTANT_GC).await;
        let mut client = database.client();
        let bank = Bank::open(&mut client, shards).await;

        let tellers = [Teller::Brief, Teller::Careful].repeat(3);
        let mut clients = Clients::start(&bank, &database.server, &tellers, &mut random);
        let has_been_busy = async || {
            bank.acknowledged() >= 150
                && bank.looks() >= 20
                && metric(&mut client, "yoredb_conflicts_total").await > 0
                && metric(&mut client, "yoredb_migrated_versions_total").await > 0
        };
        clients.run_until("transfers have conflicted and migrated", has_been_busy).await;
        clients.stop().await;

        let kind = if shards == 1 { "one" } else { "several" };
        let commits = metric(&mut client, &format!("yoredb_commits_total{{shards=\"{kind}\"}}")).await;
        assert!(commits > bank.acknowledged() as u64, "only {commits} commits wrote to {kind} of the shards");
        bank.audit(&mut client).await;
    }
}

#[tokio::test]
async fn a_timeout_commits_nothing_and_a_hang_up_leaves_nothing_half_done() {
    let mut random = random();
    for shards in SHARD_COUNTS {
        let database = Database::start(shards, CONSTANT_GC).await;
        let mut client = database.client();
        let bank = Bank::open(&mut client, shards).await;

        let tellers = [Teller::Brief, Teller::Hurried, Teller::Rude].repeat(2);
        let mut clients = Clients::start(&bank, &database.server, &tellers, &mut random);
        let has_seen_all = async || {
            let count = |wanted| bank.count(|fate| fate == wanted);
            bank.acknowledged() >= 60 && count(Fate::Refused) >= 30 && count(Fate::Unknown) >= 30
        };
        clients.run_until("transfers have succeeded, timed out and been abandoned", has_seen_all).await;
        clients.stop().await;
        bank.audit(&mut client).await;
    }
}
