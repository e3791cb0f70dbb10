//! Stopping a node with SIGTERM fails no request that is made through a live coordinator.

use rustix::process::Signal;
use yoredb_loadgen::cluster::Group;
use yoredb_loadgen::failover;

use super::load::under_load;
use super::testbed::{BRISK_GC, Testbed};
use crate::concurrency::statements::number;
use crate::concurrency::wait_until;

#[tokio::test]
async fn a_rolling_restart_fails_no_request() {
    under_load(&mut Testbed::start(BRISK_GC).await, async |bed, _| {
        let report = failover::measure(bed, 4, 1).await.unwrap();
        println!("{report}");
        assert!(report.rolling_restart.made > 0 && report.acknowledged_writes > 0);
        assert_eq!(report.rolling_restart.failed, 0);
    })
    .await;
}

#[tokio::test]
async fn a_coordinator_that_is_stopping_sees_its_transactions_through() {
    let mut bed = Testbed::start(BRISK_GC).await;
    let leader = bed.leader(Group::Control).await.unwrap();
    let (stopping, other) = (&mut bed.client(leader), &mut bed.client(bed.fellows(leader)[0]));
    let (own, foreign) = (stopping.begin().await.unwrap(), other.begin().await.unwrap());

    bed.process(leader).unwrap().signal(Signal::TERM).unwrap();
    let refuses_new_ones = async || {
        // One that idles is not waited for.
        other.query_in(&own, "RETURN 1").await.unwrap();
        match stopping.begin().await {
            Ok(new) => stopping.rollback(&new).await.map(|()| false).unwrap(),
            Err(error) => error.code() == Some("Unavailable") && error.to_string().contains("stopping"),
        }
    };
    wait_until("it is draining", refuses_new_ones).await;
    assert_eq!(stopping.get_text("/health/ready").await.unwrap_err().code(), Some("Unavailable"));

    stopping.query_in(&own, "CREATE (:Step)").await.unwrap();
    stopping.query_in(&foreign, "CREATE (:Step)").await.unwrap();
    other.query_in(&own, "CREATE (:Step)").await.unwrap();
    stopping.commit(&foreign).await.unwrap();
    other.commit(&own).await.unwrap();
    assert!(bed.process(leader).unwrap().wait_for_exit().await.unwrap().success());
    assert_eq!(number(other, "MATCH (s:Step) RETURN count(s)").await, 3);
}
