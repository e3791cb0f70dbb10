//! Receiving from the other replicas.
//!
//! A snapshot is gathered in a file of its own, and Raft hears of it only once all of it is here. So a
//! transfer that breaks off, on either side, changes nothing but the archive, which only gains by it.

use std::sync::Arc;

use openraft::raft::TransferLeaderRequest;
use parking_lot::Mutex;
use tokio::time::Instant;
use tonic::Request;
use tonic::service::Routes;
use yoredb_common::{Error, ErrorCode, NodeId, Result, Term};
use yoredb_proto::wire::raft_server::{Raft, RaftServer};
use yoredb_proto::wire::{self, Empty, MESSAGE_BYTES, Reply, reply, required, unpack};

use crate::Machine;
use crate::applier::Progress;
use crate::disk::{File, off_thread};
use crate::group::LEASE;
use crate::messages::{
    send_appended, send_ballot, send_vote, take_append, take_candidacy, take_id, take_vote,
};
use crate::raft_types::{Snapshot, SnapshotMeta, Stored};
use crate::replica::Replica;

/// A follower's unbroken run of word from one leader.
#[derive(Default)]
pub(crate) struct Contact(Mutex<Option<Run>>);

struct Run {
    term: Term,
    /// How many entries were committed when the run began.
    committed_entries: u64,
    latest: Instant,
}

impl Run {
    fn is_unbroken(&self) -> bool {
        self.latest.elapsed() < LEASE * 2
    }
}

impl Contact {
    fn hear(&self, term: Term, committed_entries: u64) {
        let mut run = self.0.lock();
        match &mut *run {
            Some(run) if run.term == term && run.is_unbroken() => run.latest = Instant::now(),
            _ => *run = Some(Run { term, committed_entries, latest: Instant::now() }),
        }
    }

    /// Whether there is a leader, and all that it had committed when it was found has been applied.
    pub(crate) fn has_caught_up(&self, progress: &Progress) -> bool {
        self.0.lock().as_ref().is_some_and(|run| {
            run.is_unbroken() && progress.term() == run.term && progress.entries() >= run.committed_entries
        })
    }
}

pub(crate) struct Inbox<M: Machine> {
    replica: Arc<Replica<M>>,
    /// The snapshot that is arriving, and the id of its transfer.
    arriving: tokio::sync::Mutex<Option<(u64, File)>>,
}

impl<M: Machine> Inbox<M> {
    pub(crate) fn routes(replica: Arc<Replica<M>>) -> Routes {
        let inbox = Self { replica, arriving: Default::default() };
        Routes::new(RaftServer::new(inbox).max_decoding_message_size(MESSAGE_BYTES))
    }

    async fn file_of(&self, transfer: u64) -> Result<File> {
        let arriving = self.arriving.lock().await.clone();
        arriving.filter(|(id, _)| *id == transfer).map(|(_, file)| file).ok_or_else(displaced)
    }
}

fn stopped(cause: impl std::error::Error) -> Error {
    ErrorCode::Unavailable.because(format!("the replica has stopped: {cause}"))
}

fn displaced() -> Error {
    ErrorCode::Unavailable.because("the replica is no longer receiving this snapshot")
}

#[tonic::async_trait]
impl<M: Machine> Raft for Inbox<M> {
    async fn append(&self, request: Request<wire::AppendRequest>) -> Reply<wire::AppendReply> {
        reply(async {
            let request = take_append::<M>(request.into_inner())?;
            let (term, committed) = (Term(request.vote.leader_id.term), request.leader_commit);
            let reply = send_appended(&self.replica.raft.append_entries(request).await.map_err(stopped)?)?;
            if reply.higher_vote.is_none() {
                self.replica.contact.hear(term, committed.map_or(0, |id| id.index + 1));
            }
            Ok(reply)
        })
        .await
    }

    async fn canvass(&self, request: Request<wire::VoteRequest>) -> Reply<wire::VoteReply> {
        let (raft, request) = (&self.replica.raft, request.into_inner());
        reply(async {
            let candidacy = take_candidacy(request)?;
            let ballot =
                if request.is_pre_vote { raft.pre_vote(candidacy).await } else { raft.vote(candidacy).await };
            Ok(send_ballot(&ballot.map_err(stopped)?))
        })
        .await
    }

    async fn hand_over(&self, request: Request<wire::HandOverRequest>) -> Reply<Empty> {
        let wire::HandOverRequest { vote, successor, last } = request.into_inner();
        reply(async {
            let request =
                TransferLeaderRequest::new(take_vote(required(vote)?), NodeId(successor), take_id(last));
            self.replica.raft.handle_transfer_leader(request).await.map(|_| Empty {}).map_err(stopped)
        })
        .await
    }

    async fn begin_snapshot(&self, request: Request<wire::Transfer>) -> Reply<wire::Holdings> {
        reply(async {
            let (id, mut arriving) = (request.get_ref().id, self.arriving.lock().await);
            if arriving.as_ref().is_none_or(|(begun, _)| *begun != id) {
                let progress = self.replica.progress.clone();
                *arriving = Some((id, off_thread(move || progress.checkpoints.scratch()).await?));
            }
            Ok(wire::Holdings { summary: self.replica.machine.holdings().await?.into() })
        })
        .await
    }

    async fn send_parcel(&self, request: Request<wire::Parcel>) -> Reply<Empty> {
        let wire::Parcel { transfer, contents } = request.into_inner();
        reply(async {
            self.file_of(transfer).await?;
            self.replica.machine.accept(&contents).await.map(|()| Empty {})
        })
        .await
    }

    async fn send_chunk(&self, request: Request<wire::Chunk>) -> Reply<Empty> {
        let wire::Chunk { transfer, offset, contents } = request.into_inner();
        reply(async {
            let file = self.file_of(transfer).await?;
            off_thread(move || file.write_at(offset, &contents)).await.map(|()| Empty {})
        })
        .await
    }

    async fn install_snapshot(&self, request: Request<wire::InstallRequest>) -> Reply<wire::Vote> {
        let wire::InstallRequest { transfer, vote, meta } = request.into_inner();
        reply(async {
            let arrived = self.arriving.lock().await.take_if(|(id, _)| *id == transfer);
            let snapshot = Snapshot {
                meta: unpack::<Stored<SnapshotMeta>>(&meta)?.0,
                snapshot: arrived.ok_or_else(displaced)?.1,
            };
            let installing = self.replica.raft.install_full_snapshot(take_vote(required(vote)?), snapshot);
            let vote = installing.await.map_err(stopped)?.vote;
            tracing::info!(group = %self.replica.id, "received a snapshot");
            metrics::counter!("yoredb_snapshots_received_total").increment(1);
            Ok(send_vote(vote))
        })
        .await
    }
}
