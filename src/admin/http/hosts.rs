//! The names under which the page may be opened. A web site can point a name of its own at this machine (DNS
//! rebinding), but not an address.

use std::net::{Ipv4Addr, Ipv6Addr};

use hyper::http::uri::Authority;

use crate::wire::Name;

/// `is_listed` judges any name but `localhost`.
pub fn is_ours(host: &[u8], is_listed: impl Fn(&Name) -> bool) -> bool {
    let Ok(authority) = Authority::try_from(host) else { return false };
    let host = authority.host();
    let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
    host.parse::<Ipv4Addr>().is_ok()
        || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
        || host.parse::<Name>().is_ok_and(|name| name == Name::known("localhost") || is_listed(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_localhost_and_listed_names_are_ours() {
        let listed = |name: &Name| *name == Name::known("hub.lan");
        for host in ["127.0.0.1:8053", "192.0.2.1", "[::1]:8053", "localhost", "LOCALHOST.:80", "Hub.Lan:8053"] {
            assert!(is_ours(host.as_bytes(), listed), "{host}");
        }
        for host in ["", "other.example", "localhost.other.example", "127.0.0.1.other.example", "x.hub.lan", "[x]"] {
            assert!(!is_ours(host.as_bytes(), listed), "{host}");
        }
    }
}
