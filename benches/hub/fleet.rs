//! The devices that register, and the sending of their updates, which are all signed beforehand.

use std::net::{Ipv6Addr, UdpSocket};
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use hickory_proto::op::{Header, Message, OpCode};
use hickory_proto::rr::Record;
use hickory_proto::serialize::binary::BinDecodable;

use crate::support::dns::{name, text};
use crate::support::srp::address_records;
use crate::support::{Device, RecordType, ResponseCode, Service, mdns};

pub const SERVICE_TYPE: &str = "_matter._tcp";
pub const LARGEST: usize = 10_000;
/// Updates in flight when many hosts are paced. A new name takes most of a second to probe, so
/// this allows over 4,000 a second.
pub const WINDOW: usize = 4000;

/// Scenarios take as many of these as they need.
pub static DEVICES: LazyLock<Vec<Device>> = LazyLock::new(|| (0..LARGEST).map(matter_device).collect());
pub static UPDATES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| sign(&DEVICES));

/// As an operational Matter node on Thread: one address, one service, one subtype, three TXT strings.
pub fn matter_device(number: usize) -> Device {
    const FABRIC: &str = "2906C908D115D362";
    let scattered = (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut service = Service::new(format!("{FABRIC}-{:016X}", number + 1), SERVICE_TYPE, 5540);
    service.subtypes = vec![format!("_I{FABRIC}")];
    service.txt = ["SII=5000", "SAI=300", "T=0"].map(String::from).to_vec();
    let mut device = Device::new(&format!("{scattered:016X}"));
    device.addresses = vec![Ipv6Addr::from_bits(0xfd77_00ff << 96 | u128::from(scattered)).into()];
    device.services = vec![service];
    device
}

pub fn sign(devices: &[Device]) -> Vec<Vec<u8>> {
    devices.iter().map(Device::update).collect()
}

pub fn instance_name(device: &Device, zone: &str) -> String {
    text(&device.services[0].name_in(zone))
}

pub fn records(device: &Device, zone: &str) -> Vec<Record> {
    let host = name(&format!("{}.{zone}", device.host));
    [device.services[0].records(&host, zone), address_records(&host, &device.addresses)].concat()
}

/// The device's records as it would multicast them, with TTLs that outlast a scenario.
pub fn announcement(device: &Device) -> Vec<u8> {
    let mut message = Message::response(0, OpCode::Query);
    message.metadata.authoritative = true;
    for mut record in records(device, "local") {
        record.ttl = 4500;
        if record.record_type() != RecordType::PTR {
            record.dns_class = mdns::CACHE_FLUSH_IN;
        }
        message.add_answer(record);
    }
    message.to_vec().unwrap()
}

#[derive(Debug, Default)]
pub struct Delivery {
    pub sent: usize,
    pub acknowledged: usize,
    pub refused: usize,
    /// From the first update to the last reply.
    pub elapsed: Duration,
}

impl Delivery {
    pub fn lost(&self) -> usize {
        self.sent - self.acknowledged - self.refused
    }

    pub fn is_complete(&self) -> bool {
        self.acknowledged == self.sent
    }
}

/// Sends each update once, with at most `window` unanswered, and never again. Silence ends it.
pub fn deliver<'a>(socket: &UdpSocket, mut updates: impl Iterator<Item = &'a Vec<u8>>, window: usize) -> Delivery {
    let mut delivery = Delivery::default();
    let mut reply = [0; 2048];
    let start = Instant::now();
    loop {
        while delivery.lost() < window
            && let Some(update) = updates.next()
        {
            socket.send(update).unwrap();
            delivery.sent += 1;
        }
        if delivery.lost() == 0 {
            return delivery;
        }
        let Ok(length) = socket.recv(&mut reply) else { return delivery };
        delivery.elapsed = start.elapsed();
        match Header::from_bytes(&reply[..length]).unwrap().metadata.response_code {
            ResponseCode::NoError => delivery.acknowledged += 1,
            _ => delivery.refused += 1,
        }
    }
}

/// Sends all updates at once, each from a port of its own, as devices do after a power cut.
pub fn deliver_at_once(sockets: &[UdpSocket], updates: &[Vec<u8>]) -> Delivery {
    let (start, mut delivery) = (SystemTime::now(), Delivery { sent: updates.len(), ..Delivery::default() });
    sockets.iter().zip(updates).for_each(|(socket, update)| _ = socket.send(update).unwrap());
    for socket in sockets {
        let left = crate::sockets::SILENCE.saturating_sub(start.elapsed().unwrap());
        socket.set_read_timeout(Some(left.max(Duration::from_micros(1)))).unwrap();
        if let Some((reply, arrival)) = crate::sockets::receive(socket) {
            delivery.elapsed = delivery.elapsed.max(arrival.duration_since(start).unwrap());
            *(if reply[3] & 0xf == 0 { &mut delivery.acknowledged } else { &mut delivery.refused }) += 1;
        }
    }
    delivery
}
