//! A secured cluster: its nodes know each other, and its users are the same at every coordinator.

use std::time::Duration;

use serde_json::json;
use yoredb_loadgen::client::Query;
use yoredb_loadgen::cluster::Group;

use super::certificates::Certificates;
use super::{WITH_ADMIN, add_user, log_in};
use crate::bolt::ENDLESS;
use crate::cluster::testbed::{Testbed, poll_until};
use crate::database::refusal;

fn credentials(secret: &str, trusted: &Certificates, own: &Certificates) -> Vec<String> {
    let (ca, cert, key) = (trusted.path("ca"), own.path("cert"), own.path("key"));
    ["--cluster-secret", secret, "--rpc-ca", &ca, "--rpc-cert", &cert, "--rpc-key", &key]
        .map(String::from)
        .into()
}

#[tokio::test]
async fn nodes_and_users_are_known_throughout_a_cluster() {
    let (mut bed, secret) = (Testbed::prepare(&WITH_ADMIN).await, "sixteen characters or more");
    let [ours, foreign] = [(); 2].map(|()| Certificates::new(&bed.layout.nodes[0].rpc.ip().to_string()));
    let right = credentials(secret, &ours, &ours);
    bed.layout.add_coordinator_flags(&right);
    bed.layout.add_shard_flags(&right);
    bed.start_all().await.unwrap();

    let mut admin = log_in(bed.client(0), "admin");
    add_user(&mut admin, "ann", "writer").await;
    add_user(&mut admin, "bob", "writer").await;
    let [mut ann, mut ann_elsewhere] = [1, 2].map(|node| log_in(bed.client(node), "ann"));
    let transaction = ann.begin().await.unwrap();
    ann_elsewhere.query_in(&transaction, "CREATE ()").await.unwrap();
    for mut other in
        [log_in(bed.client(1), "bob"), log_in(bed.client(2), "bob"), log_in(bed.client(0), "admin")]
    {
        refusal(other.query_in(&transaction, "CREATE ()").await, "Forbidden");
        refusal(other.commit(&transaction).await, "Forbidden");
        refusal(other.rollback(&transaction).await, "Forbidden");
    }
    ann_elsewhere.commit(&transaction).await.unwrap();
    let commits = ann.query("CALL temporal.commits(null, null) YIELD user, changes").await.unwrap();
    assert_eq!(json!(commits.rows), json!([["ann", 1]]));

    let running = tokio::spawn(async move { ann.query(ENDLESS).await });
    let listing =
        "SHOW TRANSACTIONS YIELD transactionId, currentQuery WHERE currentQuery STARTS WITH 'UNWIND'";
    poll_until("it runs", async || admin.query(listing).await.unwrap().rows.len() == 1).await;
    let id = admin.query(listing).await.unwrap().rows[0][0].clone();
    let terminate = || Query::new("TERMINATE TRANSACTION $id YIELD terminated").param("id", id.clone());
    let mut bob = log_in(bed.client(2), "bob");
    assert!(bob.query(listing).await.unwrap().rows.is_empty());
    assert_eq!(bob.query(terminate()).await.unwrap().single(), Some(&json!(false)));
    assert_eq!(admin.query(terminate()).await.unwrap().single(), Some(&json!(true)));
    refusal(running.await.unwrap(), "Terminated");

    let replica = bed.layout.members(Group::Shard(0))[0];
    bed.stop(replica).await.unwrap();
    for (flags, complaint) in [
        (credentials("another sixteen characters", &ours, &ours), "--cluster-secret"),
        (credentials(secret, &ours, &foreign), "cannot reach"),
    ] {
        bed.layout.nodes[replica].flags = flags;
        bed.start(replica).unwrap();
        poll_until("it says why", async || bed.process(replica).unwrap().stderr().contains(complaint)).await;
        assert!(bed.client(replica).get_text("/health/ready").await.is_err());
        bed.kill(replica);
    }
    bed.layout.nodes[replica].flags = right;
    bed.start(replica).unwrap();

    // A coordinator comes back with the users, whatever its flags say of them and of the number of shards.
    bed.kill(1);
    bed.layout.nodes[1].flags.drain(..WITH_ADMIN.len());
    bed.layout.shape.shards += 1;
    bed.start(1).unwrap();
    bed.layout.shape.shards -= 1;
    tokio::time::timeout(Duration::from_secs(120), bed.wait_until_ready()).await.unwrap().unwrap();
    refusal(bed.client(1).query("RETURN 1").await, "Unauthenticated");
    log_in(bed.client(1), "bob").query("CREATE ()").await.unwrap();
}
