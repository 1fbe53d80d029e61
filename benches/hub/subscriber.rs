//! A Push client with one subscription.

use std::net::TcpStream;
use std::sync::Arc;

use hickory_proto::rr::Name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::sockets;
use crate::subject::Subject;
use crate::support::{Channel, Port, RecordType};

const HEADER_LENGTH: usize = 12;
const KEEPALIVE: [u8; 2] = [0, 1];
const PUSH: [u8; 2] = [0, 0x41];

pub struct Subscriber {
    channel: Channel,
    /// The socket under the channel.
    pub socket: TcpStream,
}

impl Subscriber {
    /// The hub must be called `hub`.
    pub fn new(subject: &Subject, source: &Port, owner: Name, rtype: RecordType) -> Self {
        let socket = source.host.tcp((subject.port().v4, 853));
        sockets::time_arrivals(&socket);
        let session = ClientConnection::new(tls_config(subject), ServerName::try_from("hub-dnssd.home.arpa").unwrap());
        let mut channel = Channel::Stream(Box::new(StreamOwned::new(session.unwrap(), socket.try_clone().unwrap())));
        // Without this, the hub would send a Keepalive of its own among the changes.
        channel.request(KEEPALIVE, &[3_600_000_u32.to_be_bytes(); 2].concat());
        channel.subscribe(owner, rtype);
        Self { channel, socket }
    }

    /// Says whether the next message, which must be a PUSH, holds some text.
    fn next_has(&mut self, text: &str) -> bool {
        let message = self.channel.receive().unwrap();
        assert!(message[HEADER_LENGTH..].starts_with(&PUSH), "{message:02x?} is no PUSH");
        message.windows(text.len()).any(|bytes| bytes == text.as_bytes())
    }

    pub fn expect_push(&mut self, text: &str) {
        assert!(self.next_has(text), "no {text} in the next PUSH");
    }

    pub fn skip_to(&mut self, text: &str) {
        while !self.next_has(text) {}
    }
}

/// Trusts the hub's own certificate.
#[expect(deprecated, reason = "ring is the only provider that is built")]
fn tls_config(subject: &Subject) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(subject.files.state_dir.join("tls-certificate.pem")).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth().into()
}
