//! Unicast DNS over UDP, TCP and TLS.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use hickory_proto::op::{Message, Query};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, ClientConnection, DigitallySignedStruct, SignatureScheme, StreamOwned};

use super::Host;

/// Splits at every dot and keeps all other bytes. For a label with a dot, use `prepend_label`.
pub fn name(text: &str) -> Name {
    Name::from_labels(text.split('.').filter(|label| !label.is_empty()).map(str::as_bytes)).unwrap()
}

/// The labels as they are, joined by dots.
pub fn text(name: &Name) -> String {
    name.iter().map(String::from_utf8_lossy).collect::<Vec<_>>().join(".")
}

/// A query with no EDNS.
pub fn query(owner: &str, rtype: RecordType) -> Message {
    let mut message = Message::query();
    message.add_query(Query::query(name(owner), rtype));
    message
}

/// The names that PTR, NS and SRV records lead to, sorted.
pub fn targets(records: &[Record]) -> Vec<String> {
    let target = |record: &Record| match &record.data {
        RData::PTR(pointer) => Some(text(&pointer.0)),
        RData::NS(server) => Some(text(&server.0)),
        RData::SRV(service) => Some(text(&service.target)),
        _ => None,
    };
    let mut targets: Vec<String> = records.iter().filter_map(target).collect();
    targets.sort();
    targets
}

/// Sorted.
pub fn addresses(records: &[Record]) -> Vec<IpAddr> {
    let mut addresses: Vec<IpAddr> = records.iter().filter_map(|record| record.data.ip_addr()).collect();
    addresses.sort();
    addresses
}

pub fn ports(records: &[Record]) -> Vec<u16> {
    records.iter().filter_map(|record| if let RData::SRV(srv) = &record.data { Some(srv.port) } else { None }).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

pub trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// A way to one server. The UDP socket is connected, so it hears only the address and port that it asked.
pub enum Channel {
    Datagrams(UdpSocket),
    Stream(Box<dyn Stream>),
}

impl Channel {
    pub fn open(host: &Host, transport: Transport, server: impl Into<SocketAddr>) -> Self {
        let server = server.into();
        match transport {
            Transport::Udp => {
                let any: IpAddr =
                    if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
                let socket = host.udp((any, 0));
                socket.connect(server).unwrap();
                Self::Datagrams(socket)
            }
            Transport::Tcp => Self::Stream(Box::new(host.tcp(server))),
            Transport::Tls => Self::Stream(Box::new(StreamOwned::new(tls_client(server.ip()), host.tcp(server)))),
        }
    }

    pub fn send(&mut self, message: &[u8]) -> io::Result<()> {
        match self {
            Self::Datagrams(socket) => socket.send(message).map(drop),
            Self::Stream(stream) => {
                stream.write_all(&[&(message.len() as u16).to_be_bytes(), message].concat())?;
                stream.flush()
            }
        }
    }

    pub fn receive(&mut self) -> io::Result<Vec<u8>> {
        match self {
            Self::Datagrams(socket) => {
                let mut message = vec![0; 65535];
                let length = socket.recv(&mut message)?;
                Ok(message[..length].to_vec())
            }
            Self::Stream(stream) => {
                let mut length = [0; 2];
                stream.read_exact(&mut length)?;
                let mut message = vec![0; u16::from_be_bytes(length).into()];
                stream.read_exact(&mut message)?;
                Ok(message)
            }
        }
    }

    /// Sends once, and expects the next message to be the reply.
    #[track_caller]
    pub fn exchange(&mut self, request: &[u8]) -> Message {
        self.send(request).expect("the request is sent");
        let reply = self.receive().expect("a reply arrives");
        assert_eq!(reply[..2], request[..2], "the reply has another ID");
        Message::from_vec(&reply).expect("the reply can be read")
    }

    #[track_caller]
    pub fn ask(&mut self, owner: &str, rtype: RecordType) -> Message {
        self.exchange(&query(owner, rtype).to_vec().unwrap())
    }

    /// The targets of the PTR records at `owner`, sorted.
    #[track_caller]
    pub fn browse(&mut self, owner: &str) -> Vec<String> {
        targets(&self.ask(owner, RecordType::PTR).answers)
    }
}

#[expect(deprecated, reason = "ring is the only provider that is built")]
fn tls_client(server: IpAddr) -> ClientConnection {
    let provider = rustls::crypto::ring::default_provider();
    let verifier = Arc::new(AnyCertificate(provider.signature_verification_algorithms));
    let builder = ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions().unwrap();
    let config = builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth();
    ClientConnection::new(config.into(), server.into()).unwrap()
}

#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

type Verdict<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        signed: &[u8],
        signer: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        verify_tls12_signature(signed, signer, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        signed: &[u8],
        signer: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        verify_tls13_signature(signed, signer, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
