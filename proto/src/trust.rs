//! How the nodes of a cluster know each other: by a shared secret, by certificates, or by both.

use http::{HeaderMap, HeaderValue};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};
use yoredb_common::{ErrorCode, Result};

const TOKEN: &str = "yoredb-token";

/// What a node shows when it calls, and demands when it is called. By default, nothing.
#[derive(Clone, Default)]
pub struct Trust {
    token: Option<HeaderValue>,
    certificates: Option<(Certificate, Identity)>,
}

impl Trust {
    /// Each call carries a digest of the secret, which is as good as the secret to whoever overhears it.
    #[must_use]
    pub fn with_secret(self, secret: &str) -> Self {
        let digest = Sha256::new().chain_update(TOKEN).chain_update(secret).finalize();
        let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        Self { token: Some(hex.try_into().expect("digits make a header")), ..self }
    }

    /// All three are PEM. Any certificate of the authority counts as a node's.
    #[must_use]
    pub fn with_certificates(self, authority: &[u8], certificate: &[u8], key: &[u8]) -> Self {
        Self {
            certificates: Some((Certificate::from_pem(authority), Identity::from_pem(certificate, key))),
            ..self
        }
    }

    pub fn admits_anyone(&self) -> bool {
        self.token.is_none() && self.certificates.is_none()
    }

    pub(crate) fn sign(&self, headers: &mut HeaderMap) {
        if let Some(token) = &self.token {
            headers.insert(TOKEN, token.clone());
        }
    }

    pub(crate) fn check(&self, headers: &HeaderMap) -> Result<()> {
        let is_shown = |token: &HeaderValue| {
            headers.get(TOKEN).is_some_and(|shown| shown.as_bytes().ct_eq(token.as_bytes()).into())
        };
        if self.token.as_ref().is_none_or(is_shown) {
            return Ok(());
        }
        Err(ErrorCode::Unavailable.because("a node refuses this one, which lacks its --cluster-secret"))
    }

    pub(crate) fn as_client(&self) -> Option<ClientTlsConfig> {
        let (authority, identity) = self.certificates.clone()?;
        Some(ClientTlsConfig::new().ca_certificate(authority).identity(identity))
    }

    pub(crate) fn as_server(&self) -> Option<ServerTlsConfig> {
        let (authority, identity) = self.certificates.clone()?;
        Some(ServerTlsConfig::new().client_ca_root(authority).identity(identity))
    }
}
