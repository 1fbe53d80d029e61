//! The machine's own resolver settings, as `resolv.conf(5)` gives them.

use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::Path;

use crate::net::address;
use crate::net::listen::DNS_PORT;
use crate::wire::Name;

const MAX_BYTES: u64 = 1 << 16;
const MAX_SERVERS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResolvConf {
    /// In the file's order. Where it names none there are none: the C library's fallback to this
    /// machine would be the hub itself.
    pub servers: Vec<SocketAddr>,
    /// From the last `search` or `domain` line.
    pub search: Vec<Name>,
}

pub fn read(path: &Path) -> io::Result<ResolvConf> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(parse(&String::from_utf8_lossy(&bytes)))
}

/// Skips what it cannot read, as the C library does.
pub fn parse(text: &str) -> ResolvConf {
    let mut found = ResolvConf::default();
    for line in text.lines() {
        let mut words = line.split(['#', ';']).next().unwrap_or_default().split_whitespace();
        match words.next() {
            Some("nameserver") => {
                let server = words.next().and_then(|word| address::parse(word, DNS_PORT));
                found.servers.extend(server.filter(|server| !found.servers.contains(server)));
                found.servers.truncate(MAX_SERVERS);
            }
            Some("search" | "domain") => {
                found.search =
                    words.filter_map(|word| word.parse().ok()).filter(|name: &Name| !name.is_root()).collect();
            }
            _ => {}
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn servers(text: &str) -> Vec<String> {
        parse(text).servers.iter().map(SocketAddr::to_string).collect()
    }

    #[test]
    fn servers_keep_their_order_without_repeats_or_comments() {
        let text = "# nameserver 192.0.2.9\nnameserver 192.0.2.2 # router\nnameserver\t2001:db8::1\n\
                    nameserver 192.0.2.2\nnameserver dns.example\nnameserver\noptions edns0\n";
        assert_eq!(servers(text), ["192.0.2.2:53", "[2001:db8::1]:53"]);
    }

    #[test]
    fn a_link_local_server_keeps_its_interface() {
        let text = "nameserver fe80::1%lo\nnameserver fe80::2%7\nnameserver fe80::3%no-such-link\n";
        assert_eq!(servers(text), ["[fe80::1%1]:53", "[fe80::2%7]:53"]);
    }

    #[test]
    fn the_last_search_line_counts() {
        let found = parse("domain old.example\nsearch lan home.arpa. .\n");
        assert_eq!(found, ResolvConf { servers: vec![], search: vec![Name::known("lan"), Name::known("home.arpa")] });
    }
}
