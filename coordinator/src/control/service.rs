//! What a replica of the control group answers over gRPC.

use std::sync::Arc;

use async_trait::async_trait;
use tonic::Request;
use tonic::service::Routes;
use yoredb_common::{Error, ErrorCode, GroupId, Member, Result, Timestamp};
use yoredb_proto::wire::control_server::{self, ControlServer};
use yoredb_proto::wire::{self, MESSAGE_BYTES, Reply, malformed, reply, unpack};
use yoredb_proto::{
    ControlService, Enrollment, HistoryStatus, Introduction, NodeService, PATIENCE, Standing, node_server,
};

use super::command::Command;
use super::ticks::MOST_TICKS;
use super::{Control, harmless};

impl Control {
    pub fn routes(self: &Arc<Self>) -> Routes {
        let control = ControlServer::from_arc(self.clone()).max_decoding_message_size(MESSAGE_BYTES);
        self.group.routes().add_service(control).add_service(node_server(self.clone()))
    }

    /// Gives `member` a seat in `group`, unless this replica knows that it has one.
    async fn seat(&self, group: GroupId, member: Member) -> Result<Enrollment> {
        let topology =
            self.topology.as_ref().filter(|_| self.machine.catalog().is_some()).ok_or_else(not_founded)?;
        if !self.machine.roster().1.lists(group, &member) {
            // A shard that is early is told so here. As a proposal, that would be tried again and again.
            match Arc::unwrap_or_clone(self.machine.roster().1).enroll(group, member.clone()) {
                Err(early) if early.code() == ErrorCode::Unavailable => return Err(early),
                _ => {}
            }
            // The request may be a late one from a node whose place at that address another has taken.
            let found = Introduction::ask(topology.network(), &member.address).await;
            let refusal = match found {
                Ok(found) if found.member == member && found.group == group => None,
                Ok(_) => Some(format!("another node answers at {}", member.address)),
                Err(error) => Some(error.message().to_owned()),
            };
            if let Some(refusal) = refusal {
                return Err(ErrorCode::Unavailable.because(format!("{refusal}. Check --advertise.")));
            }
            self.propose(Command::Enroll { group, member }).await.map_err(harmless)?;
        }
        let (revision, roster) = self.machine.roster();
        let (cluster, settings) = (self.dir.cluster(), self.catalog().settings.clone());
        Ok(Enrollment { cluster, revision, roster: Arc::unwrap_or_clone(roster), settings })
    }
}

pub(super) fn not_founded() -> Error {
    ErrorCode::Unavailable.because("the coordinators have not formed the cluster yet")
}

#[tonic::async_trait]
impl control_server::Control for Control {
    async fn now(&self, request: Request<wire::NowRequest>) -> Reply<wire::NowReply> {
        reply(async {
            let count = Some(request.get_ref().count).filter(|count| (1..=MOST_TICKS).contains(count));
            let first =
                self.issue(count.ok_or_else(|| malformed("it asks for too many times, or none"))?).await?;
            let closable = self.machine.catalog().ok_or_else(not_founded)?.visible(first).micros();
            Ok(wire::NowReply { first: first.micros(), closable, revision: self.machine.roster().0 })
        })
        .await
    }

    async fn propose(&self, request: Request<wire::Proposal>) -> Reply<wire::Applied> {
        reply(async {
            let command = unpack(&request.into_inner().command)?;
            if let Command::Amend { id, .. } = command {
                self.group.settle().await?;
                if let Some(applied) = self.machine.after_amendment(id) {
                    return Ok(applied);
                }
            }
            self.group.propose(command).await?
        })
        .await
    }

    async fn overview(&self, _: Request<wire::Empty>) -> Reply<wire::Packed> {
        reply(async { Ok(wire::Packed::of(&ControlService::overview(self).await?)) }).await
    }

    async fn enroll(&self, request: Request<wire::EnrollRequest>) -> Reply<wire::Enrollment> {
        let wire::EnrollRequest { group, member } = request.into_inner();
        reply(async { Ok(self.seat(unpack(&group)?, unpack(&member)?).await?.into()) }).await
    }
}

#[async_trait]
impl NodeService for Control {
    fn standing(&self) -> Standing {
        Standing { wall_clock: Some(self.wall.own.now()), ..self.group.standing() }
    }

    async fn compact_after(&self, applied_entries: u64, _: Timestamp) -> Result<()> {
        self.group.wait_for_entries(applied_entries, PATIENCE).await?;
        self.dir.reclaim().await?;
        self.group.checkpoint().await?;
        self.dir.reclaim().await
    }

    fn history_status(&self) -> Option<HistoryStatus> {
        None
    }
}
