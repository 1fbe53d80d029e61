//! The certificate and key with which the hub speaks TLS: the owner's own, or a pair that it makes.
//!
//! Trouble with the owner's files stops the start. Trouble with the hub's own never does, since
//! nobody may be there to mend it.

mod certificate;
mod self_made;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use certificate::Period;
pub use certificate::fingerprint;
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ServerSessionMemoryCache;

use crate::config;
use crate::wire::Name;

const DAY: Duration = Duration::from_secs(24 * 3600);
/// How long before its expiry a certificate is renewed or warned about.
const NOTICE: Duration = DAY.saturating_mul(30);
const CACHED_SESSIONS: usize = 256;

/// The cryptography behind every TLS connection.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, but is small and builds for every router")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("tls.certificate and tls.key go together; set both, or neither for a certificate that the hub makes")]
    HalfConfigured,
    #[error("cannot read {path}: {source}; check the path, and that the hub's user may read it")]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("{0} holds no certificate; it must be X.509 in PEM form, starting with -----BEGIN CERTIFICATE-----")]
    NoCertificate(PathBuf),
    #[error("{0} holds no private key; it must be in PEM form, with no passphrase")]
    NoKey(PathBuf),
    #[error("the key in {key} does not belong to the first certificate in {certificate}; put the hub's own first")]
    Mismatch { certificate: PathBuf, key: PathBuf },
    #[error("cannot use {certificate} with {key}: {source}; use X.509 v3 with a P-256, P-384, Ed25519 or RSA key")]
    Unusable { certificate: PathBuf, key: PathBuf, source: rustls::Error },
    #[error("cannot make a TLS certificate: {0}")]
    Making(#[from] rcgen::Error),
}

#[derive(Clone, Debug)]
pub struct Identity {
    config: Arc<ServerConfig>,
    fingerprint: String,
    period: Period,
    self_made: bool,
    warnings: Vec<String>,
}

/// Where a certificate and its key are kept.
#[derive(Clone, Debug)]
struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

impl Identity {
    /// The owner's identity, or the one in `state_dir`, which is made or renewed for `names` as needed.
    pub fn load(settings: &config::Tls, state_dir: &Path, names: &[Name], now: SystemTime) -> Result<Self, TlsError> {
        match Files::of_owner(settings)? {
            Some(files) => Ok(files.read()?.with_expiry_warning(&files, now)),
            None => self_made::load(state_dir, names, now),
        }
    }

    /// What is on disk now, with nothing written. `None` if the hub has yet to make its own.
    pub fn inspect(settings: &config::Tls, state_dir: &Path, now: SystemTime) -> Result<Option<Self>, TlsError> {
        if Files::of_owner(settings)?.is_some() {
            return Self::load(settings, state_dir, &[], now).map(Some);
        }
        match self_made::files(state_dir).read() {
            Err(TlsError::Unreadable { source, .. }) if source.kind() == io::ErrorKind::NotFound => Ok(None),
            read => Ok(Some(Self { self_made: true, ..read? })),
        }
    }

    pub fn server_config(&self) -> Arc<ServerConfig> {
        self.config.clone()
    }

    /// See [`fingerprint`].
    pub fn fingerprint(&self) -> String {
        self.fingerprint.clone()
    }

    pub fn not_after(&self) -> SystemTime {
        self.period.not_after
    }

    /// From when loading again gives a new certificate. `None` for the owner's own.
    pub fn renew_at(&self) -> Option<SystemTime> {
        self.self_made.then(|| self.period.not_after - NOTICE)
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn new(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>, files: &Files) -> Result<Self, TlsError> {
        let own = chain.first().and_then(|own| Some((fingerprint(own), Period::of(own)?)));
        let (fingerprint, period) = own.ok_or_else(|| TlsError::NoCertificate(files.certificate.clone()))?;
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| files.explain(error))?;
        // A client that offers no protocol at all is served too. Early data is off by default.
        config.alpn_protocols = vec![b"dot".to_vec()];
        config.session_storage = ServerSessionMemoryCache::new(CACHED_SESSIONS);
        Ok(Self { config: Arc::new(config), fingerprint, period, self_made: false, warnings: Vec::new() })
    }

    fn with_expiry_warning(mut self, files: &Files, now: SystemTime) -> Self {
        let state = match self.period.not_after.duration_since(now) {
            Ok(left) if left > NOTICE => return self,
            Ok(left) => format!("expires within {} h", left.as_secs().div_ceil(3600)),
            Err(_) => "has expired".to_owned(),
        };
        let path = files.certificate.display();
        self.warnings.push(format!("the TLS certificate in {path} {state} and needs replacing"));
        self
    }
}

impl Files {
    fn of_owner(settings: &config::Tls) -> Result<Option<Self>, TlsError> {
        match (settings.certificate.clone(), settings.key.clone()) {
            (Some(certificate), Some(key)) => Ok(Some(Self { certificate, key })),
            (None, None) => Ok(None),
            _ => Err(TlsError::HalfConfigured),
        }
    }

    fn read(&self) -> Result<Identity, TlsError> {
        let read = |path: &Path| fs::read(path).map_err(|source| TlsError::Unreadable { path: path.into(), source });
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(&self.certificate)?).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| TlsError::NoCertificate(self.certificate.clone()))?;
        let key = PrivateKeyDer::from_pem_slice(&read(&self.key)?).map_err(|_| TlsError::NoKey(self.key.clone()))?;
        Identity::new(chain, key, self)
    }

    fn explain(&self, source: rustls::Error) -> TlsError {
        let Self { certificate, key } = self.clone();
        match source {
            rustls::Error::InconsistentKeys(_) => TlsError::Mismatch { certificate, key },
            _ => TlsError::Unusable { certificate, key, source },
        }
    }
}
