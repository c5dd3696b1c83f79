//! The certificates, which are read again for each connection.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};

use crate::document::{FileError, read_text};
use crate::model::settings::ClientCertificate;
use crate::northbound::credentials::keep_private;

const KEY: &str = "key.pem";
const CLIENT_CA: &str = "client-ca.pem";
/// The operator's certificate, and the one that signs itself. The first that exists is used.
const CERTIFICATES: [&str; 2] = ["cert.pem", "ca.pem"];

pub struct Tls {
    pub protocol: &'static str,
    /// For ALPN.
    offered: &'static [&'static str],
    directory: PathBuf,
    identity: Option<Arc<CertifiedKey>>,
    /// The files and the setting that `acceptor` was made from.
    basis: Option<(Vec<Option<Vec<u8>>>, ClientCertificate)>,
    acceptor: Option<TlsAcceptor>,
}

impl Tls {
    pub fn new(protocol: &'static str, offered: &'static [&'static str], directory: &Path) -> Self {
        let (identity, basis, acceptor) = Default::default();
        Self { protocol, offered, directory: directory.to_owned(), identity, basis, acceptor }
    }

    /// `None` if no client can be let in. That is logged, and is no reason to stop routing.
    pub fn acceptor(&mut self, clients: ClientCertificate) -> Option<TlsAcceptor> {
        let files = CERTIFICATES.iter().chain(&[KEY, CLIENT_CA]);
        let contents = files.map(|name| std::fs::read(self.directory.join(name)).ok());
        let basis = Some((contents.collect(), clients));
        if basis != self.basis {
            self.basis = basis;
            let built = self.build(clients);
            self.acceptor = built
                .inspect_err(|error| {
                    tracing::error!("{} refuses every client: {error}", self.protocol)
                })
                .ok();
        }
        self.acceptor.clone()
    }

    fn renew_identity(&mut self) -> Result<Arc<CertifiedKey>, FileError> {
        let identity = match (identity(&self.directory), self.identity.take()) {
            (Ok(new), Some(earlier)) if new.cert != earlier.cert => {
                tracing::info!("{} uses its new certificate", self.protocol);
                new
            }
            // Key and certificate cannot be replaced in the same instant.
            (Err(error), Some(earlier)) => {
                tracing::warn!("{} keeps its earlier certificate: {error}", self.protocol);
                earlier
            }
            (found, _) => found?,
        };
        Ok(self.identity.insert(identity).clone())
    }

    fn build(
        &mut self,
        clients: ClientCertificate,
    ) -> Result<TlsAcceptor, Box<dyn std::error::Error>> {
        let identity = self.renew_identity()?;
        let file = self.directory.join(CLIENT_CA);
        let verifier = match (
            roots(&file)
                .map(|roots| WebPkiClientVerifier::builder_with_provider(roots, provider())),
            clients,
        ) {
            (verifier, ClientCertificate::Required) => verifier?.build()?,
            (Ok(verifier), ClientCertificate::Optional) => {
                verifier.allow_unauthenticated().build()?
            }
            (Err(error), ClientCertificate::Optional) => {
                if file.exists() {
                    tracing::warn!("{} takes no client certificates: {error}", self.protocol);
                }
                WebPkiClientVerifier::no_client_auth()
            }
        };
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
        config.alpn_protocols = self.offered.iter().map(|name| name.as_bytes().to_vec()).collect();
        Ok(Arc::new(config).into())
    }
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but SSH and gRPC use it already"
)]
fn provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, FileError> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read_text(file)?.as_bytes()).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| FileError::new(file, "it holds no certificate in PEM"))
}

fn roots(file: &Path) -> Result<Arc<RootCertStore>, FileError> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(file)? {
        roots.add(certificate).map_err(|error| FileError::new(file, error))?;
    }
    Ok(Arc::new(roots))
}

fn identity(directory: &Path) -> Result<Arc<CertifiedKey>, FileError> {
    let [given, own] = CERTIFICATES.map(|name| directory.join(name));
    let (file, key_file) = (if given.exists() { given } else { own }, directory.join(KEY));
    keep_private(&key_file);
    let key = PrivateKeyDer::from_pem_slice(read_text(&key_file)?.as_bytes())
        .map_err(|_| FileError::new(&key_file, "it holds no unencrypted private key in PEM"))?;
    let identity = CertifiedKey::from_der(certificates(&file)?, key, &provider());
    let unusable =
        |error| FileError::new(&file, format!("it and {KEY} cannot be used for TLS: {error}"));
    identity.map(Arc::new).map_err(unusable)
}

/// The user that a client's certificate stands for: its one common name.
pub fn user_of(certificate: &CertificateDer) -> Option<String> {
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let mut names = certificate.subject().iter_common_name();
    let only = names.next().filter(|_| names.next().is_none())?;
    Some(only.as_str().ok()?.to_owned())
}
