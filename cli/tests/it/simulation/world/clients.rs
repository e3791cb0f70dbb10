//! How clients reach a process: through pipes, which break the moment that it ends.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use axum::serve::Listener;
use tokio::io::{DuplexStream, copy_bidirectional, duplex};
use tokio::sync::mpsc;
use yoredb_common::GroupId;
use yoredb_loadgen::client::{Client, Connector, Stream};

use super::World;

const PIPE_BYTES: usize = 64 << 10;

pub(super) struct Arrivals(pub(super) mpsc::UnboundedReceiver<DuplexStream>);

impl Listener for Arrivals {
    type Io = DuplexStream;
    type Addr = ();

    async fn accept(&mut self) -> (DuplexStream, ()) {
        match self.0.recv().await {
            Some(connection) => (connection, ()),
            None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}

#[async_trait]
impl Connector for World {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        let refused = || io::Error::from(io::ErrorKind::ConnectionRefused);
        let machine = self.machines.iter().find(|machine| address.split(':').next() == Some(&machine.name));
        let process = machine.and_then(|machine| machine.process()).ok_or_else(refused)?;
        let ((client, mut outer), (mut inner, server)) = (duplex(PIPE_BYTES), duplex(PIPE_BYTES));
        process.connections.send(server).map_err(|_| refused())?;
        let life = process.life.clone();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                () = life.ended() => {}
                _ = copy_bidirectional(&mut outer, &mut inner) => {}
            }
        });
        Ok(Box::new(client))
    }
}

impl World {
    pub fn urls(&self) -> Vec<&str> {
        self.group(GroupId::Control).iter().map(|machine| &*machine.name).collect()
    }

    /// A client of the coordinator with this number, counted round and round.
    pub fn client(self: &Arc<Self>, coordinator: usize) -> Client {
        let urls = self.urls();
        Client::through(urls[coordinator % urls.len()], self.clone()).expect("a machine's name is a URL")
    }
}
