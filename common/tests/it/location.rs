//! Places for history are parsed, printed and stored.

use yoredb_common::codec::Codec;
use yoredb_common::{ErrorCode, Location};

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
