//! Two partners on one link, and secondaries.
//!
//! A change has arrived when the other server gives it in an answer, for which it is asked every millisecond. Time runs
//! from the sending of the update, so it holds the signature check and the disk.

use std::fs;
use std::iter;
use std::net::{Ipv4Addr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use hickory_proto::op::Message;
use hickory_proto::rr::RData;
use tempfile::NamedTempFile;

use crate::fleet::{self, DEVICES, LARGEST, SERVICE_TYPE};
use crate::peers::Peer;
use crate::report::{Report, Samples, millis};
use crate::sockets::{self, millis_between};
use crate::subject::{Subject, spawn};
use crate::support::dns::query;
use crate::support::{
    Channel, Device, Home, Host, Hub, PATIENCE, Port, Process, RecordType, SRP_ZONE, Transport, mdns,
};
use crate::usage::Usage;

const HOSTS: usize = 100;
const CHANGES: usize = 20;
const BROWSES: usize = 5;
const KEY: &str = "YSBrZXkgZm9yIHRoZSBiZW5jaG1hcmsgYWxvbmU=";

fn secret_file() -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, KEY).unwrap();
    file
}

/// A second hub, whose name sorts after the first one's.
struct Partner {
    process: Process,
    port: Port,
    _files: Hub,
}

impl Partner {
    fn start(port: Port, settings: &str) -> Self {
        let files = Hub::new(&port.host, &format!("hostname = 'other'\n{settings}"));
        let mut process = spawn(&files);
        process.wait_for_line("Try:");
        Self { process, port, _files: files }
    }
}

/// How long it is from `start` until a server gives each device's TXT record.
fn time_until_served(subject: &Subject, server: Ipv4Addr, devices: &[Device], start: Instant) -> Duration {
    let mut channel = Channel::open(&subject.client().host, Transport::Udp, (server, 53));
    for device in devices {
        let is_current =
            |data: &RData| matches!(data, RData::TXT(txt) if txt.txt_data.len() == device.services[0].txt.len());
        while !channel
            .ask(&fleet::instance_name(device, SRP_ZONE), RecordType::TXT)
            .answers
            .iter()
            .any(|it| is_current(&it.data))
        {
            assert!(start.elapsed() < PATIENCE, "{server} never gets {}", device.host);
            sleep(Duration::from_millis(1));
        }
    }
    start.elapsed()
}

/// Each change adds a string to another device's TXT record.
fn latencies(subject: &Subject, server: Ipv4Addr, devices: &[Device]) -> Samples {
    let registrar = subject.srp_socket();
    let change = |device: &Device| {
        let mut device = device.clone();
        device.services[0].txt.push("changed=1".into());
        let (update, start) = (device.update(), Instant::now());
        registrar.send(&update).unwrap();
        let latency = time_until_served(subject, server, &[device], start);
        sleep(Duration::from_millis(50));
        millis(latency)
    };
    devices.iter().map(change).collect()
}

/// The responses that a browser with nothing cached hears, with the time from its question to each packet.
fn browse(listener: &UdpSocket) -> Vec<(Vec<u8>, f64)> {
    listener.set_nonblocking(true).unwrap();
    iter::from_fn(|| sockets::receive(listener)).for_each(drop);
    let (mut question, asked) = (query(&format!("{SERVICE_TYPE}.local"), RecordType::PTR), SystemTime::now());
    question.metadata.id = 0;
    listener.send_to(&question.to_vec().unwrap(), (mdns::GROUP_V4, mdns::PORT)).unwrap();
    sleep(Duration::from_millis(1500));
    iter::from_fn(|| sockets::receive(listener))
        .filter(|(packet, _)| packet[2] & 0x80 != 0)
        .map(|(packet, arrival)| (packet, millis_between(asked, arrival)))
        .collect()
}

pub fn failover(report: &mut Report) {
    let secret = secret_file();
    let settings = format!("partners.secret-file = {:?}", secret.path());
    let mut subject = Subject::start(Home::new(1), &settings);
    subject.register(&fleet::UPDATES[..HOSTS]);
    let listener = sockets::join_mdns(subject.client());
    let bytes =
        || (0..BROWSES).flat_map(|_| browse(&listener)).map(|(packet, _)| packet.len()).sum::<usize>() / BROWSES;
    let alone = bytes();

    let partner = Partner::start(Host::new().plug("eth0", &subject.home.links[0]), &settings);
    time_until_served(&subject, partner.port.v4, &DEVICES[..HOSTS], Instant::now());
    Usage(partner.process.id()).settle();
    let together = bytes();
    let figure = format!("{together} bytes on each family, and {alone} from one hub");
    report.judge("A browse of 100 answered by two partners", figure, "about one hub's", together * 10 <= alone * 11);

    let latencies = latencies(&subject, partner.port.v4, &DEVICES[..CHANGES]);
    report.judge(
        "An update reaches the partner",
        format!("{} ms", latencies.spread(1)),
        "100 ms",
        latencies.max() <= 100.0,
    );

    // Stopped, it is as silent as after a power cut, and its partner still lets it go first.
    subject.usage().settle();
    subject.process.signal(nix::sys::signal::Signal::SIGSTOP);
    for work in ["A cold browse, with the first hub silent", "A cold browse, with the first hub killed"] {
        let heard = browse(&listener);
        let additionals = heard.iter().flat_map(|(packet, _)| Message::from_vec(packet).unwrap().additionals);
        let resolved = additionals.filter(|record| record.record_type() == RecordType::AAAA).count();
        let last = heard.last().map_or(f64::NAN, |(_, time)| *time);
        report.judge(
            work,
            format!("{resolved} resolved in {last:.0} ms"),
            "all within 1 s",
            resolved == HOSTS && last <= 1000.0,
        );
        if subject.process.is_running() {
            subject.process.kill();
        }
    }
}

/// Time runs from the start of the empty hub's process, and ends when it has answered for each hundredth host.
pub fn catch_up(report: &mut Report) {
    let secret = secret_file();
    let settings = format!("partners.secret-file = {:?}", secret.path());
    let subject = Subject::start(Home::new(1), &settings);
    subject.register(&fleet::UPDATES);
    let samples: Vec<Device> = DEVICES.iter().step_by(100).cloned().collect();
    let (port, start) = (Host::new().plug("eth0", &subject.home.links[0]), Instant::now());
    let partner = Partner::start(port, &settings);
    let took = time_until_served(&subject, partner.port.v4, &samples, start).as_secs_f64();
    time_until_served(&subject, partner.port.v4, &DEVICES, start);
    report.judge("An empty partner catches up with 10,000 hosts", format!("{took:.1} s"), "10 s", took <= 10.0);
}

/// Each in turn is the one secondary of a hub with 10,000 hosts, which all have one type and one subtype.
pub fn secondaries(report: &mut Report) {
    let (key, home) = (secret_file(), Home::new(1));
    let ports = [(); 2].map(|()| Host::new().plug("eth0", &home.links[0]));
    let (hub, addresses) = (home.router_ports[0].v4, ports.each_ref().map(|port| port.v4.to_string()));
    let settings =
        format!("transfer = {{ secondaries = {addresses:?}, key-name = 'hub', key-file = {:?} }}", key.path());
    let subject = Subject::start(home, &settings);
    subject.register(&fleet::UPDATES);

    let knot = |folder: &str, address| {
        format!(
            "server:\n  rundir: {folder}\n  listen: {address}\nlog:\n  - target: stderr\n    any: warning\n\
             database:\n  storage: {folder}\nkey:\n  - id: hub\n    algorithm: hmac-sha256\n    secret: {KEY}\n\
             remote:\n  - id: hub\n    address: {hub}\n    key: hub\nacl:\n  - id: hub\n    key: hub\n    action: notify\n\
             zone:\n  - domain: {SRP_ZONE}\n    storage: {folder}\n    master: hub\n    acl: hub\n    zonefile-sync: -1\n"
        )
    };
    let bind = |folder: &str, _| {
        format!(
            "options {{ directory \"{folder}\"; pid-file none; session-keyfile none; recursion no; notify no;\
             dnssec-validation no; }};\ncontrols {{}};\nkey hub {{ algorithm hmac-sha256; secret \"{KEY}\"; }};\n\
             zone \"{SRP_ZONE}\" {{ type secondary; primaries {{ {hub} key hub; }}; file \"srp\"; max-records-per-type 0; }};\n"
        )
    };
    type Configure<'a> = &'a dyn Fn(&str, Ipv4Addr) -> String;
    let servers: [(_, &[&str], Configure); 2] =
        [("Knot", &["knotd", "-c"], &knot), ("BIND", &["named", "-g", "-c"], &bind)];
    for (turn, (port, (name, command, configure))) in ports.into_iter().zip(servers).enumerate() {
        let start = Instant::now();
        let server = Peer::start_on(port, name, command, SRP_ZONE, configure);
        let whole = start.elapsed().as_secs_f64();
        time_until_served(&subject, server.address, &DEVICES[2 * CHANGES..LARGEST], start);
        let latencies = latencies(&subject, server.address, &DEVICES[turn * CHANGES..][..CHANGES]);

        let registrar = subject.srp_socket();
        let arrive = |number| {
            let device = fleet::matter_device(LARGEST + turn * CHANGES + number);
            registrar.send(&device.update()).unwrap();
            sockets::receive(&registrar).expect("it is acknowledged");
            millis(time_until_served(&subject, server.address, &[device], Instant::now()))
        };
        let arrivals: Samples = (0..5).map(arrive).collect();
        let figure = format!(
            "{} ms; a new host {} ms after its acknowledgement; the whole zone {whole:.1} s after the server's start",
            latencies.spread(0),
            arrivals.spread(0)
        );
        let is_met = latencies.max().max(arrivals.max()) <= 2000.0;
        report.judge(&format!("A change among 10,000 hosts reaches {name}"), figure, "2 s", is_met);
    }
}
