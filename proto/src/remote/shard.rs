//! A shard whose replicas are other processes.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use yoredb_common::{Edition, ErrorCode, Gid, Location, Move, Object, Period, Result, Statistics, Timestamp};

use super::{LENGTHY, QUICK};
use crate::wire::shard_client::ShardClient;
use crate::wire::{self, Empty, MESSAGE_BYTES, Packed, Reply, pack, unpack};
use crate::{
    Audit, AuditRequest, Backfill, Commits, CountRequest, Counts, Decision, FragmentRequest, FragmentRows,
    Grip, HistoryStatus, HostService, Intent, Layout, Link, MemberRequest, Members, MoveStep, Outcome, Route,
    ShardService, ShardStatus, Shipment, Standing, Txn, Validation, Verdict, Versions,
};

/// The limit for one attempt at a call that logs one entry, however large, or waits for commits under way.
const LOGGED: Duration = Duration::from_secs(120);

pub struct RemoteShard(pub Arc<Route>);

fn client(link: Link) -> ShardClient<Link> {
    ShardClient::new(link).max_decoding_message_size(MESSAGE_BYTES)
}

impl RemoteShard {
    async fn ask<Request: Clone, T, Call: Future<Output = Reply<T>>>(
        &self,
        limit: Duration,
        request: Request,
        call: impl Fn(ShardClient<Link>, Request) -> Call,
    ) -> Result<T> {
        self.0.ask_leader(limit, |link| call(client(link), request.clone())).await
    }

    async fn read<Request: Clone, T, Call: Future<Output = Reply<T>>>(
        &self,
        at: Timestamp,
        request: Request,
        call: impl Fn(ShardClient<Link>, Request) -> Call,
    ) -> Result<T> {
        let has_closed = |standing: Standing| standing.shard.is_some_and(|shard| at < shard.closed);
        self.0.ask_any(has_closed, LENGTHY, |link| call(client(link), request.clone())).await
    }
}

#[async_trait]
impl ShardService for RemoteShard {
    async fn versions(&self, at: Timestamp, probes: Vec<(Object, Period)>) -> Result<Versions> {
        let request = wire::VersionsRequest { at: at.micros(), probes: pack(&probes) };
        self.read(at, request, async |mut shard, request| shard.versions(request).await)
            .await?
            .answering(probes.len())
    }

    async fn members(&self, request: MemberRequest) -> Result<Members> {
        let (at, probes, request) = (request.at, request.probes.len(), wire::MembersRequest::from(&request));
        self.read(at, request, async |mut shard, request| shard.members(request).await)
            .await?
            .answering(probes)
    }

    async fn count(&self, request: CountRequest) -> Result<Counts> {
        let (at, answers, request) =
            (request.at, request.counted.answers(), wire::CountRequest::from(request));
        self.read(at, request, async |mut shard, request| shard.count(request).await)
            .await?
            .answering(answers)
    }

    async fn commits(
        &self,
        at: Timestamp,
        edition: Edition,
        window: Period,
        limit: usize,
    ) -> Result<Commits> {
        let request = wire::CommitsRequest {
            at: at.micros(),
            edition: edition.0,
            window: pack(&window),
            limit: limit as u64,
        };
        let reply = self.read(at, request, async |mut shard, request| shard.commits(request).await).await?;
        Ok(Commits { commits: unpack(&reply.commits)?, has_more: reply.has_more })
    }

    async fn locate(&self, at: Timestamp, ids: Vec<Gid>) -> Result<Vec<yoredb_common::Link>> {
        let request = wire::LocateRequest { at: at.micros(), ids: pack(&ids) };
        unpack(&self.read(at, request, async |mut shard, request| shard.locate(request).await).await?.links)
    }

    async fn run(&self, request: FragmentRequest) -> Result<FragmentRows> {
        let (at, request) = (request.at, wire::RunRequest::from(&request));
        self.read(at, request, async |mut shard, request| shard.run(request).await).await?.try_into()
    }

    /// Asks once, and only a replica that was up when last seen: the caller will soon ask again.
    async fn statistics(&self) -> Result<Statistics> {
        let replicas = self.0.replicas().into_iter();
        let up = replicas.filter_map(|replica| Some((replica.standing()?.applied_entries, replica)));
        let (_, replica) = up
            .max_by_key(|(applied_entries, _)| *applied_entries)
            .ok_or_else(|| ErrorCode::Unavailable.because(format!("group {} is down", self.0.group)))?;
        unpack(&replica.ask(QUICK, client(replica.link()).statistics(Empty {})).await?.statistics)
    }

    async fn lock(&self, intent: Arc<Intent>) -> Result<Grip> {
        let request = wire::LockRequest { intent: pack(&intent) };
        Ok(self.ask(LOGGED, request, async |mut shard, request| shard.lock(request).await).await?.into())
    }

    async fn validate(&self, validation: &Validation) -> Result<()> {
        let request = wire::ValidateRequest::from(validation);
        self.ask(LENGTHY, request, async |mut shard, request| shard.validate(request).await).await.map(drop)
    }

    async fn commit(&self, txn: Txn, grip: Grip, decision: Decision) -> Result<Verdict> {
        let request =
            wire::CommitRequest { txn: pack(&txn), grip: Some(grip.into()), decision: pack(&decision) };
        let reply = self.ask(LOGGED, request, async |mut shard, request| shard.commit(request).await).await?;
        Ok(if reply.committed { Verdict::Committed } else { Verdict::LocksLost })
    }

    async fn finish(&self, txn: Txn, outcome: Outcome) -> Result<()> {
        let request = wire::FinishRequest { txn: pack(&txn), outcome: pack(&outcome) };
        self.ask(LOGGED, request, async |mut shard, request| shard.finish(request).await).await.map(drop)
    }

    async fn resolve(&self, txn: Txn) -> Result<Option<Outcome>> {
        let request = wire::ResolveRequest { txn: pack(&txn) };
        let reply = self.ask(QUICK, request, async |mut shard, request| shard.resolve(request).await).await?;
        reply.outcome.as_deref().map(unpack).transpose()
    }

    async fn backfill(&self, backfill: Backfill) -> Result<()> {
        let request = wire::BackfillRequest { backfill: pack(&backfill) };
        self.ask(LOGGED, request, async |mut shard, request| shard.backfill(request).await).await.map(drop)
    }

    async fn fence(&self, layout: Layout) -> Result<()> {
        // It does little but wait, so asking again loses nothing.
        let request = wire::FenceRequest { layout: pack(&layout) };
        self.ask(QUICK * 2, request, async |mut shard, request| shard.fence(request).await).await.map(drop)
    }

    async fn migrate(&self) -> Result<u64> {
        Ok(self
            .ask(LENGTHY, Empty {}, async |mut shard, request| shard.migrate(request).await)
            .await?
            .versions)
    }

    async fn check_history(&self, location: &Location) -> Result<()> {
        let request = wire::HistoryRequest { location: pack(location) };
        self.ask(LOGGED, request, async |mut shard, request| shard.check_history(request).await)
            .await
            .map(drop)
    }

    async fn move_history(&self, location: &Location) -> Result<()> {
        let request = wire::HistoryRequest { location: pack(location) };
        self.ask(LENGTHY, request, async |mut shard, request| shard.move_history(request).await)
            .await
            .map(drop)
    }

    async fn move_slots(&self, order: Move, step: MoveStep) -> Result<Shipment> {
        let request = Packed::of(&(order, step));
        self.ask(LENGTHY, request, async |mut shard, request| shard.move_slots(request).await).await?.unpack()
    }

    async fn audit(&self, request: AuditRequest) -> Vec<(String, Result<Audit>)> {
        let applied_entries = self.0.applied_entries().await;
        let (replicas, request) =
            (self.0.replicas(), Packed::of(&AuditRequest { applied_entries, ..request }));
        let asking = replicas.iter().map(async |replica| {
            let answer = replica.ask(LENGTHY, client(replica.link()).audit(request.clone())).await;
            (replica.link().address().to_owned(), answer.and_then(|audit| audit.unpack()))
        });
        join_all(asking).await
    }

    async fn status(&self) -> Result<ShardStatus> {
        Ok(self.ask(QUICK, Empty {}, async |mut shard, request| shard.status(request).await).await?.into())
    }
}

#[async_trait]
impl HostService for RemoteShard {
    async fn compact(&self, horizon: Timestamp) -> Result<()> {
        self.0.compact(horizon).await
    }

    async fn history(&self) -> Option<HistoryStatus> {
        self.0.history().await
    }
}

impl From<Grip> for wire::Grip {
    fn from(Grip { term, serial }: Grip) -> Self {
        Self { term: term.0, serial }
    }
}

impl From<wire::Grip> for Grip {
    fn from(wire::Grip { term, serial }: wire::Grip) -> Self {
        Self { term: yoredb_common::Term(term), serial }
    }
}
