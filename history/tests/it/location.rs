//! Addresses are parsed, printed and stored, and lead to the right keys over the right kind of connection.

use std::time::Duration;

use yoredb_common::codec::Codec;
use yoredb_common::{ClusterId, ErrorCode, Period};
use yoredb_history::{History, Location, Options, Patience, Tls};
use yoredb_tikv_double::{Config, Double};

use crate::fixture::{CLUSTER, PATIENT, SHARD, every, time};
use crate::ticker::Ticker;

/// For calls that can only fail.
const BRIEF: Patience = Patience { call: Duration::from_millis(500), ..PATIENT };

#[test]
fn a_location_prints_and_is_stored_as_it_was_written() {
    for text in [
        "embedded",
        "tikv://pd:2379",
        "tikv://pd-0.pd:2379,192.0.2.1:2379,[::1]:1/prod_1.a",
        "tikv://pd:2379?keyspace=DEFAULT",
        "tikv://pd:2379/a?keyspace=b",
    ] {
        let location: Location = text.parse().unwrap();
        assert_eq!(location.to_string(), text);
        assert_eq!(Location::from_bytes(&location.to_bytes()).unwrap(), location);
    }
    assert_eq!("tikv://pd:1/".parse::<Location>(), "tikv://pd:1".parse());
    assert_eq!(Location::Embedded.to_bytes(), b"\x08embedded");
    assert_eq!(Location::from_bytes(b"\x03pd:").unwrap_err().code(), ErrorCode::DataCorrupt);
}

#[test]
fn a_bad_location_is_refused_with_its_fault() {
    for (text, fault) in [
        ("", "no place for history"),
        ("pd:2379", "no place for history"),
        ("tikv://", "endpoint is missing"),
        ("tikv://pd:1,", "endpoint is missing"),
        ("tikv://pd", "`pd` is not a host and a port"),
        ("tikv://pd:0", "not a host and a port"),
        ("tikv://pd:+1", "not a host and a port"),
        ("tikv://pd:70000", "not a host and a port"),
        ("tikv://ada@pd:1", "not a host and a port"),
        ("tikv://pd:1,pd:1", "listed twice"),
        ("tikv://pd:1/a/b", "a prefix has at most"),
        (&format!("tikv://pd:1/{}", "x".repeat(65)), "a prefix has at most"),
        ("tikv://pd:1?keyspace=", "keyspace is empty"),
        ("tikv://pd:1?keyspace=a&b=c", "a keyspace has at most"),
        ("tikv://pd:1?tls=on", "`tls=on` is not an option"),
    ] {
        let error = text.parse::<Location>().unwrap_err();
        assert_eq!(error.code(), ErrorCode::BadRequest);
        assert!(error.message().contains(fault) && error.message().contains("HOST:PORT"), "{error}");
    }
}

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
