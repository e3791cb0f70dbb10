//! Asking one replica directly, over gRPC but past the network and its faults.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use http::{Request, Response};
use tonic::Status;
use tonic::body::Body;
use yoredb_common::Charter;
use yoredb_proto::{Endpoint, Introduction, Link, Network, RemoteShard, Route, Standing, Topology};

use super::Machine;

struct Direct(Endpoint);

#[async_trait]
impl Network for Direct {
    async fn send(&self, _: &str, request: Request<Body>) -> Result<Response<Body>, Status> {
        Ok(self.0.answer(request).await)
    }
}

impl Machine {
    pub async fn introduction(&self) -> Result<Introduction> {
        Ok(Introduction::ask(&self.direct()?, &self.address()).await?)
    }

    pub async fn standing(&self) -> Result<Standing> {
        let standing = self.route().await?.replicas()[0].probe(Duration::ZERO).await;
        standing.with_context(|| format!("{} has not opened its replica", self.name))
    }

    /// Its shard, as if that had no other replica.
    pub async fn replica(&self) -> Result<RemoteShard> {
        let route = self.route().await?;
        route.survey().await;
        Ok(RemoteShard(route))
    }

    /// For a call that no route would send to it.
    pub fn link(&self) -> Result<Link> {
        Ok(Link::new(&self.direct()?, &self.address(), None, None))
    }

    fn direct(&self) -> Result<Arc<dyn Network>> {
        let process = self.process().with_context(|| format!("{} is down", self.name))?;
        Ok(Arc::new(Direct(process.endpoint.clone())))
    }

    async fn route(&self) -> Result<Arc<Route>> {
        let Introduction { member, group, charter } = self.introduction().await?;
        let cluster = charter.with_context(|| format!("{} has no cluster", self.name))?.cluster;
        Ok(Topology::new(self.direct()?, group, &Charter { cluster, founders: vec![member] }).route(group))
    }
}
