//! `SHOW TRANSACTIONS` and `TERMINATE TRANSACTION`, across all coordinators. Only an admin reaches other users'.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use yoredb_common::{NodeId, Result, Timestamp};
use yoredb_cypher::{Oversight, Termination, Underway};
use yoredb_proto::Peer;
use yoredb_proto::wire::coordinator_client::CoordinatorClient;
use yoredb_proto::wire::{self, MESSAGE_BYTES, Overseer, TerminateReply, TerminateRequest, Transactions};

use crate::access::Caller;
use crate::admin::IN_PROCESS;
use crate::cluster::Cluster;
use crate::control::Role;
use crate::transaction::Transaction;

const PEER_TIMEOUT: Duration = Duration::from_secs(2);

/// This coordinator's own part.
impl Cluster {
    pub(crate) fn list_transactions(&self, overseer: &Overseer) -> Transactions {
        let (node, now) = (self.control.node(), self.control.wall_clock());
        let underway = self.activities.of(overseer.user.as_deref()).map(|activity| {
            let ((status, query), elapsed) = (activity.describe(), activity.started.elapsed());
            wire::Underway {
                id: format!("{node}-{:x}", activity.serial),
                user: activity.caller.name().map(str::to_owned),
                status: status.to_owned(),
                started: now.minus(elapsed).micros(),
                elapsed_ms: elapsed.as_millis() as i64,
                query,
            }
        });
        Transactions { underway: underway.collect() }
    }

    pub(crate) fn terminate(
        &self,
        TerminateRequest { overseer, serial }: TerminateRequest,
    ) -> TerminateReply {
        let user = overseer.unwrap_or_default().user;
        let found = self.activities.of(user.as_deref()).find(|activity| activity.serial == serial);
        TerminateReply { terminated: found.map(|activity| activity.terminate()) }
    }
}

fn overseer(caller: &Caller) -> Overseer {
    Overseer { user: caller.name().filter(|_| caller.role() < Role::Admin).map(str::to_owned) }
}

fn parse_id(id: &str) -> Option<(NodeId, u64)> {
    let (node, serial) = id.split_once('-')?;
    Some((NodeId(u64::from_str_radix(node, 16).ok()?), u64::from_str_radix(serial, 16).ok()?))
}

#[async_trait]
impl Oversight for Transaction {
    async fn transactions(&self) -> (Vec<Underway>, Vec<String>) {
        let (cluster, overseer) = (&self.cluster, overseer(&self.caller()));
        let ask = async |peer: &Peer| {
            let (address, client) = (peer.link().address().to_owned(), CoordinatorClient::new(peer.link()));
            if peer.node == cluster.control.node() {
                return (address, Ok(cluster.list_transactions(&overseer)));
            }
            let mut client = client.max_decoding_message_size(MESSAGE_BYTES);
            (address, peer.ask(PEER_TIMEOUT, client.list_transactions(overseer.clone())).await)
        };
        let mut answers = join_all(cluster.control.coordinators().iter().map(|peer| ask(peer))).await;
        if answers.is_empty() {
            answers.push((IN_PROCESS.to_owned(), Ok(cluster.list_transactions(&overseer))));
        }

        let (mut all, mut warnings) = (Vec::new(), Vec::new());
        for (coordinator, answer) in answers {
            let Ok(Transactions { underway }) = answer else {
                warnings.push(format!("The coordinator at {coordinator} did not answer, and is left out."));
                continue;
            };
            all.extend(underway.into_iter().map(
                |wire::Underway { id, user, status, started, elapsed_ms, query }| {
                    let (started, coordinator) = (Timestamp::from_micros(started), coordinator.clone());
                    Underway { id, user, status, started, elapsed_ms, query, coordinator }
                },
            ));
        }
        all.sort_by_key(|underway| underway.started);
        (all, warnings)
    }

    async fn terminate(&self, id: &str) -> Result<Termination> {
        let Some((node, serial)) = parse_id(id) else { return Ok(Termination::NotFound) };
        let (caller, control) = (self.caller(), &self.cluster.control);
        let request = TerminateRequest { overseer: Some(overseer(&caller)), serial };
        let reply = match control.coordinators().iter().find(|peer| peer.node == node) {
            _ if node == control.node() => self.cluster.terminate(request),
            Some(peer) => {
                peer.ask(PEER_TIMEOUT, CoordinatorClient::new(peer.link()).terminate(request)).await?
            }
            None => TerminateReply::default(),
        };
        Ok(match reply.terminated {
            Some(true) => {
                tracing::info!(transaction = id, by = caller.name(), "a transaction was terminated");
                Termination::Terminated
            }
            Some(false) => Termination::TooLate,
            None => Termination::NotFound,
        })
    }
}
