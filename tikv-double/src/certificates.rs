//! A throwaway certificate authority, for mutual TLS on loopback.

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};

/// The PEM files that a client needs. They are removed when the [`crate::Double`] is dropped.
pub struct Certificates {
    pub ca: PathBuf,
    pub cert: PathBuf,
    pub key: PathBuf,
    pub(crate) server: ServerTlsConfig,
    _dir: TempDir,
}

impl Certificates {
    pub(crate) fn generate() -> Result<Self, Box<dyn std::error::Error>> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "test authority");
        let authority = CertifiedIssuer::self_signed(params, KeyPair::generate()?)?;
        let issue = |name: &str| {
            let key = KeyPair::generate()?;
            let cert = CertificateParams::new([name.to_owned()])?.signed_by(&key, &authority)?;
            Ok::<_, rcgen::Error>((cert.pem(), key.serialize_pem()))
        };
        let ((server_cert, server_key), (cert, key)) = (issue("127.0.0.1")?, issue("client")?);
        let server = ServerTlsConfig::new()
            .identity(Identity::from_pem(server_cert, server_key))
            .client_ca_root(Certificate::from_pem(authority.pem()));

        let dir = TempDir::new()?;
        let save = |name, pem: String| fs::write(dir.path().join(name), pem).map(|()| dir.path().join(name));
        let (ca, cert, key) =
            (save("ca.pem", authority.pem())?, save("cert.pem", cert)?, save("key.pem", key)?);
        Ok(Self { ca, cert, key, server, _dir: dir })
    }
}
