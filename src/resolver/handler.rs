//! Ordinary lookups through hickory-server's forwarder, one handler for each upstream. It joins
//! equal lookups that are in progress into one query.
//!
//! Left to itself, hickory 0.26 cannot be given certificates to trust. It also asks again for the
//! target of a CNAME that has no data, and drops the CNAME from the result; and it loses options
//! and the records of error replies. So its connection is our [`Path`], which hands it only the
//! replies that it keeps intact, and takes the others round it. Its cache is off, as ours has
//! answers ready to send.

use std::future::{Ready, ready};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, LazyLock};

use hickory_proto::op::{DnsRequest, DnsResponse, Message as HickoryMessage, OpCode};
use hickory_proto::rr::Name as HickoryName;
use hickory_resolver::config::{ConnectionConfig, NameServerConfig, ResolveHosts, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::xfer::DnsResponseStream;
use hickory_resolver::net::{DnsError, DnsHandle, NetError, NoRecords};
use hickory_resolver::{ConnectionProvider, PoolContext};
use hickory_server::store::forwarder::{ForwardConfig, ForwardZoneHandler};
use hickory_server::zone_handler::{AuthLookup, LookupError, LookupOptions, ZoneHandler};

use super::request::{Lookup, can_move};
use super::transport::Path;
use crate::wire::edns::SAFE_PAYLOAD;
use crate::wire::{Class, Flags, Message, Name, Rcode, Record, Transport, Type};

/// Domains that hickory answers for without asking. They get this far only if the owner says so.
static SPECIAL_USE: LazyLock<[Name; 5]> = LazyLock::new(|| {
    let ipv6_loopback = "1.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.ip6.arpa";
    ["localhost", "invalid", "onion", "127.in-addr.arpa", ipv6_loopback].map(Name::known)
});

pub struct Handler(ForwardZoneHandler<Connection>);

impl Handler {
    pub fn new(address: SocketAddr, path: Arc<Path>) -> Result<Self, String> {
        let mut options = ResolverOpts::default();
        // Retries are the business of `failover`.
        options.attempts = 0;
        options.cache_size = 0;
        options.edns0 = true;
        options.edns_payload_len = SAFE_PAYLOAD;
        options.use_hosts_file = ResolveHosts::Never;
        let config = ForwardConfig { name_servers: vec![NameServerConfig::udp(address.ip())], options: Some(options) };
        let connection = Connection { path, runtime: TokioRuntimeProvider::default() };
        ForwardZoneHandler::builder_with_config(config, connection).build().map(Self)
    }

    /// Whether the upstream would be asked exactly this.
    pub fn carries(lookup: &Lookup) -> bool {
        lookup.is_plain() && !SPECIAL_USE.iter().any(|domain| lookup.name.is_within(domain))
    }

    pub async fn ask(&self, lookup: &Lookup) -> io::Result<Vec<u8>> {
        let name = HickoryName::from_labels(lookup.name.labels()).map_err(io::Error::other)?;
        let found = self.0.lookup(&name.into(), lookup.rtype.0.into(), None, LookupOptions::default()).await;
        match found.map_result() {
            Some(Ok(AuthLookup::Resolved(found))) => found.message().to_vec().map_err(io::Error::other),
            Some(Err(LookupError::NetError(NetError::Dns(DnsError::NoRecordsFound(denial))))) => denial_reply(denial),
            Some(Err(LookupError::NetError(NetError::Io(error)))) => {
                let bypass = error.get_ref().and_then(|inner| inner.downcast_ref::<Bypass>());
                bypass.map(|bypass| bypass.0.clone()).ok_or_else(|| io::Error::other(error.to_string()))
            }
            // hickory's own errors may quote the name, which must not reach the log.
            _ => Err(io::Error::other("its reply cannot be used")),
        }
    }
}

fn denial_reply(denial: NoRecords) -> io::Result<Vec<u8>> {
    let mut reply = HickoryMessage::error_msg(0, OpCode::Query, denial.response_code);
    reply.add_query(*denial.query);
    reply.add_authorities(denial.authorities.iter().flat_map(|records| records.iter().cloned()));
    reply.to_vec().map_err(io::Error::other)
}

/// A reply in the guise of an error, which hickory passes unread to all who wait for it.
#[derive(thiserror::Error)]
#[error("a reply to pass on as it is")]
struct Bypass(Vec<u8>);

impl std::fmt::Debug for Bypass {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

#[derive(Clone)]
struct Connection {
    path: Arc<Path>,
    runtime: TokioRuntimeProvider,
}

impl ConnectionProvider for Connection {
    type Conn = Self;
    type FutureConn = Ready<Result<Self, NetError>>;
    type RuntimeProvider = TokioRuntimeProvider;

    fn new_connection(&self, _: IpAddr, _: &ConnectionConfig, _: &PoolContext) -> Result<Self::FutureConn, NetError> {
        Ok(ready(Ok(self.clone())))
    }

    fn runtime_provider(&self) -> &TokioRuntimeProvider {
        &self.runtime
    }
}

impl DnsHandle for Connection {
    type Response = DnsResponseStream;
    type Runtime = TokioRuntimeProvider;

    fn send(&self, request: DnsRequest) -> DnsResponseStream {
        let path = self.path.clone();
        // hickory acts on some kinds of I/O error, but not on `Other`.
        let opaque = |error: io::Error| NetError::from(io::Error::other(error));
        Box::pin(async move {
            let reply = path.exchange(&request.to_vec()?, Transport::Udp).await.map_err(opaque)?;
            kept_intact(&reply).ok_or_else(|| io::Error::other(Bypass(reply)).into())
        })
        .into()
    }
}

/// The reply as hickory reads it, if the same records will come out again.
fn kept_intact(reply: &[u8]) -> Option<DnsResponse> {
    let ours = Message::parse(reply).ok().filter(is_simple)?;
    let theirs = DnsResponse::from_buffer(reply.to_vec()).ok()?;
    // It stops compressing after 120 names, and a reply that grew might no longer fit the asker.
    let again = Message::parse(&theirs.to_vec().ok().filter(|again| again.len() <= reply.len())?).ok()?;
    data_records(&ours).eq(data_records(&again)).then_some(theirs)
}

/// Whether it is data for the question, after any CNAMEs, or a denial with at most an SOA.
fn is_simple(reply: &Message) -> bool {
    let Some(question) = reply.questions.first() else { return false };
    let follow = |name: Name, record: &Record| {
        let is_alias = record.rtype == Type::CNAME && question.rtype != Type::CNAME && record.name == name;
        record.target().filter(|_| is_alias).unwrap_or(name)
    };
    let owner = reply.answers.iter().fold(question.name.clone(), follow);
    let has_data = reply.answers.iter().any(|record| record.name == owner && record.rtype == question.rtype);
    let is_denial = reply.answers.is_empty()
        && data_records(reply).eq(reply.authorities.iter().filter(|record| record.rtype == Type::SOA));
    let says_more = |opt: &Record| opt.rtype == Type::OPT && (opt.ttl != 0 || !opt.data.is_empty());

    let rcode = reply.header.flags.rcode();
    (rcode == Rcode::NOERROR && has_data || matches!(rcode, Rcode::NOERROR | Rcode::NXDOMAIN) && is_denial)
        && !reply.header.flags.has(Flags::TRUNCATED)
        && !reply.additionals.iter().any(says_more)
        && data_records(reply).all(|record| record.class == Class::IN && can_move(record) && record.ttl >> 31 == 0)
}

fn data_records(message: &Message) -> impl Iterator<Item = &Record> {
    message.answers.iter().chain(&message.authorities).chain(&message.additionals).filter(|r| r.rtype != Type::OPT)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Header, Query, Section};

    #[test]
    fn hickory_gets_data_and_plain_denials_but_no_dangling_cname() {
        let message = Lookup::new(Name::known("www.example"), Type::A).to_message();
        let query = Query::parse(Header::parse(&message).unwrap(), &message).unwrap();
        let target = Name::known("host.example");
        let alias = Record::from_target(query.name.clone(), Type::CNAME, 60, &target);
        let chain = [alias, Record::new(target, Type::A, 60, [192, 0, 2, 1])];
        let gets = |answers: &[Record], rcode| {
            let mut writer = query.start_reply(Flags::NONE, 512);
            answers.iter().for_each(|record| writer.record(Section::Answer, record).unwrap());
            kept_intact(&query.finish_reply(writer, rcode, &[])).is_some()
        };
        assert!(gets(&chain, Rcode::NOERROR) && gets(&[], Rcode::NOERROR) && gets(&[], Rcode::NXDOMAIN));
        assert!(!gets(&chain[..1], Rcode::NOERROR) && !gets(&[], Rcode::SERVFAIL));
    }
}
