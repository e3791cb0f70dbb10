//! One PD member. Any tells who the members are; only the leader tells more, and only to its own cluster.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tonic::{Request, Response, Status};

use crate::NODES;
use crate::cluster::Cluster;
use crate::protocol::keyspacepb::keyspace_server::Keyspace;
use crate::protocol::pdpb::pd_server::Pd;
use crate::protocol::{keyspacepb, metapb, pdpb};
use crate::regions::{Region, store_id};

type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) number: usize,
    pub(crate) scheme: &'static str,
    pub(crate) cluster: Arc<Mutex<Cluster>>,
}

impl Member {
    fn lead(&self, header: Option<&pdpb::RequestHeader>) -> Result<MutexGuard<'_, Cluster>, Status> {
        let cluster = self.cluster.lock();
        if cluster.pd_leader != self.number {
            Err(Status::unavailable("not leader"))
        } else if header.is_none_or(|header| header.cluster_id != cluster.id) {
            Err(Status::failed_precondition("mismatch cluster id"))
        } else {
            Ok(cluster)
        }
    }
}

/// A header that says so if what was asked for is `missing`.
fn header(cluster: &Cluster, missing: Option<&str>) -> Option<pdpb::ResponseHeader> {
    let error = missing.map(|what| pdpb::Error {
        r#type: pdpb::ErrorType::EntryNotFound.into(),
        message: format!("{what} does not exist"),
    });
    Some(pdpb::ResponseHeader { cluster_id: cluster.id, error })
}

fn locate(cluster: &Cluster, region: Option<&Region>) -> Response<pdpb::GetRegionResponse> {
    Response::new(pdpb::GetRegionResponse {
        header: header(cluster, None),
        region: region.map(|region| cluster.regions.describe(region)),
        leader: region.map(|region| region.peer(region.leader)),
        ..Default::default()
    })
}

#[tonic::async_trait]
impl Pd for Member {
    async fn get_members(&self, _: Request<pdpb::GetMembersRequest>) -> Reply<pdpb::GetMembersResponse> {
        let cluster = self.cluster.lock();
        let member = |number: usize| pdpb::Member {
            name: format!("pd-{number}"),
            member_id: number as u64 + 1,
            client_urls: vec![format!("{}://{}", self.scheme, cluster.members[number].address)],
            ..Default::default()
        };
        Ok(Response::new(pdpb::GetMembersResponse {
            header: header(&cluster, None),
            members: (0..NODES).map(member).collect(),
            leader: Some(member(cluster.pd_leader)),
            ..Default::default()
        }))
    }

    async fn get_region(&self, request: Request<pdpb::GetRegionRequest>) -> Reply<pdpb::GetRegionResponse> {
        let request = request.into_inner();
        let mut cluster = self.lead(request.header.as_ref())?;
        if let Some(left) = cluster.failing_lookups.checked_sub(1) {
            cluster.failing_lookups = left;
            return Ok(locate(&cluster, None));
        }
        Ok(locate(&cluster, Some(cluster.regions.holding(&request.region_key))))
    }

    async fn get_region_by_id(
        &self,
        request: Request<pdpb::GetRegionByIdRequest>,
    ) -> Reply<pdpb::GetRegionResponse> {
        let request = request.into_inner();
        let cluster = self.lead(request.header.as_ref())?;
        Ok(locate(&cluster, cluster.regions.all.iter().find(|region| region.id == request.region_id)))
    }

    async fn get_store(&self, request: Request<pdpb::GetStoreRequest>) -> Reply<pdpb::GetStoreResponse> {
        let request = request.into_inner();
        let cluster = self.lead(request.header.as_ref())?;
        let store =
            (0..NODES).find(|store| store_id(*store) == request.store_id).map(|store| metapb::Store {
                id: request.store_id,
                address: cluster.stores[store].address.to_string(),
                ..Default::default()
            });
        let header = header(&cluster, store.is_none().then_some("store"));
        Ok(Response::new(pdpb::GetStoreResponse { header, store, stats: None }))
    }
}

#[tonic::async_trait]
impl Keyspace for Member {
    async fn load_keyspace(
        &self,
        request: Request<keyspacepb::LoadKeyspaceRequest>,
    ) -> Reply<keyspacepb::LoadKeyspaceResponse> {
        let keyspacepb::LoadKeyspaceRequest { header: asked, name } = request.into_inner();
        let cluster = self.lead(asked.as_ref())?;
        let id = cluster.keyspaces.iter().position(|known| *known == name);
        let keyspace = id.map(|id| keyspacepb::KeyspaceMeta { id: id as u32, name, ..Default::default() });
        let header = header(&cluster, id.is_none().then_some("keyspace"));
        Ok(Response::new(keyspacepb::LoadKeyspaceResponse { header, keyspace }))
    }
}
