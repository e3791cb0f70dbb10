//! A replica in this process, for [`super::RemoteShard`]s in others.

use std::sync::Arc;

use tonic::Request;
use yoredb_common::{Edition, Timestamp};

use super::reads::count;
use crate::wire::shard_server::{Shard, ShardServer};
use crate::wire::{self, Empty, MESSAGE_BYTES, Packed, Reply, pack, reply, required, unpack};
use crate::{Commits, ShardService, Verdict};

pub struct Served(Arc<dyn ShardService>);

pub fn shard_server(shard: Arc<dyn ShardService>) -> ShardServer<Served> {
    ShardServer::new(Served(shard)).max_decoding_message_size(MESSAGE_BYTES)
}

fn done((): ()) -> Empty {
    Empty {}
}

#[tonic::async_trait]
impl Shard for Served {
    async fn versions(&self, request: Request<wire::VersionsRequest>) -> Reply<wire::VersionsReply> {
        let wire::VersionsRequest { at, probes } = request.into_inner();
        reply(async { Ok(self.0.versions(Timestamp::from_micros(at), unpack(&probes)?).await?.into()) }).await
    }

    async fn members(&self, request: Request<wire::MembersRequest>) -> Reply<wire::MembersReply> {
        reply(async { Ok(self.0.members(request.into_inner().try_into()?).await?.into()) }).await
    }

    async fn count(&self, request: Request<wire::CountRequest>) -> Reply<wire::CountReply> {
        reply(async { Ok(self.0.count(request.into_inner().try_into()?).await?.into()) }).await
    }

    async fn commits(&self, request: Request<wire::CommitsRequest>) -> Reply<wire::CommitsReply> {
        let wire::CommitsRequest { at, edition, window, limit } = request.into_inner();
        reply(async {
            let Commits { commits, has_more } = self
                .0
                .commits(Timestamp::from_micros(at), Edition(edition), unpack(&window)?, count(limit))
                .await?;
            Ok(wire::CommitsReply { commits: pack(&commits), has_more })
        })
        .await
    }

    async fn locate(&self, request: Request<wire::LocateRequest>) -> Reply<wire::LocateReply> {
        let wire::LocateRequest { at, ids } = request.into_inner();
        reply(async {
            Ok(wire::LocateReply {
                links: pack(&self.0.locate(Timestamp::from_micros(at), unpack(&ids)?).await?),
            })
        })
        .await
    }

    async fn run(&self, request: Request<wire::RunRequest>) -> Reply<wire::RunReply> {
        reply(async { self.0.run(request.into_inner().try_into()?).await?.try_into() }).await
    }

    async fn statistics(&self, _: Request<Empty>) -> Reply<wire::StatisticsReply> {
        reply(async { Ok(wire::StatisticsReply { statistics: pack(&self.0.statistics().await?) }) }).await
    }

    async fn lock(&self, request: Request<wire::LockRequest>) -> Reply<wire::Grip> {
        reply(async { Ok(self.0.lock(unpack(&request.into_inner().intent)?).await?.into()) }).await
    }

    async fn validate(&self, request: Request<wire::ValidateRequest>) -> Reply<Empty> {
        reply(async { self.0.validate(&request.into_inner().try_into()?).await.map(done) }).await
    }

    async fn commit(&self, request: Request<wire::CommitRequest>) -> Reply<wire::CommitReply> {
        let wire::CommitRequest { txn, grip, decision } = request.into_inner();
        reply(async {
            let verdict = self.0.commit(unpack(&txn)?, required(grip)?.into(), unpack(&decision)?).await?;
            Ok(wire::CommitReply { committed: verdict == Verdict::Committed })
        })
        .await
    }

    async fn finish(&self, request: Request<wire::FinishRequest>) -> Reply<Empty> {
        let wire::FinishRequest { txn, outcome } = request.into_inner();
        reply(async { self.0.finish(unpack(&txn)?, unpack(&outcome)?).await.map(done) }).await
    }

    async fn resolve(&self, request: Request<wire::ResolveRequest>) -> Reply<wire::ResolveReply> {
        reply(async {
            let outcome = self.0.resolve(unpack(&request.into_inner().txn)?).await?;
            Ok(wire::ResolveReply { outcome: outcome.as_ref().map(pack) })
        })
        .await
    }

    async fn backfill(&self, request: Request<wire::BackfillRequest>) -> Reply<Empty> {
        reply(async { self.0.backfill(unpack(&request.into_inner().backfill)?).await.map(done) }).await
    }

    async fn fence(&self, request: Request<wire::FenceRequest>) -> Reply<Empty> {
        reply(async { self.0.fence(unpack(&request.into_inner().layout)?).await.map(done) }).await
    }

    async fn migrate(&self, _: Request<Empty>) -> Reply<wire::MigrateReply> {
        reply(async { Ok(wire::MigrateReply { versions: self.0.migrate().await? }) }).await
    }

    async fn check_history(&self, request: Request<wire::HistoryRequest>) -> Reply<Empty> {
        reply(async { self.0.check_history(&unpack(&request.into_inner().location)?).await.map(done) }).await
    }

    async fn move_history(&self, request: Request<wire::HistoryRequest>) -> Reply<Empty> {
        reply(async { self.0.move_history(&unpack(&request.into_inner().location)?).await.map(done) }).await
    }

    async fn move_slots(&self, request: Request<Packed>) -> Reply<Packed> {
        reply(async {
            let (order, step) = request.get_ref().unpack()?;
            Ok(Packed::of(&self.0.move_slots(order, step).await?))
        })
        .await
    }

    async fn audit(&self, request: Request<Packed>) -> Reply<Packed> {
        reply(async { Ok(Packed::of(&required(self.0.audit(request.get_ref().unpack()?).await.pop())?.1?)) })
            .await
    }

    async fn status(&self, _: Request<Empty>) -> Reply<wire::ShardStatus> {
        reply(async { Ok(self.0.status().await?.into()) }).await
    }
}
