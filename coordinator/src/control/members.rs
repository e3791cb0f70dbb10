//! Removing a replica or a coordinator. One is added by enrolling.
//!
//! It is first marked as leaving, and its group's leader takes it out of the voters. Only then is it dismissed, which
//! makes its process stop: the group may need its vote for the change.

use std::time::Duration;

use tokio::time::{sleep, timeout};
use yoredb_common::{ErrorCode, Member, Result};
use yoredb_proto::{Roster, Topology};

use super::command::Command;
use super::{Control, SURVEY_INTERVAL};

const LEAVING_TIMEOUT: Duration = Duration::from_secs(60);

impl Control {
    /// Removes the node at `address`, and returns once it has gone. This coordinator only begins its own removal.
    pub(crate) async fn remove_member(&self, address: &str) -> Result<()> {
        let topology =
            self.topology.as_ref().ok_or_else(|| refusal("`yoredb serve` has no replicas".into()))?;
        self.tick().await?;
        let roster = self.roster();
        let mut seated =
            roster.groups().iter().flat_map(|it| it.everyone().into_iter().map(move |member| (it, member)));
        let (seats, member) = seated.find(|(_, member)| member.address == address).ok_or_else(|| {
            let message =
                format!("no node has the address `{address:.200}`. `yoredb admin status` lists them.");
            ErrorCode::NotFound.because(message)
        })?;
        let (group, route) = (seats.group, topology.route(seats.group));
        let staying: Vec<Member> = seats.members.iter().filter(|other| **other != member).cloned().collect();
        if !seats.founders.is_empty() && seats.members.contains(&member) {
            route.survey().await;
            route.check_led()?;
            let is_ready = |it: &&Member| {
                topology.peer(it.node).is_ok_and(|it| it.standing().is_some_and(|it| it.is_ready))
            };
            check_quorum(staying.iter().filter(is_ready).count(), staying.len())
                .map_err(|why| refusal(format!("without {address}, {group} {why}")))?;
        }
        self.propose(Command::Unseat { group, node: member.node, staying }).await?;
        let leaving = async {
            while member.node != self.node() && self.roster().lists(group, &member) {
                sleep(SURVEY_INTERVAL / 10).await;
            }
        };
        timeout(LEAVING_TIMEOUT, leaving).await.map_err(|_| {
            ErrorCode::OutcomeUnknown.because(format!(
                "{address} is marked as leaving, and will go once {group} has a leader and its new members have caught up"
            ))
        })
    }

    /// A leader's work: dismisses those who have left their groups, until the future is dropped.
    pub(super) async fn see_members_out(&self, topology: &Topology) {
        loop {
            sleep(SURVEY_INTERVAL).await;
            for seats in self.roster().groups().iter().filter(|seats| !seats.leaving.is_empty()) {
                let (route, voters) =
                    (topology.route(seats.group), Roster::digest(seats.members.iter().map(|it| it.node)));
                route.survey().await;
                let has_agreed = route
                    .replicas()
                    .iter()
                    .filter_map(|it| it.standing())
                    .any(|it| it.leads && it.voters == voters);
                if (has_agreed || seats.founders.is_empty())
                    && let Err(error) = self.propose(Command::Dismiss { group: seats.group, voters }).await
                {
                    tracing::debug!(%error, "dismissing a member failed");
                }
            }
        }
    }
}

fn check_quorum(ready: usize, staying: usize) -> Result<(), String> {
    match staying {
        0 => {
            Err("would have no replica. Add another first, or remove a shard with `admin drain-shard`."
                .into())
        }
        _ if ready * 2 <= staying => Err(format!(
            "would have no quorum: {ready} of its other {staying} replicas are ready. Bring the rest back, or remove those."
        )),
        _ => Ok(()),
    }
}

fn refusal(message: String) -> yoredb_common::Error {
    ErrorCode::ArgumentError.because(message)
}
