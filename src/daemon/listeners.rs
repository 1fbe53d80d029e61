//! Keeping the unicast ports bound.
//!
//! The wildcard address covers whatever the machine has now or later. Where another resolver has
//! port 53 on an address of its own, as systemd-resolved does, each of ours is bound by itself.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::datagrams::Reader;
use super::shared::{Shared, Task};
use super::streams;
use crate::base::Map;
use crate::net::address::WILDCARDS;
use crate::net::interfaces::Scan;
use crate::net::listen::{self, Crowding};
use crate::net::udp;
use crate::wire::Transport;
use crate::zones::Ports;

/// More threads than this only wait for the network card.
const MAX_READERS: usize = 4;
/// A stock kernel's cap on a socket's buffer holds 300 updates, and after a power cut every device sends one.
const MAX_SRP_SOCKETS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Service {
    Dns,
    Tls,
    Srp,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on port {} of {}: {error}", address.port(), place(address.ip()))]
pub struct BindError {
    service: Service,
    address: SocketAddr,
    error: io::Error,
    /// Whether the hub is of use all the same.
    pub is_partial: bool,
}

fn place(address: IpAddr) -> String {
    if address.is_unspecified() { "this machine".to_owned() } else { address.to_string() }
}

impl BindError {
    pub fn is_resolver_in_the_way(&self) -> bool {
        self.service == Service::Dns
            && self.address.port() == listen::DNS_PORT
            && self.error.kind() == ErrorKind::AddrInUse
    }

    pub fn remedy(&self) -> String {
        let key = match self.service {
            Service::Dns => "dns-port",
            Service::Tls => "tls-port",
            Service::Srp => "srp-port",
        };
        match self.error.kind() {
            ErrorKind::AddrInUse if self.is_partial => {
                "If that link is not for the hub, list it in `exclude-interfaces` and reload".to_owned()
            }
            ErrorKind::AddrInUse => {
                format!("{}; `dnssd-hub doctor` names the holder", listen::how_to_avoid_holder(key))
            }
            ErrorKind::PermissionDenied => listen::how_to_bind_low_port(key),
            _ => format!("Check `listen.addresses` and `listen.{key}`"),
        }
    }
}

/// Serves for as long as it is kept.
#[derive(Debug)]
struct Bound {
    readers: Vec<Reader>,
    _acceptor: Option<Task>,
}

#[derive(Debug)]
pub struct Listeners {
    ports: Ports,
    addresses: Vec<IpAddr>,
    /// Whether the DNS port's wildcard is taken.
    is_crowded: bool,
    /// Where another program has the DNS port.
    taken: Vec<SocketAddr>,
    bound: Map<(Service, SocketAddr), Bound>,
}

impl Listeners {
    pub fn new(ports: Ports, addresses: &[IpAddr]) -> Self {
        let is_taken = |ip: &IpAddr| {
            let address = SocketAddr::new(*ip, ports.dns);
            listen::udp(address, 1).and(listen::tcp(address)).is_err_and(|error| error.kind() == ErrorKind::AddrInUse)
        };
        let is_crowded = addresses.is_empty() && WILDCARDS.iter().any(is_taken);
        let addresses = if addresses.is_empty() { WILDCARDS.to_vec() } else { addresses.to_vec() };
        Self { ports, addresses, is_crowded, taken: Vec::new(), bound: Map::default() }
    }

    pub fn is_crowded(&self) -> bool {
        self.is_crowded
    }

    pub fn taken(&self) -> &[SocketAddr] {
        &self.taken
    }

    /// Binds what is missing and lets go of what is past. The error is the gravest of any.
    pub fn follow(&mut self, shared: &Arc<Shared>, scan: &Scan) -> Result<(), BindError> {
        let dns_addresses = if self.is_crowded { &scan.all_addresses } else { &self.addresses };
        let services = [
            (Service::Dns, dns_addresses, self.ports.dns),
            (Service::Tls, &self.addresses, self.ports.tls),
            (Service::Srp, &self.addresses, self.ports.srp),
        ];
        let wanted: Vec<(Service, SocketAddr)> = services
            .into_iter()
            .flat_map(|(service, ips, port)| {
                ips.iter().flat_map(move |ip| listen::places(*ip, port, scan)).map(move |address| (service, address))
            })
            .collect();
        self.bound.retain(|key, _| wanted.contains(key));

        let (mut failures, mut crowded_out) = (Vec::new(), Vec::new());
        for (service, address) in wanted {
            if self.bound.contains_key(&(service, address)) {
                continue;
            }
            match self.bind(shared, service, address) {
                Ok(bound) => drop(self.bound.insert((service, address), bound)),
                Err(error) if listen::lacks_family(&error) => {}
                Err(error) if self.is_crowded && service == Service::Dns && error.kind() == ErrorKind::AddrInUse => {
                    crowded_out.push((address, error));
                }
                Err(error) => failures.push(BindError { service, address, error, is_partial: false }),
            }
        }
        *shared.reply_sockets.write() =
            self.bound.values().filter_map(|bound| Some(bound.readers.first()?.udp.clone())).collect();

        self.taken = crowded_out.iter().map(|(address, _)| *address).collect();
        let is_partial = Crowding::of(&self.taken, scan) == Crowding::Partial;
        crowded_out.retain(|(address, _)| Crowding::of(&[*address], scan) != Crowding::Harmless);
        let crowded_out = crowded_out.into_iter().map(|(address, error)| BindError {
            service: Service::Dns,
            address,
            error,
            is_partial,
        });
        failures.extend(crowded_out);
        failures
            .into_iter()
            .min_by_key(|failure| (failure.is_partial, failure.service != Service::Dns))
            .map_or(Ok(()), Err)
    }

    fn bind(&self, shared: &Arc<Shared>, service: Service, address: SocketAddr) -> io::Result<Bound> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let (readers, transport) = match service {
            Service::Dns => (if self.is_crowded { 1 } else { cores.min(MAX_READERS) }, Some(Transport::Tcp)),
            Service::Tls => (0, Some(Transport::Tls)),
            Service::Srp => (udp::sockets_for_a_full_buffer(address)?.min(MAX_SRP_SOCKETS), None),
        };
        let mut sockets = if readers > 0 { listen::udp(address, readers)? } else { Vec::new() };
        if service == Service::Srp {
            let others = sockets.split_off(1);
            sockets[0].absorb(others);
            sockets[0].read_few_at_once();
        }
        let accept = |transport| {
            Ok(shared.spawn_task("listener", streams::accept(shared.clone(), listen::tcp(address)?, transport)))
        };
        let acceptor: io::Result<Option<Task>> = transport.map(accept).transpose();
        Ok(Bound {
            _acceptor: acceptor?,
            readers: sockets.into_iter().map(|udp| Reader::serve_dns(shared, udp)).collect::<io::Result<_>>()?,
        })
    }
}
