//! Which programs have a port, from the kernel's tables under `/proc`.

use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use crate::wire::printable;

const TCP_LISTENING: &str = "0A";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Udp,
    Tcp,
}

#[derive(Clone, Debug)]
pub struct Holder {
    pub address: IpAddr,
    /// Its name and process ID, which only root can see for other users' programs.
    process: Option<(String, u32)>,
    user: u32,
}

impl Holder {
    pub fn program(&self) -> Option<&str> {
        self.process.as_ref().map(|(name, _)| name.as_str())
    }

    pub fn is_hub(&self) -> bool {
        self.program() == Some(env!("CARGO_PKG_NAME"))
    }

    fn describe(&self) -> String {
        match &self.process {
            Some((name, id)) => format!("{name} (process {id})"),
            None => format!("a program of user {} (as root, outside any container, doctor can name it)", self.user),
        }
    }
}

/// Each program once.
pub fn describe(holders: &[Holder]) -> String {
    let mut names: Vec<String> = holders.iter().map(Holder::describe).collect();
    names.sort();
    names.dedup();
    if names.is_empty() { "another program".to_owned() } else { names.join(" and ") }
}

/// The other processes' sockets on a port, of both families.
pub fn of(protocol: Protocol, port: u16) -> Vec<Holder> {
    let tables = if protocol == Protocol::Udp { ["udp", "udp6"] } else { ["tcp", "tcp6"] };
    let text = tables.map(|table| fs::read_to_string(format!("/proc/net/{table}")).unwrap_or_default()).concat();
    let holder = |line: &str| {
        let [_, local, _, state, _, _, _, user, _, inode, ..] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let local = parse_address(local).filter(|local| local.port() == port)?;
        let user = user.parse().ok().filter(|_| protocol == Protocol::Udp || state == TCP_LISTENING)?;
        Some(Holder { address: local.ip().to_canonical(), process: process_with(inode), user })
    };
    let is_other = |holder: &Holder| holder.process.as_ref().is_none_or(|(_, id)| *id != std::process::id());
    text.lines().filter_map(holder).filter(is_other).collect()
}

/// The kernel prints an address as 32-bit words in the machine's byte order.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (address, port) = text.split_once(':')?;
    let word = |index: usize| u32::from_str_radix(address.get(8 * index..8 * index + 8)?, 16).ok();
    let bytes: Vec<u8> = (0..).map_while(word).flat_map(u32::to_ne_bytes).collect();
    let address = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(v4) => IpAddr::from(v4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    Some(SocketAddr::new(address, u16::from_str_radix(port, 16).ok()?))
}

fn process_with(inode: &str) -> Option<(String, u32)> {
    let socket = PathBuf::from(format!("socket:[{inode}]"));
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let id = process.file_name().to_str()?.parse().ok()?;
        let mut descriptors = fs::read_dir(process.path().join("fd")).ok()?.flatten();
        descriptors.find(|descriptor| fs::read_link(descriptor.path()).is_ok_and(|target| target == socket))?;
        Some((printable(fs::read(process.path().join("comm")).ok()?.trim_ascii_end()), id))
    })
}
