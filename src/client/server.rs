//! A server as a person names it.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::str::FromStr;

use nix::net::if_::if_nametoindex;

use super::ClientError;

/// `192.0.2.1`, `192.0.2.1:5300`, `fe80::1%eth0`, `[fd00::1]:5300` or `hub.example`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    host: String,
    pub port: Option<u16>,
}

impl FromStr for Server {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let problem = || "write an address or a name, with a port if needed: 192.0.2.1 or [fd00::1]:5300".to_owned();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if host.ends_with(']') || !host.contains(':') => {
                (host, Some(port.parse().ok().filter(|port| *port != 0).ok_or_else(problem)?))
            }
            _ => (text, None),
        };
        let host = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
        if host.is_empty() { Err(problem()) } else { Ok(Self { host: host.to_owned(), port }) }
    }
}

impl Server {
    /// At least one address, with port 53 unless another was given.
    pub async fn addresses(&self) -> Result<Vec<SocketAddr>, ClientError> {
        let port = self.port.unwrap_or(53);
        if let Some(address) = parse_address(&self.host, port) {
            return Ok(vec![address]);
        }
        let unknown = |error| ClientError::UnknownHost(self.host.clone(), error);
        let found: Vec<_> = tokio::net::lookup_host((self.host.as_str(), port)).await.map_err(unknown)?.collect();
        if found.is_empty() { Err(unknown(std::io::ErrorKind::NotFound.into())) } else { Ok(found) }
    }
}

/// An address, which if link-local may be followed by `%` and its interface.
fn parse_address(text: &str, port: u16) -> Option<SocketAddr> {
    let Some((address, interface)) = text.split_once('%') else {
        return Some(SocketAddr::new(text.parse().ok()?, port));
    };
    let scope = interface.parse().or_else(|_| if_nametoindex(interface)).ok()?;
    Some(SocketAddrV6::new(address.parse().ok()?, port, 0, scope).into())
}

/// The address as it is reached from the interface with index `scope`.
pub fn scoped(address: IpAddr, port: u16, scope: u32) -> SocketAddr {
    match address {
        IpAddr::V6(v6) if v6.is_unicast_link_local() || v6.is_multicast() => {
            SocketAddrV6::new(v6, port, 0, scope).into()
        }
        _ => SocketAddr::new(address, port),
    }
}

pub fn with_port(mut address: SocketAddr, port: u16) -> SocketAddr {
    address.set_port(port);
    address
}

/// What to bind in order to talk to `peer`.
pub fn any_local_for(peer: SocketAddr) -> SocketAddr {
    if peer.is_ipv4() { ([0; 4], 0).into() } else { (Ipv6Addr::UNSPECIFIED, 0).into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_server_is_an_address_with_or_without_a_port() {
        for (text, address) in [
            ("192.0.2.1", "192.0.2.1:53"),
            ("192.0.2.1:5300", "192.0.2.1:5300"),
            ("fd00::53", "[fd00::53]:53"),
            ("[fd00::1]", "[fd00::1]:53"),
            ("[fe80::1%lo]:5300", "[fe80::1%1]:5300"),
        ] {
            assert_eq!(text.parse::<Server>().unwrap().addresses().await.unwrap(), [address.parse().unwrap()]);
        }
        for text in ["", ":53", "192.0.2.1:", "192.0.2.1:0", "[fd00::1]:x"] {
            assert!(text.parse::<Server>().is_err(), "{text}");
        }
    }
}
