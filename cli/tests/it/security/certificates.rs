//! TLS for clients, and a throwaway authority to sign for it.

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use yoredb_loadgen::client::{Authority, Login};

use super::{PASSWORD, WITH_ADMIN};
use crate::database::{Database, yoredb};

/// An authority of its own, and a certificate from it.
pub struct Certificates(TempDir);

impl Certificates {
    pub fn new(host: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "test authority");
        let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let (key, dir) = (KeyPair::generate().unwrap(), tempfile::tempdir().unwrap());
        let cert = CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
        for (name, pem) in [("ca", authority.pem()), ("cert", cert.pem()), ("key", key.serialize_pem())] {
            fs::write(dir.path().join(name), pem).unwrap();
        }
        Self(dir)
    }

    /// `ca`, `cert` or `key`.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn login(&self) -> Login {
        Login { ca_cert: Some(Authority::read(&self.path("ca")).unwrap()), ..Login::new("admin", PASSWORD) }
    }
}

#[tokio::test]
async fn clients_speak_tls_and_a_renewed_certificate_takes_no_restart() {
    let (first, second) = (Certificates::new("127.0.0.1"), Certificates::new("127.0.0.1"));
    let (cert, key) = (first.path("cert"), first.path("key"));
    let database =
        Database::start(1, &[&["--tls-cert", &cert, "--tls-key", &key], &WITH_ADMIN[..]].concat()).await;
    let url = database.server.url();
    assert!(url.starts_with("https://"), "{url}");
    let ask = async |trusted: &Certificates| database.client().with(&trusted.login()).query("RETURN 1").await;

    let long = database.client().with(&first.login()).query("UNWIND range(1, 100000) AS n RETURN n").await;
    assert_eq!(long.unwrap().rows.len(), 100_000);
    assert!(ask(&second).await.unwrap_err().to_string().contains("--ca-cert"));
    let plain = yoredb(&["query", "RETURN 1", "--url", &url.replace("https", "http")]).unwrap_err();
    assert!(plain.contains("https://"), "{plain}");
    let command = ["query", "RETURN 7", "--url", url, "--password", PASSWORD, "--ca-cert", &first.path("ca")];
    assert!(yoredb(&command).unwrap().contains('7'));

    fs::copy(second.path("cert"), &cert).unwrap();
    ask(&first).await.expect("half a renewal changes nothing");
    fs::copy(second.path("key"), &key).unwrap();
    ask(&second).await.unwrap();
}

#[test]
fn files_that_make_no_certificate_are_named() {
    let (one, other) = (Certificates::new("127.0.0.1"), Certificates::new("127.0.0.1"));
    let data: PathBuf = one.path("data").into();
    for (cert, key, complaint) in [
        (one.path("cert"), other.path("key"), "is no key for"),
        (one.path("key"), one.path("key"), "holds no certificate"),
        (one.path("cert"), one.path("cert"), "cannot read an unencrypted key"),
        (one.path("missing"), one.path("key"), "cannot read a certificate"),
    ] {
        let flags = [
            "serve",
            "--http",
            "127.0.0.1:0",
            "--data",
            &one.path("data"),
            "--tls-cert",
            &cert,
            "--tls-key",
            &key,
        ];
        let error = yoredb(&flags).unwrap_err();
        assert!(error.contains(complaint) && !data.exists(), "{error}");
    }
}
