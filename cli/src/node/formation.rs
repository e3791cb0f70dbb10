//! Finding a cluster, or founding it, and keeping a seat in it.
//!
//! A node's id is made with its data directory, so one that comes back empty is a stranger, and is added to
//! its group as a learner. Only the founders named in a group's charter may start its log.
//!
//! - The coordinators found a cluster only when *all* of them say that they have none, twice running. So
//!   there was a moment when none had one, and an empty node never starts a second cluster beside one that is
//!   merely down. Each then works out the same charter, or learns it from one that has.
//! - A shard's charter names the replicas that had its seats when the last was taken.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};
use tonic::service::Routes;
use yoredb_common::{Charter, ClusterId, Error, ErrorCode, GroupId, Member, Result};
use yoredb_consensus::{Claim, DataDir};
use yoredb_proto::{Endpoint, Enrollment, Introduction, Link, Network, Topology};

use super::Node;

/// The pause between attempts while a node is not ready, and between reports to the coordinators once it is.
const EAGER_INTERVAL: Duration = Duration::from_millis(100);
const CALM_INTERVAL: Duration = Duration::from_secs(1);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(5);

/// A node that has its place in a cluster.
pub(super) struct Joined {
    pub(super) dir: DataDir,
    pub(super) topology: Arc<Topology>,
    applicant: Applicant,
}

struct Applicant {
    group: GroupId,
    member: Member,
    coordinators: Vec<String>,
    network: Arc<dyn Network>,
    endpoint: Endpoint,
}

/// Says why a node is waiting, once that has lasted a while.
struct Complaints(Instant);

impl Complaints {
    fn new() -> Self {
        Self(Instant::now())
    }

    fn make_unless(&mut self, is_ready: bool, why: &str) {
        if is_ready { *self = Self::new() } else { self.make(why) }
    }

    fn make(&mut self, why: &str) {
        if self.0.elapsed() >= COMPLAINT_INTERVAL {
            tracing::warn!("waiting for the cluster: {why}");
            *self = Self::new();
        }
    }
}

impl Node {
    /// Opens the data directory. A new one waits until its group has a charter.
    pub(super) async fn join(&self, group: GroupId, endpoint: &Endpoint) -> Result<Joined> {
        let (data, files) = (self.data.clone(), self.surroundings.files.clone());
        let claim = blocking(move || Claim::open(&data, Some(group), files)).await?;
        let applicant = Applicant {
            group,
            member: Member { node: claim.node(), address: self.address.clone() },
            coordinators: self.coordinators.clone(),
            network: self.surroundings.network.clone(),
            endpoint: endpoint.clone(),
        };
        applicant.offer(claim.charter(), Routes::default());
        let charter = match (claim.charter(), group) {
            (Some(charter), _) => charter.clone(),
            (None, GroupId::Control) => applicant.agree_on_charter().await?,
            (None, GroupId::Shard(_)) => applicant.await_charter().await?,
        };
        applicant.offer(Some(&charter), Routes::default());
        let topology = Topology::new(applicant.network.clone(), group, &charter);
        let joined = Joined { dir: blocking(move || claim.join(charter)).await?, topology, applicant };
        // A group of one is ready at once, and would never come to ask whose coordinators these are.
        if joined.dir.charter().founders.len() == 1 {
            joined.locate_coordinators().await?;
        }
        Ok(joined)
    }
}

impl Joined {
    /// Answers other nodes with `routes` from now on.
    pub(super) fn offer(&self, routes: Routes) {
        self.applicant.offer(Some(self.dir.charter()), routes);
    }

    /// Tells the coordinators in turn where this node is, and passes on what they answer. Ends only if the
    /// node has no place in their cluster.
    pub(super) async fn keep_seat(&self, is_ready: impl Fn() -> bool, learn: impl Fn(&Enrollment)) -> Error {
        let (Applicant { group, member, coordinators, network, .. }, cluster) =
            (&self.applicant, self.dir.cluster());
        let (mut turn, mut complaints) = (0, Complaints::new());
        loop {
            let is_ready = is_ready();
            let is_calm = is_ready && self.topology.is_settled(*group, member);
            if !is_calm && let Err(error) = self.locate_coordinators().await {
                return error;
            }
            // A coordinator that is ready has the roster in its own log.
            if !(is_ready && *group == GroupId::Control && self.topology.roster().lists(*group, member)) {
                let mut links: Vec<_> =
                    coordinators.iter().map(|at| Link::new(network, at, Some(cluster), None)).collect();
                links.extend(self.topology.route(GroupId::Control).replicas().iter().map(|peer| peer.link()));
                turn = (turn + 1) % links.len();
                match Enrollment::ask(links.swap_remove(turn), *group, member).await {
                    Ok(enrollment) => {
                        learn(&enrollment);
                        complaints.make_unless(
                            is_ready,
                            &format!("group {group} has no leader, or this replica is behind"),
                        );
                    }
                    Err(error) if error.code() == ErrorCode::ArgumentError => return error,
                    Err(error) => complaints.make_unless(is_ready, error.message()),
                }
            }
            sleep(if is_calm { CALM_INTERVAL } else { EAGER_INTERVAL }).await;
        }
    }

    /// Notes which coordinator is where, and fails if most of them are another cluster's.
    async fn locate_coordinators(&self) -> Result<()> {
        let (ours, mut met, mut foreign) = (self.dir.cluster(), Vec::new(), Vec::new());
        let answers = self.applicant.introductions().await.into_iter().flatten();
        for Introduction { member, charter, .. } in answers.filter(|answer| answer.group == GroupId::Control)
        {
            match charter.map(|charter| charter.cluster) {
                Some(cluster) if cluster == ours => met.push(member),
                cluster => foreign.extend(cluster),
            }
        }
        self.topology.meet(&met);
        match foreign.first() {
            Some(theirs) if foreign.len() * 2 > self.applicant.coordinators.len() => {
                Err(ErrorCode::StorageFailure.because(format!(
                    "{} belongs to cluster {ours}, and the coordinators to cluster {theirs}. Name this \
                     cluster's coordinators, or start with an empty directory.",
                    self.dir.path().display()
                )))
            }
            _ => Ok(()),
        }
    }
}

impl Applicant {
    fn offer(&self, charter: Option<&Charter>, routes: Routes) {
        let introduction =
            Introduction { member: self.member.clone(), group: self.group, charter: charter.cloned() };
        self.endpoint.offer(introduction, routes);
    }

    async fn introductions(&self) -> Vec<Result<Introduction>> {
        join_all(self.coordinators.iter().map(|address| Introduction::ask(&self.network, address))).await
    }

    async fn agree_on_charter(&self) -> Result<Charter> {
        let (mut proposed, mut complaints) = (None, Complaints::new());
        loop {
            match judge(&self.member, self.introductions().await) {
                Ok(Finding::Founded(charter)) => return Ok(charter),
                Ok(Finding::AllNew(charter)) if proposed.as_ref() == Some(&charter) => return Ok(charter),
                Ok(Finding::AllNew(charter)) => proposed = Some(charter),
                Err(error) if error.code() == ErrorCode::ArgumentError => return Err(error),
                Err(error) => {
                    proposed = None;
                    complaints.make(&format!(
                        "founding one takes every coordinator in --peers; {}",
                        error.message()
                    ));
                    sleep(EAGER_INTERVAL).await;
                }
            }
        }
    }

    async fn await_charter(&self) -> Result<Charter> {
        let (mut turn, mut complaints) = (0, Complaints::new());
        loop {
            turn = (turn + 1) % self.coordinators.len();
            let link = Link::new(&self.network, &self.coordinators[turn], None, None);
            match Enrollment::ask(link, self.group, &self.member).await {
                Ok(Enrollment { cluster, roster, .. }) => match roster.seats(self.group) {
                    Some(seats) if !seats.founders.is_empty() => {
                        return Ok(Charter { cluster, founders: seats.founders.clone() });
                    }
                    _ => {
                        complaints.make(&format!("not all the replicas of {} have been started", self.group))
                    }
                },
                Err(error) if error.code() == ErrorCode::ArgumentError => return Err(error),
                Err(error) => complaints.make(error.message()),
            }
            sleep(EAGER_INTERVAL).await;
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
enum Finding {
    Founded(Charter),
    /// No coordinator has a cluster, and this is the one that they would found.
    AllNew(Charter),
}

/// What the answers of all the coordinators tell one that has no cluster. An `ArgumentError` is for good.
fn judge(own: &Member, answers: Vec<Result<Introduction>>) -> Result<Finding> {
    let refuse = |why: String| Err(ErrorCode::ArgumentError.because(format!("--peers {why}")));
    if let Some(stranger) = answers.iter().flatten().find(|answer| answer.group != GroupId::Control) {
        return refuse(format!(
            "names {}, which is a replica of {}",
            stranger.member.address, stranger.group
        ));
    }
    let charters = || answers.iter().flatten().filter_map(|answer| answer.charter.as_ref());
    // There are two if a coordinator was emptied during the founding. The one that names this node is the later.
    if let Some(charter) =
        charters().find(|charter| charter.founders.iter().any(|founder| founder.node == own.node))
    {
        return Ok(Finding::Founded(charter.clone()));
    }
    if let Some(charter) = charters().next() {
        if charters().any(|other| other.cluster != charter.cluster) {
            return Err(ErrorCode::Unavailable.because("they belong to different clusters"));
        }
        return Ok(Finding::Founded(charter.clone()));
    }
    let mut founders = answers.into_iter().map(|answer| Ok(answer?.member)).collect::<Result<Vec<_>>>()?;
    founders.sort();
    if let Some([twice, _]) = founders.array_windows().find(|[one, other]| one.node == other.node) {
        return refuse(format!("names the coordinator at {} twice", twice.address));
    }
    if !founders.contains(own) {
        return Err(ErrorCode::Unavailable.because(format!("this one, {}, is not among them", own.address)));
    }
    // The ids are random, and so is their sum.
    let cluster = ClusterId(founders.iter().fold(0, |sum: u64, founder| sum.wrapping_add(founder.node.0)));
    Ok(Finding::AllNew(Charter { cluster, founders }))
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|cause| ErrorCode::Internal.because(cause.to_string()))?
}

#[cfg(test)]
mod tests {
    use yoredb_common::NodeId;

    use super::*;

    fn member(node: u64) -> Member {
        Member { node: NodeId(node), address: format!("c{node}:1") }
    }

    fn charter(cluster: u64) -> Charter {
        Charter { cluster: ClusterId(cluster), founders: [1, 2, 3].map(member).into() }
    }

    fn answer(node: u64, cluster: Option<u64>) -> Result<Introduction> {
        Ok(Introduction { member: member(node), group: GroupId::Control, charter: cluster.map(charter) })
    }

    #[test]
    fn a_cluster_is_founded_only_if_every_coordinator_is_new() {
        let judged = |answers: [_; 3]| judge(&member(1), answers.into()).map_err(|error| error.code());
        let (new, down) = (|node| answer(node, None), || Err(ErrorCode::Unavailable.because("down")));
        assert_eq!(judged([new(3), new(1), new(2)]), Ok(Finding::AllNew(charter(6))));
        assert_eq!(judged([new(1), new(2), down()]), Err(ErrorCode::Unavailable));
        assert_eq!(judged([new(1), down(), answer(3, Some(9))]), Ok(Finding::Founded(charter(9))));
        let stranger = judge(&member(4), vec![new(4), answer(2, Some(8)), answer(3, Some(9))]);
        assert_eq!(stranger.unwrap_err().code(), ErrorCode::Unavailable);
        let earlier = Charter { founders: [4, 2, 3].map(member).into(), ..charter(8) };
        let misled = Ok(Introduction { charter: Some(earlier), ..new(2).unwrap() });
        assert_eq!(judged([new(1), misled, answer(3, Some(9))]), Ok(Finding::Founded(charter(9))));
        assert_eq!(judged([new(2), new(3), new(4)]), Err(ErrorCode::Unavailable));
        assert_eq!(judged([new(1), new(2), new(2)]), Err(ErrorCode::ArgumentError));
    }
}
