//! Addresses lead to the right keys over the right kind of connection.

use std::time::Duration;

use yoredb_common::{ClusterId, ErrorCode, Period};
use yoredb_history::{History, Options, Patience, Tls};
use yoredb_tikv_double::{Config, Double};

use crate::fixture::{CLUSTER, PATIENT, SHARD, every, time};
use crate::ticker::Ticker;

/// For calls that can only fail.
const BRIEF: Patience = Patience { call: Duration::from_millis(500), ..PATIENT };

fn open(double: &Double, rest: &str, tls: Option<Tls>, cluster: ClusterId, patience: Patience) -> History {
    let address = format!("tikv://{}{rest}", double.endpoints()).parse().unwrap();
    History::open_tikv_with(&address, tls, cluster, Options { cache_bytes: 0 }, patience).unwrap()
}

/// Each of `places` holds a history of another length, and keeps it while the regions split.
async fn assert_apart(double: &Double, places: &[(&str, ClusterId)]) {
    let tiers: Vec<_> =
        places.iter().map(|(rest, cluster)| open(double, rest, None, *cluster, PATIENT)).collect();
    for (versions, tier) in (10..).zip(&tiers) {
        assert_eq!(tier.written_through(SHARD).await.unwrap(), None);
        tier.write(Ticker(1).batch(0..versions, every(1))).await.unwrap();
    }
    double.contents().iter().step_by(4).for_each(|(key, _)| double.split_at(key));
    for (versions, tier) in (10..).zip(&tiers) {
        assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(10 * versions)));
        let found = tier.versions(SHARD, &[Ticker(1).probe(Period::ALWAYS, versions)]).await.unwrap();
        assert_eq!(found, [Ticker::versions(0..versions)]);
    }
}

#[tokio::test]
async fn clusters_share_a_tikv_under_their_own_prefixes() {
    let double = Double::start(Config::default());
    assert_apart(&double, &[("", CLUSTER), ("/r", CLUSTER), ("/a", ClusterId(2)), ("/ar", ClusterId(3))])
        .await;
}

#[tokio::test]
async fn keyspaces_are_apart_and_must_exist() {
    let double = Double::start(Config { keyspaces: vec!["one".into(), "two".into()], ..Config::default() });
    assert_apart(&double, &[("?keyspace=one", CLUSTER), ("?keyspace=two", CLUSTER)]).await;
    for rest in ["", "?keyspace=three"] {
        let error = open(&double, rest, None, CLUSTER, BRIEF).written_through(SHARD).await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::HistoryUnavailable);
    }
}

#[tokio::test]
async fn mutual_tls_needs_a_certificate_from_the_right_authority() {
    let [double, other] = [(); 2].map(|()| Double::start(Config { tls: true, ..Config::default() }));
    let [ours, theirs] = [&double, &other].map(|double| {
        let files = double.certificates().unwrap();
        Tls { ca: files.ca.clone(), cert: files.cert.clone(), key: files.key.clone() }
    });
    let tier = open(&double, "", Some(ours.clone()), CLUSTER, PATIENT);
    tier.write(Ticker(1).full_batch(0..3)).await.unwrap();
    assert_eq!(tier.written_through(SHARD).await.unwrap(), Some(time(30)));

    let unknown_client = Tls { ca: ours.ca.clone(), ..theirs.clone() };
    let unknown_server = Tls { ca: theirs.ca, ..ours.clone() };
    for tls in [None, Some(unknown_client), Some(unknown_server)] {
        let error = open(&double, "", tls, CLUSTER, BRIEF).written_through(SHARD).await.unwrap_err();
        assert_eq!(error.code(), ErrorCode::HistoryUnavailable);
    }

    let missing = Tls { key: ours.key.with_extension("gone"), ..ours };
    let address = format!("tikv://{}", double.endpoints()).parse().unwrap();
    let error = History::open_tikv(&address, Some(missing), CLUSTER, Options::default()).err().unwrap();
    assert!(error.message().contains("key.gone"), "{error}");
}
