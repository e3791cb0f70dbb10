//! Starting the servers, and what a test can do to them. Nothing here waits, so all of it may be called
//! inside another runtime.

use std::sync::Arc;
use std::time::Duration;
use std::{io, mem, net};

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::runtime::{self, Handle, Runtime};
use tokio::sync::watch;
use tonic::transport::Server;
use tonic::transport::server::Router;

use crate::cluster::{Cluster, Node};
use crate::pd::Member;
use crate::protocol::keyspacepb::keyspace_server::KeyspaceServer;
use crate::protocol::pdpb::pd_server::PdServer;
use crate::protocol::tikvpb::tikv_server::TikvServer;
use crate::store::Store;
use crate::{Certificates, Disturbance, Fault, Health, NODES, Traffic, port};

#[derive(Clone, Debug, Default)]
pub struct Config {
    /// Whether every connection needs mutual TLS.
    pub tls: bool,
    /// With any keyspace the cluster speaks API V2, and refuses clients that name none.
    pub keyspaces: Vec<String>,
}

/// A running cluster, at first empty and of one region. It stops when it is dropped.
pub struct Double {
    cluster: Arc<Mutex<Cluster>>,
    certificates: Option<Certificates>,
    handle: Handle,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Double {
    /// # Panics
    /// If the machine has no threads, ports or temporary files to spare.
    pub fn start(config: Config) -> Self {
        Self::try_start(config).expect("the stand-in for TiKV starts")
    }

    fn try_start(config: Config) -> Result<Self, Box<dyn std::error::Error>> {
        let runtime = runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let certificates = config.tls.then(Certificates::generate).transpose()?;
        let cluster = Arc::new(Mutex::new(Cluster::new(Vec::new(), Vec::new(), config.keyspaces)));
        let double = Self { cluster, certificates, handle: runtime.handle().clone(), runtime: Some(runtime) };

        let mut server = Server::builder().max_concurrent_streams(1024);
        if let Some(certificates) = &double.certificates {
            server = server.tls_config(certificates.server.clone())?;
        }
        let scheme = if config.tls { "https" } else { "http" };
        for number in 0..NODES {
            let member = Member { number, scheme, cluster: double.cluster.clone() };
            let pd =
                server.add_service(PdServer::new(member.clone())).add_service(KeyspaceServer::new(member));
            let store = TikvServer::new(Store { number, cluster: double.cluster.clone() });
            let store = server.add_service(store.max_decoding_message_size(usize::MAX));
            let (member, store) = (double.listen(pd)?, double.listen(store)?);
            let mut cluster = double.cluster.lock();
            cluster.members.push(member);
            cluster.stores.push(store);
        }
        Ok(double)
    }

    fn listen(&self, router: Router) -> io::Result<Node> {
        let _inside = self.handle.enter();
        let listener = net::TcpListener::bind((net::Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let node = Node { address: listener.local_addr()?, health: watch::Sender::new(Health::Up) };
        let incoming = port::incoming(TcpListener::from_std(listener)?, node.health.subscribe());
        self.handle.spawn(router.serve_with_incoming(incoming));
        Ok(node)
    }

    /// The PD members, as `HOST:PORT,HOST:PORT,HOST:PORT`.
    pub fn endpoints(&self) -> String {
        let cluster = self.cluster.lock();
        cluster.members.iter().map(|member| member.address.to_string()).collect::<Vec<_>>().join(",")
    }

    /// What clients need, if the cluster uses TLS.
    pub fn certificates(&self) -> Option<&Certificates> {
        self.certificates.as_ref()
    }

    /// Sets the health of every node.
    pub fn set_health(&self, health: Health) {
        self.cluster.lock().set_all(health);
    }

    /// A store that is not up loses its regions to the others.
    pub fn set_store_health(&self, store: usize, health: Health) {
        self.cluster.lock().set_store(store, health);
    }

    /// A member that is not up loses the lead to another.
    pub fn set_pd_health(&self, member: usize, health: Health) {
        self.cluster.lock().set_member(member, health);
    }

    pub fn move_pd_leader(&self) {
        self.cluster.lock().move_pd_leader();
    }

    /// Starts a region at `key`. Another store leads the keys in front of it.
    pub fn split_at(&self, key: &[u8]) {
        self.cluster.lock().split(key);
    }

    /// The store that leads the region of `key`.
    pub fn leader_of(&self, key: &[u8]) -> usize {
        let cluster = self.cluster.lock();
        let region = cluster.regions.all.iter().find(|region| region.contains(key));
        region.expect("the regions cover all keys").leader
    }

    /// Queues faults, one for each of the next requests to any store.
    pub fn inject(&self, faults: impl IntoIterator<Item = Fault>) {
        self.cluster.lock().faults.extend(faults);
    }

    /// Makes PD know no region for the next `lookups` keys, as a leader that has just been elected may not.
    pub fn fail_lookups(&self, lookups: usize) {
        self.cluster.lock().failing_lookups = lookups;
    }

    /// Until the result is dropped, causes one mishap every `spacing` requests: a [`Fault`], a split, a
    /// merge, a new leader of a region or of PD, or the death or return of one store.
    pub fn disturb(&self, seed: u64, spacing: u64) -> Disturbance {
        Disturbance::start(&self.handle, self.cluster.clone(), seed, spacing)
    }

    /// Makes every store wait so long before it serves a request.
    pub fn set_latency(&self, latency: Duration) {
        self.cluster.lock().latencies = [latency; NODES];
    }

    pub fn set_store_latency(&self, store: usize, latency: Duration) {
        self.cluster.lock().latencies[store] = latency;
    }

    /// Holds requests until none has arrived for `quiet`, so that those sent together are one of
    /// [`Traffic::waves`] on a slow machine too. Zero turns it off.
    pub fn gather(&self, quiet: Duration) {
        self.cluster.lock().quiet = quiet;
    }

    /// Deletes every key, and leaves regions and connections as they are.
    pub fn wipe(&self) {
        self.cluster.lock().data.clear();
    }

    /// Puts a new and empty cluster, with another id, on the same ports.
    pub fn replace(&self) {
        let mut cluster = self.cluster.lock();
        cluster.id += 1;
        cluster.data.clear();
        cluster.regions.start_over();
        cluster.set_all(Health::Up);
    }

    /// Every key and its value, in order.
    pub fn contents(&self) -> Vec<(Vec<u8>, Vec<u8>)> {
        self.cluster.lock().data.clone().into_iter().collect()
    }

    /// Replaces every key and value, as restoring a backup does.
    pub fn restore(&self, contents: Vec<(Vec<u8>, Vec<u8>)>) {
        self.cluster.lock().data = contents.into_iter().collect();
    }

    /// The bytes of all keys and values.
    pub fn stored_bytes(&self) -> u64 {
        self.cluster.lock().data.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    /// The counts since the last [`Self::take_traffic`].
    pub fn traffic(&self) -> Traffic {
        self.cluster.lock().traffic
    }

    /// Returns the counts, and starts them again.
    pub fn take_traffic(&self) -> Traffic {
        mem::take(&mut self.cluster.lock().traffic)
    }
}

impl Drop for Double {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
