//! How a client reaches a server: over TCP, or over whatever a simulation puts in its place.

use std::any::Any;
use std::io;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

/// The bytes of one connection, both ways.
pub trait Stream: AsyncRead + AsyncWrite + Any + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Any + Send + Unpin> Stream for T {}

#[async_trait]
pub trait Connector: Send + Sync {
    /// Opens a connection to `address`, which is the `host:port` of a URL.
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>>;
}

pub struct Tcp;

#[async_trait]
impl Connector for Tcp {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Box::new(stream))
    }
}
