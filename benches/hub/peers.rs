//! Other people's servers, each on a host of its own and holding records as static data.
//!
//! Knot and NSD get a worker and a socket for each core, 4096-byte UDP replies, and no rate limit,
//! log or statistics. NSD does without `minimal-responses`, which would drop the address that all
//! the others add to an SRV. dnsmasq has one thread, and forks for each TCP connection.
//! Unbound has a thread and a socket for each core, and no validator, as the other forwarders have none.

use std::fs;
use std::net::Ipv4Addr;
use std::time::Duration;

use hickory_proto::rr::rdata::TXT;
use hickory_proto::rr::{RData, Record};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::sockets;
use crate::support::dns::{query, text};
use crate::support::{Host, Link, Port, Process, RecordType, wait_until};
use crate::usage::{Usage, cores};

pub const FORWARDED_ZONE: &str = "upstream.example";
pub const ECHO: &str = "A bare echo";

pub struct Peer {
    pub name: &'static str,
    pub address: Ipv4Addr,
    process: Process,
    _folder: TempDir,
}

impl Peer {
    pub fn all(link: &Link, zone: &str, records: &[Record]) -> [Self; 3] {
        [Self::knot, Self::nsd, Self::dnsmasq].map(|start| start(link, zone, records))
    }

    pub fn knot(link: &Link, zone: &str, records: &[Record]) -> Self {
        let workers = cores();
        Self::start("Knot", &["knotd", "-c"], link, zone, |folder, address| {
            let file = write_zone(folder, zone, records);
            format!(
                "server:\n  rundir: {folder}\n  listen: {address}@53\n  udp-workers: {workers}\n  \
                   tcp-workers: {workers}\n  background-workers: 1\n  tcp-reuseport: on\n  udp-max-payload: 4096\n\
                 log:\n  - target: stderr\n    any: warning\n\
                 database:\n  storage: {folder}\n\
                 zone:\n  - domain: {zone}\n    file: {file}\n    journal-content: none\n"
            )
        })
    }

    pub fn echo(link: &Link) -> Self {
        let driver = std::env::current_exe().unwrap();
        Self::start(ECHO, &[driver.to_str().unwrap(), crate::echo::ARGUMENT], link, FORWARDED_ZONE, |_, _| {
            String::new()
        })
    }

    pub fn nsd(link: &Link, zone: &str, records: &[Record]) -> Self {
        let workers = cores();
        Self::start("NSD", &["nsd", "-d", "-c"], link, zone, |folder, address| {
            let file = write_zone(folder, zone, records);
            format!(
                "server:\n ip-address: {address}\n server-count: {workers}\n reuseport: yes\n \
                  rrl-ratelimit: 0\n rrl-whitelist-ratelimit: 0\n ipv4-edns-size: 4096\n username: \"\"\n \
                  database: \"\"\n zonesdir: {folder}\n pidfile: {folder}/pid\n xfrdfile: {folder}/xfrd\n \
                  xfrdir: {folder}\n zonelistfile: {folder}/zones\n logfile: /dev/stderr\n\
                 remote-control:\n control-enable: no\n\
                 zone:\n name: {zone}\n zonefile: {file}\n"
            )
        })
    }

    fn dnsmasq(link: &Link, zone: &str, records: &[Record]) -> Self {
        let lines: String = records.iter().map(dnsmasq_line).collect();
        Self::dnsmasq_with(link, zone, &format!("local=/{zone}/\nlocal-ttl=120\n{lines}"))
    }

    pub fn forwarders(link: &Link, upstream: &Self) -> [Self; 2] {
        let (upstream, workers) = (upstream.address, cores());
        let dnsmasq = Self::dnsmasq_with(link, FORWARDED_ZONE, &format!("server={upstream}\ncache-size=4096\n"));
        let unbound = Self::start("Unbound", &["unbound", "-d", "-c"], link, FORWARDED_ZONE, |folder, address| {
            format!(
                "server:\n interface: {address}\n access-control: 0.0.0.0/0 allow\n num-threads: {workers}\n \
                  so-reuseport: yes\n so-rcvbuf: 4m\n module-config: iterator\n username: \"\"\n chroot: \"\"\n \
                  directory: {folder}\n pidfile: {folder}/pid\n use-syslog: no\n verbosity: 0\n\
                 forward-zone:\n name: .\n forward-addr: {upstream}\n"
            )
        });
        [dnsmasq, unbound]
    }

    fn dnsmasq_with(link: &Link, zone: &str, settings: &str) -> Self {
        Self::start("dnsmasq", &["dnsmasq", "-k", "-C"], link, zone, |folder, address| {
            format!(
                "listen-address={address}\nbind-interfaces\nno-resolv\nno-hosts\nno-poll\nuser=root\n\
                 pid-file={folder}/pid\nlog-facility=-\nedns-packet-max=4096\n{settings}"
            )
        })
    }

    /// Runs `command` with the path of what `configure` makes from a folder and an address.
    fn start(
        name: &'static str,
        command: &[&str],
        link: &Link,
        zone: &str,
        configure: impl FnOnce(&str, Ipv4Addr) -> String,
    ) -> Self {
        Self::start_on(Host::new().plug("eth0", link), name, command, zone, configure)
    }

    /// Returns once it answers for `zone`.
    pub fn start_on(
        port: Port,
        name: &'static str,
        command: &[&str],
        zone: &str,
        configure: impl FnOnce(&str, Ipv4Addr) -> String,
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("server.conf");
        fs::write(&file, configure(folder.path().to_str().unwrap(), port.v4)).unwrap();
        let mut process = Process::spawn(port.host.command(command[0]).args(&command[1..]).arg(file));

        let socket = sockets::connect(&port, (port.v4, 53));
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let mut request = query(zone, RecordType::SOA);
        request.metadata.recursion_desired = true;
        let request = request.to_vec().unwrap();
        wait_until(name, || {
            assert!(process.is_running(), "{name} ended");
            let _ = socket.send(&request);
            sockets::receive(&socket).is_some_and(|(reply, _)| reply[3] & 0xf == 0)
        });
        Self { name, address: port.v4, process, _folder: folder }
    }

    pub fn usage(&self) -> Usage {
        Usage(self.process.id())
    }
}

impl Drop for Peer {
    /// SIGKILL would leave NSD's other processes behind.
    fn drop(&mut self) {
        if self.process.is_running() {
            self.process.signal(Signal::SIGTERM);
            self.process.wait();
        }
    }
}

pub fn forwarding_settings(upstream: &Peer) -> String {
    format!("resolver.upstreams = ['{}']", upstream.address)
}

/// Returns the file's path.
fn write_zone(folder: &str, zone: &str, records: &[Record]) -> String {
    let line = |record: &Record| {
        let data = match &record.data {
            RData::PTR(pointer) => format!("{}.", text(&pointer.0)),
            RData::SRV(service) => format!("0 0 {} {}.", service.port, text(&service.target)),
            RData::TXT(txt) => quoted_strings(txt, " "),
            address => address.to_string(),
        };
        format!("{}. {} {} {data}\n", text(&record.name), record.ttl, record.record_type())
    };
    let apex =
        format!("{zone}. 120 SOA ns.invalid. nobody.invalid. 1 7200 3600 86400 10\n{zone}. 120 NS ns.invalid.\n");
    let path = format!("{folder}/zone");
    fs::write(&path, apex + &records.iter().map(line).collect::<String>()).unwrap();
    path
}

fn dnsmasq_line(record: &Record) -> String {
    let owner = text(&record.name);
    match &record.data {
        RData::PTR(pointer) => format!("ptr-record={owner},{}\n", text(&pointer.0)),
        RData::SRV(service) => format!("srv-host={owner},{},{}\n", text(&service.target), service.port),
        RData::TXT(txt) => format!("txt-record={owner},{}\n", quoted_strings(txt, ",")),
        address => format!("host-record={owner},{address}\n"),
    }
}

fn quoted_strings(txt: &TXT, separator: &str) -> String {
    txt.txt_data.iter().map(|string| format!("\"{}\"", string.escape_ascii())).collect::<Vec<_>>().join(separator)
}
