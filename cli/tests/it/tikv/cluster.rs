//! `bank` and `append` on a cluster of processes, while TiKV's regions split and move all the time.

use rand::RngExt;
use yoredb_loadgen::cluster::Group;
use yoredb_tikv_double::Health;

use super::{Rounds, address, backlog, double};
use crate::cluster::load::{Load, under_load};
use crate::cluster::testbed::{BRISK_GC, Testbed, poll_until};
use crate::concurrency::random;

const MIGRATED: &str = "yoredb_migrated_versions_total";
const REQUESTS_BETWEEN_MISHAPS: u64 = 25;

async fn migration_goes_on(bed: &Testbed, load: &Load, when: &str) {
    let before = bed.total(MIGRATED).await;
    load.advance(when).await;
    poll_until(&format!("migration goes on {when}"), async || bed.total(MIGRATED).await > before).await;
}

/// Has a replica that will stop at `point` take the lead, and kills it there.
async fn kill_migrating(bed: &mut Testbed, load: &Load, shard: u16, point: &str) {
    let leader = bed.leader(Group::Shard(shard)).await.unwrap();
    let victim = bed.fellows(leader)[0];
    bed.kill(victim);
    bed.layout.nodes[victim].env.push(("YOREDB_PAUSE_AT".into(), point.into()));
    bed.start(victim).unwrap();
    bed.layout.nodes[victim].env.pop();
    let has_paused = |bed: &Testbed| bed.processes().any(|process| process.stdout().contains("paused at"));
    let takes_over = async || {
        if !has_paused(bed) {
            let leader = bed.leader(Group::Shard(shard)).await.unwrap();
            if leader != victim {
                bed.wait_until_ready().await.unwrap();
                bed.stop(leader).await.unwrap();
                bed.start(leader).unwrap();
            }
        }
        has_paused(bed)
    };
    poll_until(&format!("a leader is at {point}"), takes_over).await;
    bed.kill(victim);
    migration_goes_on(bed, load, &format!("after a kill at {point}")).await;
    bed.start_all().await.unwrap();
}

#[tokio::test]
async fn nothing_is_lost_when_tikv_fails_and_leaders_die_migrating() {
    let double = double();
    let _mishaps = double.disturb(random().random(), REQUESTS_BETWEEN_MISHAPS);
    let mut bed = Testbed::prepare(&[&["--history", &address(&double)], BRISK_GC].concat()).await;
    bed.layout.add_shard_flags(&["--history-cache", "64KiB"]);
    bed.start_all().await.unwrap();
    let faults = async |bed: &mut Testbed, load: &Load| {
        load.expect("HistoryUnavailable");
        migration_goes_on(bed, load, "at first").await;
        for health in [Health::Down, Health::Silent] {
            double.set_health(health);
            load.advance(&format!("while TiKV is {health:?}")).await;
            let refused = async || {
                bed.client(0).migrate().await.is_err_and(|it| it.code() == Some("HistoryUnavailable"))
            };
            poll_until("migration is refused", refused).await;
            double.set_health(Health::Up);
            migration_goes_on(bed, load, "once TiKV is back").await;
        }
        kill_migrating(bed, load, 0, "migration.half_written").await;
        kill_migrating(bed, load, 1, "migration.before_release").await;
    };
    under_load(&mut bed, faults).await;
    poll_until("the backlog has drained", async || backlog(&mut bed.client(0)).await == 0).await;
    assert_eq!(bed.client(0).cluster().await.unwrap().history.backend, "tikv");
    assert!(bed.total("yoredb_history_records_read_total").await > 0);
}

#[tokio::test]
async fn a_cluster_moves_its_history_and_a_wiped_replica_then_needs_none_of_it() {
    let (double, mut bed, mut rounds) = (double(), Testbed::start(BRISK_GC).await, Rounds::default());
    let mut client = bed.client(0);
    rounds.add(&mut client, 5).await;
    client.migrate().await.unwrap();
    let moving = async |bed: &mut Testbed, load: &Load| {
        load.expect("HistoryUnavailable");
        let leader = bed.leader(Group::Shard(0)).await.unwrap();
        let history = address(&double);
        let killing = async {
            poll_until("the copy has begun", async || double.stored_bytes() > 0).await;
            bed.kill(leader);
        };
        let (moved, ()) = tokio::join!(client.set("history", &history), killing);
        assert_eq!(moved.unwrap()["history"], history);
        bed.start_all().await.unwrap();
    };
    under_load(&mut bed, moving).await;
    poll_until("all is compacted", async || client.compact().await.is_ok()).await;

    // Without the leader that has sent it the snapshot, the new replica serves half the reads.
    let leader = bed.leader(Group::Shard(1)).await.unwrap();
    let wiped = bed.fellows(leader)[0];
    bed.wipe(wiped).unwrap();
    bed.start_all().await.unwrap();
    bed.kill(leader);
    let has_read_tikv = async || {
        rounds.check_all(&mut client).await;
        bed.client(wiped).metric("yoredb_history_records_read_total").await.unwrap() > Some(0.0)
    };
    poll_until("the new replica has served the past", has_read_tikv).await;
    assert_eq!(client.cluster().await.unwrap().history.backend, "tikv");
}
