//! Finding a hub: on this machine, among its resolvers, or by mDNS.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::probe::{first_hub, zones};
use super::server::Server;
use super::{ClientError, dns, multicast};
use crate::base::Reach;
use crate::config::Config;
use crate::net::address::with_port;
use crate::net::interfaces;
use crate::net::listen::DNS_PORTS;
use crate::resolver::resolv_conf;
use crate::zones::THREAD_ZONES;

/// The DNS address of the named server, or of the nearest hub.
pub async fn locate(named: Option<&Server>) -> Result<SocketAddr, ClientError> {
    let Some(server) = named else { return search().await.ok_or(ClientError::NoHub) };
    let addresses = server.addresses().await?;
    let candidates: Vec<_> = match server.port {
        Some(_) => addresses.clone(),
        None => addresses.iter().flat_map(|address| DNS_PORTS.map(|port| with_port(*address, port))).collect(),
    };
    // Other servers speak these protocols too, so one that was named need not pass for a hub.
    let hub = if candidates.len() > 1 { first_hub(candidates).await } else { None };
    Ok(hub.unwrap_or(addresses[0]))
}

async fn search() -> Option<SocketAddr> {
    let own = DNS_PORTS.map(|port| [(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()]);
    let resolvers = resolv_conf::read(&Config::default().resolver.resolv_conf).unwrap_or_default().servers;
    for candidates in [own.concat(), resolvers] {
        if let Some(server) = first_hub(candidates).await {
            return Some(hub_behind(server).await.unwrap_or(server));
        }
    }
    multicast::search().await
}

/// A resolver may only be passing on the hub's answers, and will not pass on updates or Push.
async fn hub_behind(server: SocketAddr) -> Option<SocketAddr> {
    let zone = zones(server).await.ok()?.into_iter().find(|zone| zone.is_within(&THREAD_ZONES))?;
    let registrar = dns::offer(server, "_dnssd-srp._tcp", &zone).await.ok()?;
    let mut addresses = dns::addresses(server, &registrar.target).await;
    let own = interfaces::scan(&Config::default()).unwrap_or_default().all_addresses;
    let is_on_this_machine = server.ip() == Ipv4Addr::LOCALHOST || server.ip() == Ipv6Addr::LOCALHOST;
    let is_same_host = |address: &IpAddr| *address == server.ip() || (is_on_this_machine && own.contains(address));
    addresses.retain(|address| Reach::of(*address) != Reach::Link);
    if addresses.iter().any(is_same_host) {
        return first_hub([with_port(server, registrar.port)]).await;
    }
    first_hub(addresses.into_iter().take(8).map(|address| SocketAddr::new(address, registrar.port))).await
}
