//! A multicast-only neighbour: it notes all that it hears, and answers for what it publishes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, OpCode};
use hickory_proto::rr::rdata::PTR;
use hickory_proto::rr::{DNSClass, RData, Record, RecordType};
use socket2::{Domain, Socket, Type};

use super::dns::{name, query};
use super::srp::address_records;
use super::{Port, Service, wait_for, wait_until};

pub const PORT: u16 = 5353;
pub const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
pub const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
pub const CACHE_FLUSH_IN: DNSClass = DNSClass::Unknown(0x8001);

#[derive(Clone, Debug)]
pub struct Heard {
    pub at: Instant,
    pub message: Message,
}

impl Heard {
    pub fn is_probe_for(&self, owner: &str) -> bool {
        self.message.metadata.message_type == MessageType::Query
            && self.message.authorities.iter().any(|record| record.name == name(owner))
    }
}

/// It speaks one address family, and does not hear itself.
pub struct Peer(Arc<Shared>);

struct Shared {
    socket: UdpSocket,
    group: SocketAddr,
    heard: Mutex<Vec<Result<Heard, String>>>,
    published: Mutex<Vec<Record>>,
}

impl Peer {
    pub fn v4(port: &Port) -> Self {
        let socket = open(port, Ipv4Addr::UNSPECIFIED.into());
        socket.join_multicast_v4_n(&GROUP_V4, &socket2::InterfaceIndexOrAddress::Index(port.index)).unwrap();
        socket.set_multicast_loop_v4(false).unwrap();
        socket.set_multicast_ttl_v4(255).unwrap();
        Self::start(socket, (GROUP_V4, PORT).into())
    }

    pub fn v6(port: &Port) -> Self {
        let socket = open(port, Ipv6Addr::UNSPECIFIED.into());
        socket.join_multicast_v6(&GROUP_V6, port.index).unwrap();
        socket.set_multicast_loop_v6(false).unwrap();
        socket.set_multicast_hops_v6(255).unwrap();
        Self::start(socket, port.scoped(GROUP_V6, PORT))
    }

    fn start(socket: Socket, group: SocketAddr) -> Self {
        let shared =
            Arc::new(Shared { socket: socket.into(), group, heard: <_>::default(), published: <_>::default() });
        let weak: Weak<Shared> = Arc::downgrade(&shared);
        thread::spawn(move || {
            while let Some(shared) = weak.upgrade() {
                shared.receive();
            }
        });
        Self(shared)
    }

    /// Announces a service and its host, without probing, and answers for them from now on.
    pub fn publish(&self, service: &Service, host: &str, addresses: &[IpAddr]) {
        let host = name(&format!("{host}.local"));
        let mut records = [service.records(&host, "local"), address_records(&host, addresses)].concat();
        for record in records.iter_mut().filter(|record| record.record_type() != RecordType::PTR) {
            record.dns_class = CACHE_FLUSH_IN;
        }
        let listing = PTR(service.name_in("local").base_name());
        records.push(Record::from_rdata(name("_services._dns-sd._udp.local"), 120, RData::PTR(listing)));
        self.0.published.lock().unwrap().extend(records.clone());
        self.0.respond(records);
    }

    /// Says goodbye to all that it published.
    pub fn withdraw(&self) {
        let mut records = std::mem::take(&mut *self.0.published.lock().unwrap());
        records.iter_mut().for_each(|record| record.ttl = 0);
        self.0.respond(records);
    }

    /// Multicasts a question. The answers are among what is heard.
    pub fn ask(&self, owner: &str, rtype: RecordType) {
        let mut message = query(owner, rtype);
        message.metadata.id = 0;
        self.0.send(&message);
    }

    #[track_caller]
    pub fn heard(&self) -> Vec<Heard> {
        self.0.heard.lock().unwrap().iter().cloned().collect::<Result<_, _>>().unwrap()
    }

    pub fn forget_heard(&self) {
        self.0.heard.lock().unwrap().clear();
    }

    /// The answers and additional records of every response heard.
    pub fn records(&self) -> Vec<Record> {
        let messages = self.heard().into_iter().map(|heard| heard.message);
        let responses = messages.filter(|message| message.metadata.message_type == MessageType::Response);
        responses.flat_map(|message| [message.answers, message.additionals]).flatten().collect()
    }

    pub fn goodbyes(&self) -> Vec<Record> {
        self.records().into_iter().filter(|record| record.ttl == 0).collect()
    }

    /// Waits, without asking, to hear such a record with a TTL above 0.
    #[track_caller]
    pub fn wait_for_record(&self, owner: &str, rtype: RecordType) -> Record {
        wait_for(&format!("{owner} {rtype} by mDNS"), || self.live(owner, rtype).pop())
    }

    /// The records of a name and type that were heard with a TTL above 0, repeats included.
    pub fn live(&self, owner: &str, rtype: RecordType) -> Vec<Record> {
        let wanted = |record: &Record| record.name == name(owner) && record.record_type() == rtype && record.ttl > 0;
        self.records().into_iter().filter(wanted).collect()
    }

    #[track_caller]
    pub fn ask_until_answered(&self, owner: &str, rtype: RecordType) -> Vec<Record> {
        wait_for(&format!("an mDNS answer for {owner} {rtype}"), || {
            self.ask(owner, rtype);
            Some(self.live(owner, rtype)).filter(|records| !records.is_empty())
        })
    }

    #[track_caller]
    pub fn wait_for_goodbye(&self, owner: &str) -> Record {
        wait_for(&format!("a goodbye for {owner}"), || {
            self.goodbyes().into_iter().find(|record| record.name == name(owner))
        })
    }

    /// Waits until nothing has been heard for `quiet`.
    #[track_caller]
    pub fn wait_for_silence(&self, quiet: Duration) {
        let start = Instant::now();
        wait_until("silence", || self.heard().last().map_or(start, |heard| heard.at.max(start)).elapsed() > quiet);
    }
}

fn open(port: &Port, any: IpAddr) -> Socket {
    let local = SocketAddr::new(any, PORT);
    let socket = port.host.enter(|| Socket::new(Domain::for_address(local), Type::DGRAM, None).unwrap());
    if any.is_ipv6() {
        socket.set_only_v6(true).unwrap();
    }
    socket.set_reuse_address(true).unwrap();
    socket.set_recv_buffer_size(1 << 22).unwrap();
    socket.bind_device(Some(port.name.as_bytes())).unwrap();
    socket.bind(&local.into()).unwrap();
    // The thread has to notice when the peer is dropped.
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    socket
}

impl Shared {
    fn receive(&self) {
        let mut packet = [0; 9000];
        let Ok(length) = self.socket.recv(&mut packet) else { return };
        let message = Message::from_vec(&packet[..length]);
        if let Ok(query) = &message
            && query.metadata.message_type == MessageType::Query
        {
            let is_asked = |record: &Record| {
                let types = [record.record_type(), RecordType::ANY];
                query.queries.iter().any(|asked| asked.name == record.name && types.contains(&asked.query_type))
            };
            let answers = self.published.lock().unwrap().iter().filter(|record| is_asked(record)).cloned().collect();
            self.respond(answers);
        }
        let heard = message.map(|message| Heard { at: Instant::now(), message });
        self.heard.lock().unwrap().push(heard.map_err(|error| format!("{error} in {:02x?}", &packet[..length])));
    }

    fn respond(&self, records: Vec<Record>) {
        for some in records.chunks(16) {
            let mut message = Message::response(0, OpCode::Query);
            message.metadata.authoritative = true;
            message.add_answers(some.to_vec());
            self.send(&message);
        }
    }

    fn send(&self, message: &Message) {
        // A test may have taken the link away.
        let _ = self.socket.send_to(&message.to_vec().unwrap(), self.group);
    }
}
