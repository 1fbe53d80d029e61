//! The resolver against mock upstreams on loopback.

mod answers;
mod caching;
mod health;
mod outages;
mod settings;
mod transports;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UdpSocket};

use super::{Own, Resolver};
use crate::config::{Config, Upstream};
use crate::hub::status::UpstreamState;
use crate::net::framed::Framed;
use crate::wire::edns::{self, Opt};
use crate::wire::{
    Class, Dialect, Flags, Header, Message, Name, Query, Rcode, Record, Section, Transport, Type, Writer,
};

const ID: u16 = 0x1234;
const REQUESTER: Ipv4Addr = Ipv4Addr::LOCALHOST;

/// A query as a requester would send it.
#[derive(Clone)]
struct Ask {
    name: Name,
    rtype: Type,
    class: Class,
    flags: Flags,
    opt: Option<Opt>,
    options: Vec<u8>,
    transport: Transport,
}

fn ask(name: &str, rtype: Type) -> Ask {
    let (name, flags, opt) = (name.parse().unwrap(), Flags::RECURSION_DESIRED, Some(Opt::default()));
    Ask { name, rtype, class: Class::IN, flags, opt, options: Vec::new(), transport: Transport::Udp }
}

impl Ask {
    fn with_option(mut self, code: u16, value: &[u8]) -> Self {
        edns::push_option(&mut self.options, code, value);
        self
    }

    fn with_dnssec(self) -> Self {
        Self { opt: Some(Opt { dnssec_ok: true, ..Opt::default() }), ..self }
    }

    /// With and without DO, which share no answer.
    fn both_ways(self) -> [Self; 2] {
        [self.clone(), self.with_dnssec()]
    }

    fn bytes(&self) -> Vec<u8> {
        let mut writer = Writer::new(ID, self.flags, usize::MAX, Dialect::Unicast);
        writer.question_parts(&self.name, self.rtype, self.class).unwrap();
        if let Some(opt) = self.opt {
            opt.write(&mut writer, Rcode::NOERROR, &self.options);
        }
        writer.finish()
    }

    fn at_once(&self, resolver: &Resolver, now: Instant) -> Option<Message> {
        let reply = resolver.answer_now(&parse(&self.bytes()), &self.bytes(), self.transport, now)?;
        Some(Message::parse(&reply).unwrap())
    }

    async fn of(&self, resolver: &Arc<Resolver>) -> Message {
        Message::parse(&exchange(resolver, &self.bytes(), self.transport).await).unwrap()
    }
}

/// Sends all the queries before any reply can come.
async fn all_at_once(resolver: &Arc<Resolver>, queries: impl IntoIterator<Item = Ask>) -> Vec<Message> {
    let ask = |query: Ask| {
        let resolver = resolver.clone();
        async move { query.of(&resolver).await }
    };
    queries.into_iter().map(ask).collect::<tokio::task::JoinSet<_>>().join_all().await
}

fn after(seconds: u64) -> Instant {
    Instant::now() + Duration::from_secs(seconds)
}

fn parse(message: &[u8]) -> Query {
    Query::parse(Header::parse(message).unwrap(), message).unwrap()
}

/// Does what the daemon does with a query.
async fn exchange(resolver: &Arc<Resolver>, message: &[u8], transport: Transport) -> Vec<u8> {
    let query = parse(message);
    let reply = match resolver.answer_now(&query, message, transport, Instant::now()) {
        Some(reply) => reply,
        None => match resolver.admit(query.clone(), message, REQUESTER.into(), transport) {
            Ok(forwarding) => forwarding.reply().await,
            Err(reply) => reply,
        },
    };
    assert_eq!(reply[..2], message[..2]);
    assert!(reply.len() <= query.reply_limit(transport));
    reply
}

type Behaviour = dyn Fn(&[u8], Transport) -> Vec<Vec<u8>> + Send + Sync;
type Seen = (Vec<u8>, Transport);

/// An upstream on UDP and TCP, which lives as long as the test's runtime.
#[derive(Clone)]
struct Mock {
    address: SocketAddr,
    behaviour: Arc<Mutex<Arc<Behaviour>>>,
    seen: Arc<Mutex<Vec<Seen>>>,
    connections: Arc<AtomicUsize>,
}

impl Mock {
    async fn raw(behaviour: impl Fn(&[u8], Transport) -> Vec<Vec<u8>> + Send + Sync + 'static) -> Self {
        let (socket, listener) = loop {
            let socket = UdpSocket::bind((REQUESTER, 0)).await.unwrap();
            if let Ok(listener) = TcpListener::bind(socket.local_addr().unwrap()).await {
                break (socket, listener);
            }
        };
        let behaviour: Arc<Behaviour> = Arc::new(behaviour);
        let mock = Self {
            address: socket.local_addr().unwrap(),
            behaviour: Arc::new(behaviour.into()),
            seen: Arc::default(),
            connections: Arc::default(),
        };
        let (udp, tcp) = (mock.clone(), mock.clone());
        tokio::spawn(async move {
            let mut buffer = [0; 4096];
            while let Ok((length, source)) = socket.recv_from(&mut buffer).await {
                for reply in udp.replies(&buffer[..length], Transport::Udp) {
                    socket.send_to(&reply, source).await.unwrap();
                }
            }
        });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tcp.connections.fetch_add(1, Ordering::Relaxed);
                tokio::spawn(tcp.clone().serve(stream, Transport::Tcp));
            }
        });
        mock
    }

    /// A recursive resolver that knows these records.
    async fn with(records: Vec<Record>) -> Self {
        Self::raw(move |message, transport| vec![recurse(&records, message, transport)]).await
    }

    async fn silent() -> Self {
        Self::raw(|_, _| Vec::new()).await
    }

    async fn failing(rcode: Rcode) -> Self {
        Self::raw(move |message, _| vec![parse(message).empty_reply(rcode)]).await
    }

    fn behave_like(&self, other: &Self) {
        *self.behaviour.lock() = other.behaviour.lock().clone();
    }

    fn replies(&self, message: &[u8], transport: Transport) -> Vec<Vec<u8>> {
        self.seen.lock().push((message.to_vec(), transport));
        self.behaviour.lock().clone()(message, transport)
    }

    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin, transport: Transport) {
        let mut stream = Framed::new(stream);
        while let Ok(message) = stream.receive().await {
            for reply in self.replies(&message, transport) {
                let _ = stream.send(&reply).await;
            }
        }
    }

    /// What it was asked, without probes, and without the repeats that a slow machine causes.
    fn queries(&self) -> Vec<Seen> {
        let mut queries = Vec::new();
        for seen in self.seen.lock().iter().filter(|(message, _)| !is_probe(message)) {
            if !queries.contains(seen) {
                queries.push(seen.clone());
            }
        }
        queries
    }

    fn upstream(&self) -> Upstream {
        Upstream { address: self.address, tls_name: None }
    }
}

fn is_probe(message: &[u8]) -> bool {
    parse(message).name.first_label().starts_with(b"dnssd-hub-probe-")
}

fn recurse(records: &[Record], message: &[u8], transport: Transport) -> Vec<u8> {
    let query = parse(message);
    let start = |flags| query.start_reply(Flags::RECURSION_AVAILABLE | flags, query.reply_limit(transport));
    let (mut name, mut answers) = (query.name.clone(), Vec::new());
    while let Some(alias) = records.iter().find(|record| record.name == name && record.rtype == Type::CNAME) {
        answers.push(alias);
        name = alias.target().unwrap();
    }
    let aliases = answers.len();
    answers.extend(records.iter().filter(|record| record.name == name && record.rtype == query.rtype));
    let mut writer = start(Flags::NONE);
    if answers.iter().any(|record| writer.record(Section::Answer, record).is_err()) {
        return query.finish_reply(start(Flags::TRUNCATED), Rcode::NOERROR, &[]);
    }
    if answers.len() == aliases {
        writer.record(Section::Authority, &soa()).unwrap();
    }
    let exists = records.iter().any(|record| record.name == name);
    query.finish_reply(writer, if exists { Rcode::NOERROR } else { Rcode::NXDOMAIN }, &[])
}

/// With a TTL of 900 and a MINIMUM of 60.
fn soa() -> Record {
    let numbers = [1_u32, 2, 3, 4, 60].map(u32::to_be_bytes);
    Record::new(Name::known("example"), Type::SOA, 900, [&[0, 0], numbers.as_flattened()].concat())
}

fn address(name: &str, last: u8) -> Record {
    Record::new(name.parse().unwrap(), Type::A, 300, [192, 0, 2, last])
}

fn alias(name: &'static str, target: &'static str) -> Record {
    Record::from_target(Name::known(name), Type::CNAME, 100, &Name::known(target))
}

fn config(upstreams: &[&Mock]) -> Config {
    let mut config = Config::default();
    config.resolver.upstreams = upstreams.iter().map(|mock| mock.upstream()).collect();
    // Never the machine's own.
    config.resolver.resolv_conf = "/dev/null".into();
    config
}

fn resolver(upstreams: &[&Mock]) -> Arc<Resolver> {
    Resolver::new(&config(upstreams), Own::default())
}

fn states(resolver: &Resolver) -> Vec<UpstreamState> {
    resolver.upstreams().iter().map(|upstream| upstream.state).collect()
}

fn option(reply: &Message, code: u16) -> Option<Vec<u8>> {
    let opt = reply.additionals.iter().find(|record| record.rtype == Type::OPT)?;
    edns::split_options(&opt.data).unwrap().iter().find(|option| option.0 == code).map(|option| option.1.to_vec())
}

async fn wait_until(what: &str, condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "never saw: {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
