//! One change told to 1,000 subscribers, each on a TLS connection of its own, from five hosts.
//!
//! A device changes its TXT record by SRP. Time runs from the sending of that update, so it holds
//! the signature check and the disk, to the arrival of the PUSH at each subscriber's socket. The
//! messages are decrypted and checked once all have come.

use std::net::TcpStream;
use std::sync::Arc;
use std::time::SystemTime;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::fleet::DEVICES;
use crate::report::{Report, Samples};
use crate::sockets::{self, millis_between};
use crate::subject::Subject;
use crate::support::dns::targets;
use crate::support::{Channel, Host, Port, RecordType, ResponseCode, SRP_ZONE};

const SUBSCRIBERS: usize = 1000;
/// The hub takes 256 connections from one address.
const SOURCES: usize = 5;
const CHANGES: usize = 20;
const HEADER_LENGTH: usize = 12;
const KEEPALIVE: [u8; 2] = [0, 1];
const PUSH: [u8; 2] = [0, 0x41];

struct Subscriber {
    channel: Channel,
    /// The socket under the channel.
    socket: TcpStream,
}

impl Subscriber {
    fn expect_push(&mut self, text: &str) {
        let message = self.channel.receive().unwrap();
        let has_text = message.windows(text.len()).any(|bytes| bytes == text.as_bytes());
        assert!(message[HEADER_LENGTH..].starts_with(&PUSH) && has_text, "no {text} in {message:02x?}");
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

pub fn fan_out(report: &mut Report) {
    let subject = Subject::with_hosts(100);
    let mut device = DEVICES[0].clone();
    let offer = subject.home.channel(0).ask(&format!("_dns-push-tls._tcp.{SRP_ZONE}"), RecordType::SRV);
    let server_name = ServerName::try_from(targets(&offer.answers).remove(0)).unwrap();
    let config = tls_config(&subject);

    let sources: Vec<Port> = (0..SOURCES).map(|_| Host::new().plug("eth0", &subject.home.links[0])).collect();
    let subscribe = |source: &Port| {
        let socket = source.host.tcp((subject.port().v4, 853));
        sockets::time_arrivals(&socket);
        let session = ClientConnection::new(config.clone(), server_name.clone()).unwrap();
        let channel = Channel::Stream(Box::new(StreamOwned::new(session, socket.try_clone().unwrap())));
        let mut subscriber = Subscriber { channel, socket };
        // Without this, the hub would send a Keepalive of its own among the changes.
        subscriber.channel.request(KEEPALIVE, &[3_600_000_u32.to_be_bytes(); 2].concat());
        subscriber.channel.subscribe(device.services[0].name_in(SRP_ZONE), RecordType::TXT);
        subscriber.expect_push(&device.services[0].txt[0]);
        subscriber
    };
    let mut subscribers: Vec<Subscriber> = sources.iter().cycle().take(SUBSCRIBERS).map(subscribe).collect();

    let mut registrar = Channel::Datagrams(subject.srp_socket());
    let mut latencies = Vec::new();
    for change in 0..CHANGES {
        let text = format!("change={change:03}");
        device.services[0].txt[0].clone_from(&text);
        let update = device.update();
        let sent = SystemTime::now();
        assert_eq!(registrar.exchange(&update).metadata.response_code, ResponseCode::NoError);
        let arrivals = subscribers.iter().map(|subscriber| sockets::next_arrival(&subscriber.socket).unwrap());
        latencies.extend(arrivals.map(|arrival| millis_between(sent, arrival)));
        subscribers.iter_mut().for_each(|subscriber| subscriber.expect_push(&text));
    }
    let latencies: Samples = latencies.into_iter().collect();
    let is_met = latencies.percentile(99) < 50.0;
    report.judge("One change to 1,000 Push subscribers", latencies.tail(), "p99 under 50 ms", is_met);
}
