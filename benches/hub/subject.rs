//! The hub that is measured, on a link of its own with one client.

use std::env;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use hickory_proto::op::Message;

use crate::fleet::{self, WINDOW};
use crate::sockets;
use crate::support::dns::{ports, query};
use crate::support::{Channel, Device, Home, Hub, PATIENCE, Port, Process, RecordType, SRP_ZONE};
use crate::usage::Usage;

pub const SRP_PORT: u16 = 53535;

pub fn binary() -> PathBuf {
    env::var_os("HUB_BINARY").expect("benches/run sets HUB_BINARY").into()
}

pub struct Subject {
    pub process: Process,
    /// Lends its settings and state folder. It would run the debug binary, so it is never started.
    pub files: Hub,
    pub home: Home,
}

impl Subject {
    pub fn start(home: Home, settings: &str) -> Self {
        Self::start_by(home, settings, spawn)
    }

    /// Without `CAP_NET_ADMIN`, as in the image and under the unit, so that the kernel caps its buffers.
    pub fn confined() -> Self {
        Self::start_by(Home::new(1), "", |files| {
            run(files.host.command("setpriv").args(["--bounding-set", "-net_admin"]).arg(binary()), files)
        })
    }

    fn start_by(home: Home, settings: &str, spawn: fn(&Hub) -> Process) -> Self {
        let files = Hub::new(&home.router, settings);
        let mut process = spawn(&files);
        process.wait_for_line("Try:");
        let subject = Self { process, files, home };
        // A burst would overflow the queue of packets that wait for a neighbour's address.
        let mut channel = Channel::Datagrams(subject.srp_socket());
        channel.ask(SRP_ZONE, RecordType::SOA);
        subject
    }

    pub fn empty() -> Self {
        Self::start(Home::new(1), "")
    }

    /// A hub that holds the first `count` of the fleet.
    pub fn with_hosts(count: usize) -> Self {
        let subject = Self::empty();
        subject.register(&fleet::UPDATES[..count]);
        subject
    }

    /// Returns once the hosts have been announced.
    pub fn register(&self, updates: &[Vec<u8>]) {
        let delivery = fleet::deliver(&self.srp_socket(), updates.iter(), WINDOW);
        assert!(delivery.is_complete(), "not all hosts were registered: {delivery:?}");
        self.usage().settle();
    }

    pub fn usage(&self) -> Usage {
        Usage(self.process.id())
    }

    pub fn port(&self) -> &Port {
        &self.home.router_ports[0]
    }

    pub fn client(&self) -> &Port {
        &self.home.clients[0]
    }

    /// By IPv6 to the SRP port, as from a Thread device.
    pub fn srp_socket(&self) -> UdpSocket {
        sockets::connect(self.client(), (self.port().v6, SRP_PORT))
    }

    pub fn query_socket(&self) -> UdpSocket {
        sockets::connect(self.client(), (self.port().v4, 53))
    }

    /// Starts the ended hub again, and tells how long it took until `stored` was in an answer.
    pub fn revive(&mut self, stored: &Device) -> Duration {
        const POLL: Duration = Duration::from_millis(2);
        let request = query(&fleet::instance_name(stored, SRP_ZONE), RecordType::SRV).to_vec().unwrap();
        let socket = self.query_socket();
        socket.set_nonblocking(true).unwrap();
        let start = Instant::now();
        self.process = spawn(&self.files);
        loop {
            // Both calls fail for as long as the port is closed.
            let _ = socket.send(&request);
            sleep(POLL);
            while let Some((reply, _)) = sockets::receive(&socket) {
                if !ports(&Message::from_vec(&reply).unwrap().answers).is_empty() {
                    return start.elapsed();
                }
            }
            assert!(start.elapsed() < PATIENCE, "a stored name is not answered after a restart");
        }
    }

    pub fn count_served(&self, devices: &[Device]) -> usize {
        let mut channel = self.home.channel(0);
        let names = devices.iter().map(|device| fleet::instance_name(device, SRP_ZONE));
        names.filter(|name| !ports(&channel.ask(name, RecordType::SRV).answers).is_empty()).count()
    }
}

pub fn spawn(files: &Hub) -> Process {
    run(&mut files.host.command(binary()), files)
}

fn run(command: &mut Command, files: &Hub) -> Process {
    Process::spawn(command.arg("run").arg("--config").arg(&files.config_file).arg("--state-dir").arg(&files.state_dir))
}
