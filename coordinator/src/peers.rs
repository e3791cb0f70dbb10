//! What other nodes ask of this coordinator about the work in its memory.

use std::sync::Arc;

use tonic::service::Routes;
use tonic::{Request, Response};
use yoredb_common::{IndexId, Timestamp};
use yoredb_proto::TxnId;
use yoredb_proto::wire::coordinator_server::{Coordinator, CoordinatorServer};
use yoredb_proto::wire::{self, Answer, MESSAGE_BYTES, Reply, reply};

use crate::http::{Front, Relayed, Replies};
use crate::{Database, bolt};

struct Served {
    database: Arc<Database>,
    relayed: Relayed,
    bolt: bolt::Front,
}

impl Database {
    /// Adds this coordinator's own service to `routes`. It answers relayed requests as `front` does now.
    pub fn add_routes(self: &Arc<Self>, routes: Routes, front: &Front, bolt: &bolt::Front) -> Routes {
        let served = Served { database: self.clone(), relayed: front.relayed(), bolt: bolt.clone() };
        routes.add_service(CoordinatorServer::new(served).max_decoding_message_size(MESSAGE_BYTES))
    }
}

#[tonic::async_trait]
impl Coordinator for Served {
    type RelayStream = Replies;

    async fn is_committing(
        &self,
        request: Request<wire::IsCommittingRequest>,
    ) -> Reply<wire::IsCommittingReply> {
        let txn = TxnId(Timestamp::from_micros(request.get_ref().txn));
        let earliest = self.database.cluster.control.committing.lock().get(&txn).map(|time| time.micros());
        Ok(Response::new(wire::IsCommittingReply { earliest }))
    }

    async fn is_building(&self, request: Request<wire::IsBuildingRequest>) -> Reply<Answer> {
        Ok(Response::new(Answer {
            yes: *self.database.building.lock() == Some(IndexId(request.get_ref().index)),
        }))
    }

    async fn bolt_address(&self, _: Request<wire::Empty>) -> Reply<wire::BoltAddressReply> {
        Ok(Response::new(wire::BoltAddressReply { address: self.bolt.address() }))
    }

    async fn list_transactions(&self, request: Request<wire::Overseer>) -> Reply<wire::Transactions> {
        Ok(Response::new(self.database.cluster.list_transactions(request.get_ref())))
    }

    async fn terminate(&self, request: Request<wire::TerminateRequest>) -> Reply<wire::TerminateReply> {
        Ok(Response::new(self.database.cluster.terminate(request.into_inner())))
    }

    async fn relay(&self, request: Request<wire::RelayRequest>) -> Reply<Replies> {
        reply(self.relayed.answer(&self.database, request.into_inner())).await
    }
}
