//! Settings that hold addresses, in our own spelling and in those of dnsmasq, Pi-hole and Unbound.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;
use serde::de::{Deserialize, Deserializer, Error};
use serde_json::Value;

use super::lenient::{trimmed, truth};

const HTTP_PORT: u16 = 8053;
const TLS_PORT: u16 = 853;

/// Takes a port off a host: `host:port`, `[v6]:port`, dnsmasq's `host#port` or Unbound's `host@port`.
/// `None` if the port is no number.
pub fn split_port(text: &str) -> Option<(&str, Option<u16>)> {
    let after_colon = || text.rsplit_once(':').filter(|(host, _)| host.ends_with(']') || !host.contains(':'));
    let (host, port) = match text.rsplit_once(['#', '@']).or_else(after_colon) {
        Some((host, port)) => (host, Some(port.parse().ok()?)),
        None => (text, None),
    };
    Some((host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host), port))
}

/// What a browser's address bar shows, without its scheme and its final slash.
pub fn without_http(text: &str) -> &str {
    text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/')
}

fn socket_address(text: &str, usual_port: u16) -> Option<SocketAddr> {
    let (host, port) = split_port(text)?;
    let port = port.unwrap_or(usual_port);
    match host {
        _ if host.eq_ignore_ascii_case("localhost") => Some((Ipv4Addr::LOCALHOST, port).into()),
        // Only this form can have a scope.
        _ if host.contains(':') => format!("[{host}]:{port}").parse().ok(),
        _ => Some(SocketAddr::new(host.parse().ok()?, port)),
    }
}

/// One address, perhaps in brackets, or with its prefix length as `ip address` shows it.
pub fn own_address(text: &str) -> Result<IpAddr, String> {
    let with_length = text
        .parse::<IpNet>()
        .ok()
        .filter(|net| net.addr() != net.network() || net.prefix_len() == net.max_prefix_len());
    match with_length.map(|net| SocketAddr::new(net.addr(), 0)).or_else(|| socket_address(text, 0)) {
        Some(address) if address.port() == 0 => Ok(address.ip()),
        Some(address) => Err(format!("{text:?} has a port; write \"{}\"", address.ip())),
        None => Err(format!("{text:?} is not an address such as \"192.0.2.1\"")),
    }
}

pub(super) fn listen_address(text: &str) -> Result<IpAddr, String> {
    own_address(text).map_err(|what| format!("{what}. A port goes in `listen.dns-port`, and a link in `interfaces`"))
}

pub(super) fn partner(text: &str) -> Result<SocketAddr, String> {
    server(text, TLS_PORT)
}

pub(super) fn secondary(text: &str) -> Result<SocketAddr, String> {
    server(text, 53)
}

fn server(text: &str, usual_port: u16) -> Result<SocketAddr, String> {
    let is_one_server = |it: &SocketAddr| it.port() != 0 && !it.ip().is_unspecified() && !it.ip().is_multicast();
    socket_address(text, usual_port).filter(is_one_server).ok_or_else(|| {
        format!("{text:?} is not a server's address; write \"192.0.2.4\", or \"192.0.2.4:{usual_port}\" with its port")
    })
}

/// A prefix, by length or by netmask, or one address.
pub(super) fn prefix(text: &str) -> Result<IpNet, String> {
    let problem = || format!("{text:?} is not an address such as \"10.8.0.1\" or a prefix such as \"10.8.0.0/24\"");
    if let Some((address, mask)) = text.split_once('/') {
        let by_mask = || IpNet::with_netmask(address.parse().ok()?, mask.parse().ok()?).ok();
        return text.parse().ok().or_else(by_mask).ok_or_else(problem);
    }
    let host = IpNet::from(own_address(text).map_err(|_| problem())?);
    let usual_length = if host.addr().is_unspecified() {
        0
    } else if host.addr().is_ipv4() {
        24
    } else {
        64
    };
    match IpNet::new(host.addr(), usual_length) {
        Ok(network) if network.network() == host.addr() => {
            Err(format!("{text:?} may be a network or one address; write \"{network}\" or \"{host}\""))
        }
        _ => Ok(host),
    }
}

/// Where the status page listens, or `off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HttpAddress(pub Option<SocketAddr>);

impl Default for HttpAddress {
    fn default() -> Self {
        Self(Some((Ipv4Addr::LOCALHOST, HTTP_PORT).into()))
    }
}

impl FromStr for HttpAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(is_on) = truth(text) {
            return Ok(if is_on { Self::default() } else { Self(None) });
        }
        let on_loopback = text.parse().ok().map(|port| (Ipv4Addr::LOCALHOST, port).into());
        let address = on_loopback.or_else(|| socket_address(without_http(text), HTTP_PORT)).ok_or_else(|| {
            format!(
                "{text:?} is not an address and port; write \"127.0.0.1:8053\" for this machine alone, \
                 \"0.0.0.0:8053\" for everybody, or \"off\""
            )
        })?;
        Ok(Self(Some(address)))
    }
}

impl fmt::Display for HttpAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("off"),
        }
    }
}

impl serde::Serialize for HttpAddress {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Unlike other text, it may be written `false`.
impl<'de> Deserialize<'de> for HttpAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        trimmed(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)).parse().map_err(Error::custom)
    }
}

/// A resolver to forward to: `192.0.2.1`, `192.0.2.1:5300` or `tls://192.0.2.1#dns.example`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Upstream {
    pub address: SocketAddr,
    /// For TLS, the name that the certificate must bear.
    pub tls_name: Option<String>,
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = "write \"192.0.2.1\", \"192.0.2.1:5300\" or \"tls://192.0.2.1#dns.example\"";
        let lowered = text.to_ascii_lowercase();
        let (scheme, rest) = lowered.split_once("://").unwrap_or(("", &lowered));
        if !["", "dns", "udp", "tls"].contains(&scheme) {
            return Err(format!("{text:?}: the hub forwards by plain DNS or by TLS, not by {scheme} alone; {FORMS}"));
        }
        if rest.starts_with('/') {
            return Err(format!(
                "{text:?} is for one domain; under [resolver.domains], write \"lan\" = [\"192.0.2.1\"]"
            ));
        }
        // After `#`, dnsmasq has a port and Unbound a certificate's name.
        let named = rest.rsplit_once('#').filter(|(_, name)| name.is_empty() || name.parse::<u64>().is_err());
        let (place, name) = named.map_or((rest, ""), |(place, name)| (place, name.trim_end_matches('.')));
        let address = socket_address(place, if scheme == "tls" { TLS_PORT } else { 53 })
            .ok_or_else(|| format!("{text:?} is not a resolver's address; {FORMS}"))?;
        let is_on_tls_port = address.port() == TLS_PORT;
        if scheme == "tls" || (scheme.is_empty() && is_on_tls_port && !name.is_empty()) {
            let name = if name.is_empty() { address.ip().to_string() } else { name.to_owned() };
            return Ok(Self { address, tls_name: Some(name) });
        }
        if !name.is_empty() || (is_on_tls_port && place.contains(['#', '@'])) {
            let secure = if name.is_empty() { address.ip().to_string() } else { rest.to_owned() };
            let plain = if name.is_empty() { address.to_string() } else { place.to_owned() };
            return Err(format!(
                "{text:?} may be meant for TLS; write \"tls://{secure}\", or \"{plain}\" for plain DNS"
            ));
        }
        Ok(Self { address, tls_name: None })
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.tls_name {
            Some(name) => write!(f, "tls://{}#{name}", self.address),
            None => self.address.fmt(f),
        }
    }
}
