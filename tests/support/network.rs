//! Hosts and the links between them. A host is a network namespace; a link is a bridge in the
//! test's own namespace. Host `h` on link `l` is `10.77.l.h`, `fd77:l::h` and `fe80::h`.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};
use std::thread;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};

use super::{Channel, PATIENCE, Transport, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    Dual,
    V4Only,
    V6Only,
    NoAddress,
}

#[derive(Clone, Debug)]
pub struct Link {
    pub number: u8,
}

#[derive(Clone, Debug)]
pub struct Host {
    pub number: u8,
    namespace: Arc<File>,
}

/// A host's interface. The addresses are those that [`Stack::Dual`] gives it.
#[derive(Clone, Debug)]
pub struct Port {
    pub host: Host,
    pub name: String,
    pub index: u32,
    pub v4: Ipv4Addr,
    pub v6: Ipv6Addr,
    pub link_local: Ipv6Addr,
    cable: String,
}

/// A router with links `lan0`, `lan1` and so on, and one other host on each.
pub struct Home {
    pub router: Host,
    pub links: Vec<Link>,
    pub router_ports: Vec<Port>,
    /// Each is the `eth0` of a host of its own.
    pub clients: Vec<Port>,
}

/// Keeps the bridges silent, and the machine's own resolvers out of the picture.
pub(super) fn prepare_switch_room() {
    fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").unwrap();
    run_ip(Command::new("ip"), "link set lo up");
    if fs::exists("/etc/resolv.conf").unwrap() {
        let empty = std::env::temp_dir().join("resolv.conf");
        fs::write(&empty, "").unwrap();
        mount(Some(&empty), "/etc/resolv.conf", None::<&str>, MsFlags::MS_BIND, None::<&str>).unwrap();
    }
}

#[track_caller]
fn run_ip(mut ip: Command, lines: &str) -> String {
    assert!(super::isolation::is_isolated(), "wrap the test in `isolated`");
    let piped = ip.args(["-batch", "-"]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    writeln!(child.stdin.take().unwrap(), "{lines}").unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "ip {lines}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

impl Link {
    pub fn new() -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(0);
        let number = COUNT.fetch_add(1, Relaxed);
        run_ip(Command::new("ip"), &format!("link add switch{number} up type bridge mcast_snooping 0"));
        Self { number }
    }
}

impl Host {
    pub fn new() -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(1);
        let make = || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            for (setting, value) in [("accept_dad", "0"), ("router_solicitations", "0"), ("addr_gen_mode", "1")] {
                fs::write(format!("/proc/sys/net/ipv6/conf/default/{setting}"), value).unwrap();
            }
            // A new namespace inherits these from the machine.
            for scope in ["all", "default"] {
                fs::write(format!("/proc/sys/net/ipv4/conf/{scope}/rp_filter"), "0").unwrap();
            }
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        let host = Self { number: COUNT.fetch_add(1, Relaxed), namespace: thread::spawn(make).join().unwrap().into() };
        host.ip("link set lo up");
        host
    }

    /// Runs `work` in the host's namespace. Sockets that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// A command that runs on this host, as the process that is spawned.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.namespace_path())).arg(program);
        command
    }

    /// Runs `ip` commands, one a line, such as `addr add 10.77.0.9/24 dev lan0`.
    #[track_caller]
    pub fn ip(&self, lines: &str) -> String {
        run_ip(self.command("ip"), lines)
    }

    pub fn udp(&self, local: impl Into<SocketAddr>) -> UdpSocket {
        let local = local.into();
        let socket = self.enter(|| UdpSocket::bind(local).unwrap());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }

    pub fn tcp(&self, server: impl Into<SocketAddr>) -> TcpStream {
        let server = server.into();
        let stream = self.enter(|| TcpStream::connect_timeout(&server, PATIENCE).unwrap());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream
    }

    pub fn plug(&self, name: &str, link: &Link) -> Port {
        self.plug_with(name, link, Stack::Dual)
    }

    /// Returns once the interface carries packets.
    pub fn plug_with(&self, name: &str, link: &Link, stack: Stack) -> Port {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let serial = COUNT.fetch_add(1, Relaxed);
        // The kernel delays word of a carrier by a second if both ends have the same index.
        let (cable, index) = (format!("cable{serial}"), 10_000 + serial);
        let (host, switch, namespace) = (self.number, link.number, self.namespace_path());
        let far_end = format!("peer name {name} index {index} netns {namespace}");
        let near_end = format!("{cable} index {} up master switch{switch}", 1000 + serial);
        run_ip(Command::new("ip"), &format!("link add {near_end} type veth {far_end}"));
        let port = Port {
            host: self.clone(),
            name: name.to_owned(),
            index,
            v4: Ipv4Addr::new(10, 77, switch, host),
            v6: Ipv6Addr::new(0xfd77, switch.into(), 0, 0, 0, 0, 0, host.into()),
            link_local: Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, host.into()),
            cable,
        };
        self.ip(&format!("{}link set {name} up", port.address_lines(stack)));
        port.wait_for_carrier();
        port
    }

    fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.namespace.as_raw_fd())
    }
}

impl Port {
    /// A neighbour's link-local address, as this host must write it.
    pub fn scoped(&self, address: Ipv6Addr, port: u16) -> SocketAddr {
        SocketAddrV6::new(address, port, 0, self.index).into()
    }

    /// Pulls the cable out, or puts it back. The interface stays up and keeps its addresses.
    pub fn set_carrier(&self, present: bool) {
        run_ip(Command::new("ip"), &format!("link set {} {}", self.cable, if present { "up" } else { "down" }));
        if present {
            self.wait_for_carrier();
        }
    }

    pub fn add_addresses(&self, stack: Stack) {
        self.host.ip(&self.address_lines(stack));
    }

    fn address_lines(&self, stack: Stack) -> String {
        let Self { name, v4, v6, link_local, .. } = self;
        let v4 = format!("addr add {v4}/24 dev {name}\n");
        let v6 = format!("addr add {v6}/64 dev {name} nodad\naddr add {link_local}/64 dev {name} nodad\n");
        match stack {
            Stack::Dual => v4 + &v6,
            Stack::V4Only => v4,
            Stack::V6Only => v6,
            Stack::NoAddress => String::new(),
        }
    }

    fn wait_for_carrier(&self) {
        wait_until("a carrier", || {
            run_ip(Command::new("ip"), &format!("link show {}", self.cable)).contains("state UP")
                && self.host.ip(&format!("link show {}", self.name)).contains("state UP")
        });
    }
}

impl Home {
    pub fn new(links: usize) -> Self {
        Self::with_stacks(&vec![Stack::Dual; links])
    }

    pub fn with_stacks(stacks: &[Stack]) -> Self {
        let mut home = Self { router: Host::new(), links: Vec::new(), router_ports: Vec::new(), clients: Vec::new() };
        for stack in stacks {
            home.add_link(*stack);
        }
        home
    }

    pub fn add_link(&mut self, stack: Stack) {
        let link = Link::new();
        self.clients.push(Host::new().plug_with("eth0", &link, stack));
        self.router_ports.push(self.router.plug_with(&format!("lan{}", self.links.len()), &link, stack));
        self.links.push(link);
    }

    /// From the client on a link to port 53 of the router, by UDP and IPv4.
    pub fn channel(&self, link: usize) -> Channel {
        self.channel_by(link, Transport::Udp, 53)
    }

    pub fn channel_by(&self, link: usize, transport: Transport, port: u16) -> Channel {
        Channel::open(&self.clients[link].host, transport, (IpAddr::from(self.router_ports[link].v4), port))
    }
}
