//! Sending to the other replicas, as openraft's network. Every call has a time limit, and every failure
//! counts as an unreachable peer, so that openraft backs off.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, TryStreamExt};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::v2::RaftNetworkV2;
use openraft::network::{RPCOption, RaftNetworkFactory};
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, StreamAppendResult, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, OptionalSend};
use yoredb_common::{Error, ErrorCode, NodeId, Result};
use yoredb_proto::wire::raft_client::RaftClient;
use yoredb_proto::wire::{self, Reply, pack, received};
use yoredb_proto::{Link, Topology};

use crate::applier::Progress;
use crate::disk::{File, off_thread};
use crate::messages::{
    send_append, send_candidacy, send_id, send_vote, take_appended, take_ballot, take_vote,
};
use crate::pipeline::pipeline;
use crate::raft_types::{Snapshot, Stored, Vote};
use crate::{Machine, RaftTypes};

/// How often a piece of a snapshot is sent before the whole transfer is given up.
const PIECE_ATTEMPTS: usize = 4;
/// A call may take this long, and longer by a second for each of these bytes that it has the peer handle.
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
const BYTES_PER_SECOND: f64 = (512 << 10) as f64;

type Answer<T, M> = Result<T, RPCError<RaftTypes<M>>>;

pub(crate) struct Network<M> {
    /// `None` in a cluster of one process.
    pub(crate) topology: Option<Arc<Topology>>,
    pub(crate) machine: Arc<M>,
    pub(crate) progress: Arc<Progress>,
}

impl<M: Machine> RaftNetworkFactory<RaftTypes<M>> for Network<M> {
    type Network = Outbox<M>;

    async fn new_client(&mut self, to: NodeId, _: &EmptyNode) -> Outbox<M> {
        Outbox {
            to,
            topology: self.topology.clone(),
            machine: self.machine.clone(),
            progress: self.progress.clone(),
        }
    }
}

/// The way to one peer, wherever it is at the moment.
pub(crate) struct Outbox<M> {
    to: NodeId,
    topology: Option<Arc<Topology>>,
    machine: Arc<M>,
    progress: Arc<Progress>,
}

fn unreachable<M: Machine>(error: Error) -> Unreachable<RaftTypes<M>> {
    Unreachable::new(&error)
}

impl<M: Machine> Outbox<M> {
    async fn call<T, Call: Future<Output = Reply<T>>>(
        &self,
        bytes: u64,
        call: impl FnOnce(RaftClient<Link>) -> Call,
    ) -> Result<T> {
        let unavailable = |why: &str| ErrorCode::Unavailable.because(format!("node {} {why}", self.to));
        let topology = self.topology.as_ref().ok_or_else(|| unavailable("is not in this process"))?;
        let client = RaftClient::new(topology.peer(self.to)?.link());
        let limit = CALL_TIMEOUT + Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND);
        received(tokio::time::timeout(limit, call(client)).await.map_err(|_| unavailable("did not answer"))?)
    }

    async fn append(&self, request: wire::AppendRequest) -> Result<wire::AppendReply> {
        let bytes = request.entries.iter().map(|entry| entry.len() as u64).sum();
        self.call(bytes, async |mut peer| peer.append(request).await).await
    }

    async fn send_piece<Piece: Clone, Call: Future<Output = Reply<wire::Empty>>>(
        &self,
        bytes: usize,
        piece: Piece,
        call: impl Fn(RaftClient<Link>, Piece) -> Call,
    ) -> Result<()> {
        for _ in 1..PIECE_ATTEMPTS {
            if self.call(bytes as u64, |peer| call(peer, piece.clone())).await.is_ok() {
                return Ok(());
            }
        }
        self.call(bytes as u64, |peer| call(peer, piece)).await.map(drop)
    }

    async fn canvass(&self, request: wire::VoteRequest) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        let reply = self.call(0, async |mut peer| peer.canvass(request).await).await;
        Ok(reply.and_then(take_ballot).map_err(unreachable)?)
    }

    /// Sends what the peer lacks of the archive, and then the checkpoint, which relies on it.
    async fn send_snapshot(&self, vote: Vote, Snapshot { meta, snapshot: file }: Snapshot) -> Result<Vote> {
        let transfer = rand::random();
        let holdings =
            self.call(0, async |mut peer| peer.begin_snapshot(wire::Transfer { id: transfer }).await).await?;
        let _sending = self.progress.transfers.begin();
        let mut parcels = pin!(self.machine.parcels(&holdings.summary));
        while let Some(contents) = parcels.try_next().await? {
            let (bytes, parcel) = (contents.len(), wire::Parcel { transfer, contents: contents.into() });
            self.send_piece(bytes, parcel, async |mut peer, parcel| peer.send_parcel(parcel).await).await?;
        }
        let mut offset = 0;
        loop {
            let file = file.clone();
            let contents = off_thread(move || file.chunk_at(offset)).await?;
            if contents.is_empty() {
                break;
            }
            let (bytes, chunk) =
                (contents.len(), wire::Chunk { transfer, offset, contents: contents.into() });
            self.send_piece(bytes, chunk, async |mut peer, chunk| peer.send_chunk(chunk).await).await?;
            offset += bytes as u64;
        }
        let request =
            wire::InstallRequest { transfer, vote: Some(send_vote(vote)), meta: pack(&Stored(meta)) };
        self.call(offset, async |mut peer| peer.install_snapshot(request).await).await.map(take_vote)
    }
}

impl<M: Machine> RaftNetworkV2<RaftTypes<M>> for Outbox<M> {
    type SnapshotData = File;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<AppendEntriesResponse<RaftTypes<M>>, M> {
        Ok(take_appended(self.append(send_append(&request)).await.map_err(unreachable)?))
    }

    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Answer<BoxStream<'s, Answer<StreamAppendResult<RaftTypes<M>>, M>>, M>>
    where
        S: Stream<Item = AppendEntriesRequest<RaftTypes<M>>> + OptionalSend + Unpin + 'static,
    {
        let this = &*self;
        let requests = requests.map(|request| {
            let last = request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id);
            ((request.prev_log_id, last), send_append(&request))
        });
        let results =
            pipeline(requests, move |request| this.append(request)).map(|((previous, last), reply)| {
                Ok(take_appended::<M>(reply.map_err(unreachable)?).into_stream_result(previous, last))
            });
        Box::pin(async { Ok(results.boxed()) })
    }

    async fn vote(
        &mut self,
        request: VoteRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        self.canvass(send_candidacy(&request, false)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<VoteResponse<RaftTypes<M>>, M> {
        self.canvass(send_candidacy(&request, true)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + OptionalSend + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<RaftTypes<M>>, StreamingError<RaftTypes<M>>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = self.send_snapshot(vote, snapshot) => {
                if let Err(error) = &sent && error.code() != ErrorCode::Unavailable {
                    tracing::warn!(node = %self.to, %error, "sending a snapshot failed");
                }
                Ok(SnapshotResponse::new(sent.map_err(unreachable)?))
            }
        }
    }

    /// The successor's refusal is not passed on: either way, what counts is whether it gets elected.
    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<RaftTypes<M>>,
        _: RPCOption,
    ) -> Answer<TransferLeaderResponse<RaftTypes<M>>, M> {
        let request = wire::HandOverRequest {
            vote: Some(send_vote(*request.from_leader())),
            successor: request.to_node_id().0,
            last: send_id(request.last_log_id().copied()),
        };
        self.call(0, async |mut peer| peer.hand_over(request).await).await.map_err(unreachable)?;
        Ok(Ok(()))
    }
}
