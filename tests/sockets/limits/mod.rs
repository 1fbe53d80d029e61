//! Each limit at and just past its setting: the refusal, the metric and the log line.

mod half_alive;
mod links;
mod registry;
mod streams;

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use hickory_proto::op::{Message, OpCode};
use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::support::*;

/// Heap and thread stacks together. Past it, an allocation fails and the hub aborts.
const MEMORY_CAP: u64 = 64 << 20;
/// Without links to probe on, a registration is answered at once.
const NO_MDNS: &str = "mdns.enabled = false\n";

struct CappedHub(Hub);

impl Deref for CappedHub {
    type Target = Hub;

    fn deref(&self) -> &Hub {
        &self.0
    }
}

impl DerefMut for CappedHub {
    fn deref_mut(&mut self) -> &mut Hub {
        &mut self.0
    }
}

impl CappedHub {
    fn start(home: &Home, settings: &str) -> Self {
        let mut hub = Hub::start(&home.router, settings);
        let cap = Rlimit { current: Some(MEMORY_CAP), maximum: Some(MEMORY_CAP) };
        prlimit(Pid::from_raw(hub.process().id() as i32), Resource::Data, cap).unwrap();
        Self(hub)
    }

    fn times_reached(&self, limit: &str) -> u64 {
        metric(self, &format!("dnssd_hub_limits_reached_total{{limit=\"{limit}\"}}"))
    }

    #[track_caller]
    fn expect_reached(&mut self, limit: &str, by: Ipv4Addr) {
        self.process().wait_for_line(&format!("limits.{limit} reached by {by}"));
        assert!(self.times_reached(limit) > 0);
    }
}

#[track_caller]
pub fn metric(hub: &Hub, series: &str) -> u64 {
    let (mut stream, mut page) = (hub.host.tcp((Ipv4Addr::LOCALHOST, 8053)), String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok());
    value.unwrap_or_else(|| panic!("no {series} in {page}"))
}

/// A resolver on the router's loopback. It says NXDOMAIN, but nothing to names that start with `slow`.
pub struct Upstream {
    pub setting: String,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Upstream {
    pub fn start(home: &Home) -> Self {
        let socket = home.router.udp((Ipv4Addr::LOCALHOST, 0));
        let setting = format!("resolver.upstreams = ['{}']\n", socket.local_addr().unwrap());
        let upstream = Self { setting, asked: Arc::default() };
        let (asked, mut buffer) = (upstream.asked.clone(), [0; 512]);
        std::thread::spawn(move || {
            while let Ok((length, peer)) = socket.recv_from(&mut buffer) {
                let query = Message::from_vec(&buffer[..length]).unwrap();
                let name = dns::text(&query.queries[0].name).to_lowercase();
                let is_slow = name.starts_with("slow");
                asked.lock().unwrap().push(name);
                let mut reply = Message::error_msg(query.metadata.id, OpCode::Query, ResponseCode::NXDomain);
                reply.add_queries(query.queries);
                if !is_slow {
                    socket.send_to(&reply.to_vec().unwrap(), peer).unwrap();
                }
            }
        });
        upstream
    }

    pub fn was_asked(&self, name: &str) -> bool {
        self.asked.lock().unwrap().iter().any(|asked| asked == name)
    }
}

/// Whether a new connection is reset before the hub has said a word.
pub fn is_turned_away(host: &Host, server: SocketAddr) -> bool {
    let outcome = host.enter(|| std::net::TcpStream::connect(server)).and_then(|mut stream| {
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.read(&mut [0])
    });
    outcome.is_err_and(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
}

pub fn question(name: &str, rtype: RecordType) -> Vec<u8> {
    dns::query(name, rtype).to_vec().unwrap()
}

pub fn is_served(channel: &mut Channel, host: &str) -> bool {
    !channel.ask(&format!("{host}.{SRP_ZONE}"), RecordType::AAAA).answers.is_empty()
}

fn rcode_of(reply: &[u8]) -> ResponseCode {
    ResponseCode::from_low(reply[3] & 0xf)
}

/// Writes the messages in one piece, so that no pause of the test's can come between them.
fn send_together(channel: &mut Channel, messages: &[Vec<u8>]) {
    let Channel::Stream(stream) = channel else { panic!("datagrams cannot be sent together") };
    let framed = messages.iter().flat_map(|message| [&(message.len() as u16).to_be_bytes()[..], message].concat());
    stream.write_all(&framed.collect::<Vec<u8>>()).unwrap();
    stream.flush().unwrap();
}

/// A device whose one service has this many bytes of TXT, all of them `letter`.
fn with_text(device: &Device, bytes: usize, letter: char) -> Device {
    let mut device = device.clone();
    device.services[0].txt = vec![letter; bytes].chunks(250).map(String::from_iter).collect();
    device
}
