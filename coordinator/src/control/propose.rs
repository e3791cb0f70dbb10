//! Sending changes through the leader. Each returns once this replica has applied it, and is safe to log twice.

use std::sync::Arc;
use std::time::Duration;

use yoredb_common::{Epoch, Error, ErrorCode, GroupId, Result};
use yoredb_proto::PATIENCE;
use yoredb_proto::wire::control_client::ControlClient;
use yoredb_proto::wire::{Applied, Proposal, pack};

use super::{Amendment, Catalog, Command, Control, UserChange};

/// The limit for one attempt at a proposal, and how much longer it is for each byte.
pub(super) const PROPOSAL_TIMEOUT: Duration = Duration::from_secs(2);
const TIMEOUT_PER_BYTE: Duration = Duration::from_micros(2);

impl Control {
    /// Changes the catalog of `epoch`, or fails with `Conflict` if that is outdated. Returns the new one,
    /// or a later one.
    pub(crate) async fn amend(&self, epoch: Epoch, amendment: Amendment) -> Result<Arc<Catalog>> {
        self.propose(Command::Amend { id: rand::random(), epoch, amendment }).await?;
        Ok(self.catalog())
    }

    /// Makes an amendment that means the same in any epoch.
    pub(crate) async fn amend_latest(&self, amendment: Amendment) -> Result<Arc<Catalog>> {
        loop {
            let epoch = self.catalog().epoch;
            match self.amend(epoch, amendment.clone()).await {
                Err(error) if self.was_overtaken(epoch, &error).await? => {}
                result => return result,
            }
        }
    }

    /// Whether an amendment of `epoch` failed only because another came first, which is now in the catalog.
    pub(crate) async fn was_overtaken(&self, epoch: Epoch, error: &Error) -> Result<bool> {
        Ok(error.code() == ErrorCode::Conflict && self.tick().await.map(|_| self.catalog().epoch > epoch)?)
    }

    pub(crate) async fn change_user(&self, change: UserChange) -> Result<()> {
        self.propose(Command::ChangeUser(change)).await.map(drop)
    }

    pub(super) async fn propose(&self, command: Command) -> Result<Applied> {
        let Some(topology) = &self.topology else { return self.group.propose(command).await? };
        let proposal = Proposal { command: pack(&command) };
        let limit =
            PROPOSAL_TIMEOUT + TIMEOUT_PER_BYTE * u32::try_from(proposal.command.len()).unwrap_or(u32::MAX);
        let proposing = async {
            let call = |link| {
                let proposal = proposal.clone();
                async move { ControlClient::new(link).propose(proposal).await }
            };
            let applied = topology.route(GroupId::Control).ask_leader(limit, call).await?;
            self.catch_up(applied.revision).await.map(|()| applied)
        };
        proposing.await.map_err(|error| match error.code() {
            ErrorCode::Unavailable => error.recoded(ErrorCode::OutcomeUnknown),
            _ => error,
        })
    }

    pub(super) async fn catch_up(&self, revision: u64) -> Result<()> {
        let mut revisions = self.machine.revisions();
        let caught_up = async { revisions.wait_for(|own| *own >= revision).await.is_ok() };
        match tokio::time::timeout(PATIENCE, caught_up).await {
            Ok(true) => Ok(()),
            _ => Err(ErrorCode::Unavailable.because("this coordinator is behind the others. Try another.")),
        }
    }
}

/// The failure of an entry that commits nothing of a client's, whether or not it reached the log.
pub(crate) fn harmless(error: Error) -> Error {
    match error.code() {
        ErrorCode::OutcomeUnknown => error.recoded(ErrorCode::Unavailable),
        _ => error,
    }
}
