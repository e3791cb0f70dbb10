//! The certificate that clients are shown. It is read again when its files change, so renewing takes no restart.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;

type Stamps = [Option<SystemTime>; 2];

#[derive(Debug)]
struct Renewable {
    /// The certificate's, and the key's.
    files: [PathBuf; 2],
    current: Mutex<(Stamps, Arc<CertifiedKey>)>,
}

pub(super) fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let files = [certificate, key].map(Path::to_owned);
    let current = Mutex::new((stamps(&files), Arc::new(read_identity(certificate, key)?)));
    let renewable = Arc::new(Renewable { files, current });
    let builder = ServerConfig::builder_with_provider(Arc::new(provider()));
    Ok(Arc::new(
        builder.with_safe_default_protocol_versions()?.with_no_client_auth().with_cert_resolver(renewable),
    )
    .into())
}

pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("cannot read a certificate from {}", path.display()))?;
    ensure!(!chain.is_empty(), "{} holds no certificate in PEM form", path.display());
    Ok(chain)
}

pub(super) fn read_identity(certificate: &Path, key: &Path) -> Result<CertifiedKey> {
    let chain = read_certificates(certificate)?;
    let secret = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read an unencrypted key in PEM form from {}", key.display()))?;
    CertifiedKey::from_der(chain, secret, &provider())
        .with_context(|| format!("{} is no key for {}", key.display(), certificate.display()))
}

#[expect(deprecated, reason = "the other provider, aws-lc, is a large C library to build")]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn stamps(files: &[PathBuf; 2]) -> Stamps {
    files.each_ref().map(|file| file.metadata().and_then(|metadata| metadata.modified()).ok())
}

impl ResolvesServerCert for Renewable {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let (stamps, mut current) =
            (stamps(&self.files), self.current.lock().unwrap_or_else(PoisonError::into_inner));
        if std::mem::replace(&mut current.0, stamps) != stamps {
            match read_identity(&self.files[0], &self.files[1]) {
                Ok(renewed) => current.1 = Arc::new(renewed),
                // One of the two files may be ahead of the other.
                Err(error) => tracing::warn!("{error:#}. The earlier certificate stays in use."),
            }
        }
        Some(current.1.clone())
    }
}
