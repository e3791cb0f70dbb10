//! The Bolt front, for Neo4j's drivers.
//!
//! | module | its job |
//! |---|---|
//! | `socket` | the handshake, reading ahead of the request in hand, and writing answers together |
//! | `session` | one connection's state: which request is due, failure, `RESET`, and expiry |
//! | `work`, `terms` | its transaction and its open results; what the client asked of them |
//! | `stream`, `summary` | one statement, which runs no faster than its records are pulled; what follows them |
//! | `routing` | the addresses that a `neo4j://` driver is told |
//! | `failure` | errors under Neo4j's codes, by which drivers decide what to retry |
//!
//! The bytes themselves belong to `yoredb-bolt`.

mod failure;
mod routing;
mod session;
mod socket;
mod stream;
mod summary;
mod terms;
mod work;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use yoredb_common::{ErrorCode, Map, Result, Value};

pub use self::routing::Listing;
use crate::{Database, Gate};

/// The pause after a connection could not be accepted, as when there are no file descriptors left.
const ACCEPT_BACKOFF: Duration = Duration::from_secs(1);

/// A process's Bolt side. It turns clients away until it is given a database.
#[derive(Clone, Default)]
pub struct Front(Arc<Shared>);

#[derive(Default)]
struct Shared {
    database: OnceLock<Arc<Database>>,
    /// Set once it listens.
    listing: OnceLock<Listing>,
    is_stopping: watch::Sender<bool>,
}

impl Front {
    /// Serves `database` from now on.
    pub fn open(&self, database: &Arc<Database>) {
        self.0.database.get_or_init(|| database.clone());
    }

    /// Takes no more connections, and closes each one as soon as it has no work in hand.
    pub fn stop(&self) {
        self.0.is_stopping.send_replace(true);
    }

    /// Answers until it has been stopped and the last connection has closed. Dropping the future closes them all.
    pub async fn serve(self, listener: TcpListener, listing: Listing, gate: Arc<Gate>) {
        self.0.listing.get_or_init(|| listing);
        let (mut connections, mut serial, turnstile) = (JoinSet::new(), 0, gate.turnstile("bolt"));
        loop {
            tokio::select! {
                biased;
                () = self.stopping() => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((socket, _)) => {
                        serial += 1;
                        if let Some(pass) = turnstile.admit() {
                            connections.spawn(session::converse(self.clone(), gate.clone(), pass, socket, serial));
                        }
                    }
                    Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        tracing::warn!(%error, "a Bolt connection could not be accepted");
                        tokio::time::sleep(ACCEPT_BACKOFF).await;
                    }
                },
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }

    /// Where drivers should be sent to reach this coordinator, unless it cannot serve them now.
    pub(crate) fn address(&self) -> Option<String> {
        let is_ready = self.database().is_ok_and(|database| database.cluster.check_ready().is_ok());
        let listing = self.0.listing.get().filter(|_| is_ready && !*self.0.is_stopping.borrow());
        listing.map(|listing| listing.address.clone())
    }

    fn database(&self) -> Result<&Arc<Database>> {
        self.0.database.get().ok_or_else(|| {
            ErrorCode::Unavailable.because("this node is starting, and waits for the rest of its cluster")
        })
    }

    async fn stopping(&self) {
        let _ = self.0.is_stopping.subscribe().wait_for(|is_stopping| *is_stopping).await;
    }
}

fn map<const N: usize>(entries: [(&str, Value); N]) -> Map {
    entries.into_iter().map(|(key, value)| (key.into(), value)).collect()
}
