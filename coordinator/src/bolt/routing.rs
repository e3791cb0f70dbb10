//! The answer to `ROUTE`: where a `neo4j://` driver should connect. Every coordinator does everything.
//!
//! A coordinator cannot see a port mapping or a load balancer in front of it, but the driver says which address
//! it was given. If that is a coordinator's own, the others' will be good too. If it is not, it is the only one
//! that is known to work, unless the operator has said where clients find each coordinator.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::join_all;
use yoredb_common::{Map, Value};
use yoredb_proto::Peer;
use yoredb_proto::wire::coordinator_client::CoordinatorClient;
use yoredb_proto::wire::{BoltAddressReply, Empty};

use super::{Front, map};
use crate::Database;

/// How long a driver goes by a table, and so how soon it finds a coordinator that has come back.
const TABLE_LIFE_SECONDS: i64 = 30;
const PEER_TIMEOUT: Duration = Duration::from_secs(1);

/// How a coordinator appears in routing tables.
#[derive(Clone, Debug)]
pub struct Listing {
    /// `HOST:PORT`.
    pub address: String,
    /// Whether the operator has said that clients reach it there. Otherwise it is only where it listens.
    pub is_advertised: bool,
}

/// What is known of one coordinator.
enum Coordinator {
    Serving {
        bolt: String,
    },
    /// It is down, is not ready, or has no Bolt.
    Absent {
        rpc: String,
    },
}

impl Front {
    pub(super) async fn routing_table(&self, database: &Database, dialled: String, name: &str) -> Map {
        let control = &database.cluster.control;
        let peers = control.coordinators().into_iter();
        let others: Vec<_> = peers.filter(|peer| peer.node != control.node()).collect();
        let mut coordinators = join_all(others.iter().map(|peer| ask(peer))).await;
        coordinators.extend(self.address().map(|bolt| Coordinator::Serving { bolt }));

        let listing = self.0.listing.get().expect("it is set before the first connection");
        let addresses: Vec<Value> =
            choose(dialled, listing, coordinators).into_iter().map(Value::from).collect();
        let addresses = Value::from(addresses);
        let servers = ["ROUTE", "READ", "WRITE"]
            .map(|role| map([("role", role.into()), ("addresses", addresses.clone())]).into());
        let table = map([
            ("ttl", TABLE_LIFE_SECONDS.into()),
            ("db", name.into()),
            ("servers", servers.to_vec().into()),
        ]);
        map([("rt", table.into())])
    }
}

async fn ask(peer: &Peer) -> Coordinator {
    // Some drivers ask for a table before each session, and must not wait for a peer that is known to be silent.
    let is_down = peer.standing().is_none() && peer.last_answer().is_some();
    let mut client = CoordinatorClient::new(peer.link());
    if !is_down
        && let Ok(BoltAddressReply { address: Some(bolt) }) =
            peer.ask(PEER_TIMEOUT, client.bolt_address(Empty {})).await
    {
        return Coordinator::Serving { bolt };
    }
    Coordinator::Absent { rpc: peer.link().address().to_string() }
}

fn choose(dialled: String, own: &Listing, coordinators: Vec<Coordinator>) -> Vec<String> {
    let (host, port) = split(&dialled);
    let is_dialled = |address: &str| split(address) == (host.clone(), port);
    // A driver goes on naming the coordinator that it began with after that one has died.
    let is_direct = is_dialled(&own.address)
        || coordinators.iter().any(|coordinator| match coordinator {
            Coordinator::Serving { bolt } => is_dialled(bolt),
            Coordinator::Absent { rpc } => split(rpc).0 == host,
        });
    let is_listed = own.is_advertised || (is_direct && coordinators.len() > 1);
    let serving = coordinators.into_iter().filter_map(|coordinator| match coordinator {
        Coordinator::Serving { bolt } => Some(bolt),
        Coordinator::Absent { .. } => None,
    });
    let mut addresses: Vec<String> = serving.filter(|_| is_listed).collect();
    addresses.sort();
    addresses.dedup();
    if addresses.is_empty() { vec![dialled] } else { addresses }
}

/// The host, with one spelling for all of loopback, and the port.
fn split(address: &str) -> (String, &str) {
    let (host, port) = address.rsplit_once(':').unwrap_or((address, "7687"));
    let is_loopback = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
    (if is_loopback { "localhost".to_owned() } else { host.to_ascii_lowercase() }, port)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the coordinator at `c2:7687` answers, while the one at `c1` is up or not.
    fn table(dialled: &str, is_advertised: bool, is_first_up: bool) -> Vec<String> {
        let serving = |bolt: &str| Coordinator::Serving { bolt: bolt.to_owned() };
        let first =
            if is_first_up { serving("c1:7687") } else { Coordinator::Absent { rpc: "c1:7400".to_owned() } };
        let own = Listing { address: "c2:7687".to_owned(), is_advertised };
        choose(dialled.to_owned(), &own, vec![first, serving("c3:7687"), serving("c2:7687")])
    }

    #[test]
    fn a_driver_is_told_only_addresses_that_it_can_reach() {
        assert_eq!(table("C1:7687", false, true), ["c1:7687", "c2:7687", "c3:7687"]);
        assert_eq!(table("c1:7687", false, false), ["c2:7687", "c3:7687"]);
        for is_first_up in [true, false] {
            assert_eq!(table("balancer:7687", false, is_first_up), ["balancer:7687"]);
            assert_eq!(table("localhost:17687", false, is_first_up), ["localhost:17687"]);
        }
        assert_eq!(table("balancer:7687", true, false), ["c2:7687", "c3:7687"]);
    }
}
