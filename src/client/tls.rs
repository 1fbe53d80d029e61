//! TLS to a hub, whose certificate no authority vouches for: pinned or opportunistic (RFC 7858 §4).

use std::io;
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::ClientError;
use super::stream::{self, PATIENCE, within};
use crate::net::framed::Framed;
use crate::net::tls::{fingerprint, provider};

pub type Stream = TlsStream<TcpStream>;
pub type Connection = Framed<Stream>;

/// A certificate's SHA-256, as 64 hex digits. Colons and case do not count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pin(String);

impl FromStr for Pin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // We print "SHA-256 " before it, and OpenSSL "sha256 Fingerprint=".
        let digits = text.trim().rsplit([' ', '=']).next().unwrap_or(text).replace(':', "").to_ascii_uppercase();
        let valid = digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        valid.then_some(Self(digits)).ok_or("a fingerprint is 64 hex digits, as `dnssd-hub status` shows them")
    }
}

/// The pin is checked before anything is sent.
pub async fn connect(server: SocketAddr, pin: Option<&Pin>) -> Result<Connection, ClientError> {
    let stream = handshake(server, None).await.map_err(|error| ClientError::Unreachable(server, error))?;
    let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let found = certificate.map(|der| fingerprint(der)).unwrap_or_default();
    match pin {
        Some(pin) if found.parse().as_ref() != Ok(pin) => Err(ClientError::WrongCertificate { server, found }),
        _ => Ok(Framed::new(stream)),
    }
}

/// `protocol` is the one to ask for by ALPN.
pub async fn handshake(server: SocketAddr, protocol: Option<&[u8]>) -> io::Result<Stream> {
    let provider = provider();
    let verifier = Arc::new(KeyHolder(provider.signature_verification_algorithms));
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = builder.map_err(io::Error::other)?.dangerous().with_custom_certificate_verifier(verifier);
    let mut config = config.with_no_client_auth();
    config.alpn_protocols.extend(protocol.map(<[u8]>::to_vec));
    let connector = TlsConnector::from(Arc::new(config));
    within(PATIENCE, async { connector.connect(server.ip().into(), stream::connect(server).await?).await }).await
}

/// Takes any certificate, but makes the server prove that it has that certificate's key.
#[derive(Debug)]
struct KeyHolder(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for KeyHolder {
    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }

    fn verify_server_cert(
        &self,
        _own: &CertificateDer<'_>,
        _chain: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, proof, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, proof, &self.0)
    }
}
