//! The flags for Bolt, and opening its port.

use anyhow::Result;
use yoredb::node::Doors;
use yoredb_coordinator::bolt::Listing;

use super::member::reachable;
use super::process;

const OFF: &str = "off";
const USUAL_ADDRESS: &str = "127.0.0.1:7687";

#[derive(clap::Args, Default)]
pub(super) struct BoltFlags {
    /// The address for Neo4j's drivers, or `off`. Port 0 picks a free one [default: 127.0.0.1:7687 for
    /// `serve`, and off for `coordinator`]
    #[arg(long, env = "YOREDB_BOLT", value_name = "ADDR")]
    bolt: Option<String>,

    /// The address at which clients reach that port, for the routing tables of neo4j:// drivers
    #[arg(long, env = "YOREDB_BOLT_ADVERTISE", value_name = "ADDR", value_parser = dialable)]
    bolt_advertise: Option<String>,
}

/// Both ways to open it return what to add to the announcement that the server is ready.
impl BoltFlags {
    pub(super) async fn open_alone(&self, doors: &mut Doors) -> Result<String> {
        self.open(doors, USUAL_ADDRESS, None).await
    }

    /// `rpc` is where other nodes reach this one.
    pub(super) async fn open_in_cluster(&self, doors: &mut Doors, rpc: &str) -> Result<String> {
        self.open(doors, OFF, Some(host(rpc))).await
    }

    async fn open(&self, doors: &mut Doors, default: &str, known_as: Option<&str>) -> Result<String> {
        let address = self.bolt.as_deref().unwrap_or(default);
        if address.eq_ignore_ascii_case(OFF) {
            return Ok(String::new());
        }
        let listener = process::listen(address, "--bolt, or pass --bolt off").await?;
        let bound = listener.local_addr()?;
        let name = known_as.filter(|_| bound.ip().is_unspecified()).unwrap_or(host(address));
        let address = self.bolt_advertise.clone().unwrap_or_else(|| format!("{name}:{}", bound.port()));
        doors.open_bolt(listener, Listing { address, is_advertised: self.bolt_advertise.is_some() });
        Ok(format!("\nBolt is at bolt://{bound}"))
    }
}

fn dialable(text: &str) -> Result<String, &'static str> {
    reachable(text)
        .map_err(|_| "expected an address that clients can connect to, such as db1.example.com:7687")
}

fn host(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host)
}
