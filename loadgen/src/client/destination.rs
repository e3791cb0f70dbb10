//! A server, and all that it takes to reach it.

use std::any::Any;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use hyper::Uri;
use hyper::header::HeaderValue;
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::ServerName;

use super::{Connector, Error, Login, Result, Stream};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Destination {
    /// `http://host:port`, and a path prefix where the server sits behind a proxy.
    pub(crate) url: String,
    pub(crate) prefix: String,
    pub(crate) host: HeaderValue,
    pub(crate) authorization: Option<HeaderValue>,
    address: String,
    /// What its certificate must name, if it speaks TLS.
    certified_as: Option<ServerName<'static>>,
    login: Login,
    connector: Arc<dyn Connector>,
}

impl Destination {
    pub(super) fn parse(url: &str, connector: Arc<dyn Connector>) -> Result<Self> {
        let invalid = |reason: &str| Error::InvalidUrl { url: url.to_owned(), reason: reason.to_owned() };
        let full = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let uri: Uri = full.parse().map_err(|_| invalid("it should look like http://127.0.0.1:7474"))?;
        let (scheme, usual_port) = match uri.scheme_str() {
            Some("http") => ("http", 80),
            Some("https") => ("https", 443),
            _ => return Err(invalid("only http:// and https:// are supported")),
        };
        let (Some(authority), Some(name)) = (uri.authority(), uri.host().filter(|name| !name.is_empty()))
        else {
            return Err(invalid("it has no host"));
        };
        if authority.as_str().contains('@') || uri.query().is_some() {
            return Err(invalid("it may hold only a host, a port and a path"));
        }
        let port = match uri.port_u16() {
            Some(port) => port,
            None if authority.as_str() == name => usual_port,
            None => return Err(invalid("its port is not a number up to 65535")),
        };
        let certified_as =
            (scheme == "https").then(|| ServerName::try_from(name.trim_matches(['[', ']']).to_owned()));
        let prefix = uri.path().trim_end_matches('/').to_owned();
        Ok(Self {
            url: format!("{scheme}://{authority}{prefix}"),
            prefix,
            host: authority.as_str().parse().map_err(|_| invalid("its host is not valid"))?,
            authorization: None,
            address: format!("{name}:{port}"),
            certified_as: certified_as.transpose().map_err(|_| invalid("its host is not valid"))?,
            login: Login::default(),
            connector,
        })
    }

    pub(super) fn with(self, login: &Login) -> Self {
        Self { authorization: login.authorization(), login: login.clone(), ..self }
    }

    /// A new connection, and a second handle on its socket if it is one.
    pub(crate) async fn connect(&self) -> io::Result<(Box<dyn Stream>, Option<std::net::TcpStream>)> {
        let connecting = async {
            let stream = self.connector.connect(&self.address).await?;
            let socket = (&*stream as &dyn Any).downcast_ref::<TcpStream>();
            let handle =
                socket.map(|socket| socket.as_fd().try_clone_to_owned()).transpose()?.map(Into::into);
            let Some(name) = self.certified_as.clone() else { return Ok((stream, handle)) };
            match self.login.tls().connect(name, stream).await {
                Ok(secured) => Ok((Box::new(secured) as _, handle)),
                Err(error) => Err(io::Error::other(format!(
                    "TLS failed: {error}. Check that the server has --tls-cert, and name its authority with --ca-cert"
                ))),
            }
        };
        tokio::time::timeout(CONNECT_TIMEOUT, connecting).await?
    }
}
