//! The flags by which a client shows who it is, and knows the server.

use std::fmt;
use std::sync::{Arc, LazyLock};

use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use hyper::header::HeaderValue;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

const DEFAULT_USER: &str = "admin";

#[derive(Args, Clone, Default)]
pub struct Login {
    /// Who to log in as [default: admin, if there is a password]
    #[arg(long, env = "YOREDB_USER", value_name = "NAME", global = true)]
    pub user: Option<String>,
    /// The user's password. Others can see a flag in the list of processes, so prefer the variable
    #[arg(long, env = "YOREDB_PASSWORD", hide_env_values = true, global = true)]
    pub password: Option<String>,
    /// For an https:// URL: the authority of the server's certificate, as a PEM file [default: the system's]
    #[arg(long, env = "YOREDB_CA_CERT", value_name = "FILE", value_parser = Authority::read, global = true)]
    pub ca_cert: Option<Authority>,
}

impl fmt::Debug for Login {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Login").field("user", &self.user).finish_non_exhaustive()
    }
}

impl Login {
    pub fn new(user: &str, password: &str) -> Self {
        Self { user: Some(user.to_owned()), password: Some(password.to_owned()), ca_cert: None }
    }

    pub(super) fn authorization(&self) -> Option<HeaderValue> {
        let pair = format!("{}:{}", self.user.as_deref().unwrap_or(DEFAULT_USER), self.password.as_ref()?);
        Some(format!("Basic {}", BASE64_STANDARD.encode(pair)).try_into().expect("base64 makes a header"))
    }

    pub(super) fn tls(&self) -> TlsConnector {
        static SYSTEM: LazyLock<Authority> =
            LazyLock::new(|| Authority::of(rustls_native_certs::load_native_certs().certs));
        self.ca_cert.as_ref().unwrap_or_else(|| &SYSTEM).0.clone().into()
    }
}

/// Whose certificates are trusted.
#[derive(Clone)]
pub struct Authority(Arc<ClientConfig>);

impl Authority {
    pub fn read(path: &str) -> Result<Self, String> {
        let certificates =
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        match certificates.map_err(|error| error.to_string())? {
            none if none.is_empty() => Err("it holds no certificate in PEM form".to_owned()),
            certificates => Ok(Self::of(certificates)),
        }
    }

    fn of(certificates: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        #[expect(deprecated, reason = "the other provider, aws-lc, is a large C library to build")]
        let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().expect("ring has the usual versions");
        Self(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
    }
}
