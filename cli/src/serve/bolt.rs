//! The flags for Bolt, and opening its port.

use anyhow::Result;
use tokio::net::TcpListener;
use yoredb::node::Doors;
use yoredb_coordinator::bolt::Listing;

use super::member::reachable;
use super::process;

const OFF: &str = "off";
const USUAL_ADDRESS: &str = "127.0.0.1:7687";

#[derive(clap::Args)]
pub(super) struct BoltFlags {
    /// The address for Neo4j's drivers, or `off`. Port 0 picks a free one [default: 127.0.0.1:7687 for
    /// `serve`, and off for `coordinator`]
    #[arg(long, env = "YOREDB_BOLT", value_name = "ADDR")]
    bolt: Option<String>,

    /// The address at which clients reach that port, for the routing tables of neo4j:// drivers
    #[arg(long, env = "YOREDB_BOLT_ADVERTISE", value_name = "ADDR", value_parser = dialable)]
    bolt_advertise: Option<String>,
}

/// A port that has been taken, and is not served yet.
pub(super) struct BoltPort {
    pub(super) listener: TcpListener,
    listing: Listing,
}

impl BoltFlags {
    /// `rpc` is where other nodes reach this one, if there are any.
    pub(super) async fn listen(&self, rpc: Option<&str>) -> Result<Option<BoltPort>> {
        let address = self.bolt.as_deref().unwrap_or(if rpc.is_some() { OFF } else { USUAL_ADDRESS });
        if address.eq_ignore_ascii_case(OFF) {
            return Ok(None);
        }
        let listener = process::listen(address, "--bolt, or pass --bolt off").await?;
        let bound = listener.local_addr()?;
        let name = host(rpc.filter(|_| bound.ip().is_unspecified()).unwrap_or(address));
        let address = self.bolt_advertise.clone().unwrap_or_else(|| format!("{name}:{}", bound.port()));
        Ok(Some(BoltPort {
            listener,
            listing: Listing { address, is_advertised: self.bolt_advertise.is_some() },
        }))
    }
}

impl BoltPort {
    /// Returns what to add to the announcement that the server is ready.
    pub(super) fn open(self, doors: &mut Doors) -> Result<String> {
        let scheme = if doors.front.gate.tls.is_some() { "bolt+s" } else { "bolt" };
        let announcement = format!("\nBolt is at {scheme}://{}", self.listener.local_addr()?);
        doors.open_bolt(self.listener, self.listing);
        Ok(announcement)
    }
}

fn dialable(text: &str) -> Result<String, &'static str> {
    reachable(text)
        .map_err(|_| "expected an address that clients can connect to, such as db1.example.com:7687")
}

fn host(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host)
}
