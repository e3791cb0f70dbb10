//! The coordinators as other nodes reach them.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use yoredb_common::{ClusterId, ErrorCode, GroupId, Member, Result, Timestamp};

use super::QUICK;
use crate::wire::control_client::ControlClient;
use crate::wire::coordinator_client::CoordinatorClient;
use crate::wire::{
    self, Empty, EnrollRequest, IsCommittingRequest, NowReply, NowRequest, pack, received, unpack,
};
use crate::{ControlService, Link, Overview, Roster, Route, Settings, Topology, Txn};

/// What a coordinator tells a node that has a seat.
#[derive(Clone, Debug)]
pub struct Enrollment {
    pub cluster: ClusterId,
    /// Of two enrollments, the one with the greater revision is the later.
    pub revision: u64,
    pub roster: Roster,
    pub settings: Settings,
}

impl Enrollment {
    /// Asks a coordinator for a seat in `group`. An `ArgumentError` means that there is none to be had.
    pub async fn ask(coordinator: Link, group: GroupId, member: &Member) -> Result<Self> {
        let silent = ErrorCode::Unavailable.because(format!("{} does not answer", coordinator.address()));
        let request = EnrollRequest { group: pack(&group), member: pack(member) };
        let reply = tokio::time::timeout(QUICK, ControlClient::new(coordinator).enroll(request)).await;
        let wire::Enrollment { cluster, revision, roster, settings } = received(reply.map_err(|_| silent)?)?;
        Ok(Self {
            cluster: ClusterId(cluster),
            revision,
            roster: unpack(&roster)?,
            settings: unpack(&settings)?,
        })
    }
}

impl From<Enrollment> for wire::Enrollment {
    fn from(Enrollment { cluster, revision, roster, settings }: Enrollment) -> Self {
        Self { cluster: cluster.0, revision, roster: pack(&roster), settings: pack(&settings) }
    }
}

impl Route {
    /// Takes `count` consecutive times from the control group's leader.
    pub async fn now(&self, count: u32) -> Result<NowReply> {
        self.ask_leader(QUICK, async |link| ControlClient::new(link).now(NowRequest { count }).await).await
    }
}

impl Topology {
    /// If the transaction's coordinator answers and is still committing it, the earliest time that it may get.
    pub async fn committing_from(&self, txn: Txn) -> Option<Timestamp> {
        let peer = self.peer(txn.coordinator).ok()?;
        let request = IsCommittingRequest { txn: txn.id.0.micros() };
        let answer = peer.ask(QUICK, CoordinatorClient::new(peer.link()).is_committing(request)).await;
        answer.ok()?.earliest.map(Timestamp::from_micros)
    }
}

/// The control group, for a shard in another process.
pub struct RemoteControl {
    topology: Arc<Topology>,
    route: Arc<Route>,
    settings: Mutex<Option<(u64, Settings)>>,
}

impl RemoteControl {
    pub fn new(topology: Arc<Topology>) -> Self {
        Self { route: topology.route(GroupId::Control), topology, settings: Mutex::default() }
    }

    /// Takes in what a coordinator has said, unless something later is known.
    pub fn learn(&self, enrollment: &Enrollment) {
        self.topology.adopt(enrollment.revision, &enrollment.roster);
        let mut known = self.settings.lock();
        if known.as_ref().is_none_or(|(revision, _)| *revision < enrollment.revision) {
            *known = Some((enrollment.revision, enrollment.settings.clone()));
        }
    }
}

#[async_trait]
impl ControlService for RemoteControl {
    async fn closable(&self) -> Result<Timestamp> {
        Ok(Timestamp::from_micros(self.route.now(1).await?.closable))
    }

    async fn settings(&self) -> Result<Settings> {
        let settings = self.settings.lock().as_ref().map(|(_, settings)| settings.clone());
        settings.ok_or_else(|| ErrorCode::Unavailable.because("no coordinator has answered yet"))
    }

    async fn overview(&self) -> Result<Overview> {
        self.route
            .ask_leader(QUICK, async |link| ControlClient::new(link).overview(Empty {}).await)
            .await?
            .unpack()
    }

    async fn committing_from(&self, txn: Txn) -> Option<Timestamp> {
        self.topology.committing_from(txn).await
    }
}
