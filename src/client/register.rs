//! Keeping a service registered by SRP (RFC 9665 §3.2): retry, renew, and remove at the end.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::sleep;

use super::key::Key;
use super::locate::locate;
use super::server::Server;
use super::update::{Update, UpdateError};
use super::{Backoff, ClientError, dns};
use crate::base::{EARLIEST_DATE, Interface, Reach};
use crate::config::Config;
use crate::net::address::{any_local_for, with_port};
use crate::net::interfaces::{self, Watcher};
use crate::net::uptime;
use crate::wire::edns::Lease;
use crate::wire::sig0::Validity;
use crate::wire::{Name, Rcode, Transport, Type};

/// How far our clock and the server's may differ, in seconds (RFC 2931 §3.3).
const CLOCK_SLACK: u32 = 300;

#[derive(Debug, thiserror::Error)]
pub enum RegisterError {
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Update(#[from] UpdateError),
    #[error(
        "the service's name or the host name {host} is taken (YXDOMAIN), by a device on the network or by another \
         key than {key}. Choose another name or --host, or give the first key with --key. On the hub, \
         `dnssd-hub status` shows who holds the name and `dnssd-hub forget` frees it"
    )]
    Taken { host: Name, key: PathBuf },
    #[error("{0} takes no registrations for the zone {1}; leave out --zone")]
    WrongZone(SocketAddr, Name),
    #[error("{0} cannot take registrations now (SERVFAIL)")]
    Unable(SocketAddr),
    #[error("{0} did not accept the registration ({1}); on a hub, `dnssd-hub status` gives the reason")]
    Refused(SocketAddr, Rcode),
}

#[derive(Debug)]
pub enum Progress<'a> {
    /// Not reported for a renewal that changes nothing.
    Registered {
        server: SocketAddr,
        addresses: &'a [IpAddr],
        lease: Duration,
    },
    Retrying(&'a RegisterError, Duration),
}

#[derive(Debug)]
pub struct Registrant {
    update: Update,
    key: Key,
    server: Option<Server>,
    transport: Transport,
    /// Whether the addresses are this machine's, and follow it.
    own_addresses: bool,
    /// Where an update went that may have been accepted.
    registered_at: Option<SocketAddr>,
}

impl Registrant {
    /// An update with no addresses gets this machine's.
    pub fn new(update: Update, key: Key, server: Option<Server>, transport: Transport) -> Result<Self, UpdateError> {
        update.sign(0, &key.pair)?;
        Ok(Self { own_addresses: update.addresses.is_empty(), update, key, server, transport, registered_at: None })
    }

    /// Registers and renews. Returns only with an error that trying again will not cure.
    pub async fn maintain(&mut self, mut report: impl FnMut(Progress)) -> RegisterError {
        let mut watcher = Watcher::new().ok().filter(|_| self.own_addresses);
        let (mut backoff, mut reported) = (Backoff::default(), None);
        let (mut has_worked, mut was_refused) = (false, false);
        loop {
            let started = uptime::now();
            let error = match self.register().await {
                Ok((server, lease)) => {
                    let state = Some((server, self.update.addresses.clone()));
                    if state != reported {
                        report(Progress::Registered { server, addresses: &self.update.addresses, lease });
                    }
                    (backoff, reported, has_worked) = (Backoff::default(), state, true);
                    // RFC 9664 §5.2.
                    let renewal = started + lease.mul_f64(0.8 + 0.05 * fastrand::f64());
                    tokio::select! {
                        () = uptime::sleep_until(renewal) => {}
                        Some(()) = self.address_change(watcher.as_mut(), server) => {}
                    }
                    continue;
                }
                Err(error) => error,
            };
            let may_pass = match error {
                RegisterError::Client(ClientError::Unreachable(..)) | RegisterError::Unable(_) => true,
                RegisterError::Taken { .. } | RegisterError::Update(_) => false,
                // Another process with the same host may have overtaken us with a later signature.
                RegisterError::Refused(..) => has_worked || !std::mem::replace(&mut was_refused, true),
                RegisterError::Client(_) | RegisterError::WrongZone(..) => has_worked,
            };
            if !may_pass {
                return error;
            }
            let delay = backoff.next_delay();
            report(Progress::Retrying(&error, delay));
            reported = None;
            sleep(delay).await;
        }
    }

    /// Removes the services, and tells whether there can have been any. The names stay with the key.
    ///
    /// A host that `may_be_shared` stays as long as another process uses the key.
    pub async fn remove(mut self, may_be_shared: bool) -> Result<bool, RegisterError> {
        let Some(server) = self.registered_at else { return Ok(false) };
        self.update.removals = self.update.services.drain(..).map(|service| service.instance).collect();
        if !(may_be_shared && self.key.leave_to_others()) {
            self.update.lease.records = 0;
            self.update.removals.clear();
        }
        match self.send(server).await {
            Err(RegisterError::Refused(..)) => self.send(server).await,
            sent => sent,
        }
        .map(|_| true)
    }

    async fn register(&mut self) -> Result<(SocketAddr, Duration), RegisterError> {
        let server = self.find_registrar().await?;
        if self.own_addresses {
            self.update.addresses = addresses_towards(server)?;
        }
        // If we are stopped while waiting, the update may yet be accepted.
        let before = self.registered_at.replace(server);
        let lease = self.send(server).await.inspect_err(|_| self.registered_at = before)?;
        Ok((server, lease))
    }

    async fn find_registrar(&self) -> Result<SocketAddr, ClientError> {
        let server = locate(self.server.as_ref()).await?;
        if self.transport != Transport::Tls || self.server.as_ref().is_some_and(|named| named.port.is_some()) {
            return Ok(server);
        }
        Ok(with_port(server, dns::offer(server, "_dnssd-srp-tls._tcp", &self.update.zone).await?.port))
    }

    /// Returns the granted lease.
    async fn send(&mut self, server: SocketAddr) -> Result<Duration, RegisterError> {
        self.update.validity = validity(SystemTime::now(), self.update.validity);
        let request = self.update.sign(fastrand::u16(1..), &self.key.pair)?;
        let reply = dns::exchange(server, self.transport, &request).await?;
        match reply.header.flags.rcode() {
            Rcode::NOERROR => {
                let granted = reply.additionals.iter().filter(|record| record.rtype == Type::OPT).find_map(Lease::find);
                Ok(Duration::from_secs(granted.unwrap_or(self.update.lease).records.max(1).into()))
            }
            Rcode::YXDOMAIN => Err(RegisterError::Taken { host: self.update.host.clone(), key: self.key.path.clone() }),
            Rcode::NOTAUTH | Rcode::NOTZONE => Err(RegisterError::WrongZone(server, self.update.zone.clone())),
            Rcode::SERVFAIL => Err(RegisterError::Unable(server)),
            rcode => Err(RegisterError::Refused(server, rcode)),
        }
    }

    async fn address_change(&self, watcher: Option<&mut Watcher>, server: SocketAddr) -> Option<()> {
        let watcher = watcher?;
        loop {
            watcher.changed().await.ok()?;
            if addresses_towards(server).is_ok_and(|addresses| addresses != self.update.addresses) {
                return Some(());
            }
        }
    }
}

/// A hub refuses a signature that is older than the host's last, so a clock that steps back is not followed.
fn validity(now: SystemTime, last: Option<Validity>) -> Option<Validity> {
    let Some(now) =
        now.duration_since(UNIX_EPOCH).ok().map(|since| since.as_secs()).filter(|now| *now >= EARLIEST_DATE)
    else {
        return last;
    };
    let inception = (now as u32).wrapping_sub(CLOCK_SLACK);
    let current = Validity { inception, expiry: inception.wrapping_add(2 * CLOCK_SLACK) };
    last.filter(|last| last.inception.wrapping_sub(inception) < CLOCK_SLACK).or(Some(current))
}

/// The address from which we reach the server or, if others could not use that, better ones.
fn addresses_towards(server: SocketAddr) -> Result<Vec<IpAddr>, ClientError> {
    let source = UdpSocket::bind(any_local_for(server))
        .and_then(|socket| socket.connect(server).and_then(|()| socket.local_addr()))
        .map_err(|error| ClientError::Unreachable(server, error))?
        .ip();
    if Reach::of(source) < Reach::Link {
        return Ok(vec![source]);
    }
    let mut links = interfaces::scan(&Config::default()).unwrap_or_default().served;
    links.retain(|link| source.is_loopback() || link.own_addresses().any(|address| address == source));
    let own = links.iter().flat_map(Interface::own_addresses);
    let better: Vec<IpAddr> = own.filter(|address| Reach::of(*address) < Reach::Link).take(8).collect();
    Ok(if better.is_empty() { vec![source] } else { better })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signatures_do_not_go_back_with_the_clock_and_an_unset_clock_gives_no_times() {
        let at = |seconds| UNIX_EPOCH + Duration::from_secs(EARLIEST_DATE + seconds);
        let first = validity(at(1000), None);
        assert_eq!(first.unwrap().expiry, EARLIEST_DATE as u32 + 1300);
        assert_eq!(validity(at(990), first), first);
        assert_eq!(validity(at(1010), first).unwrap().inception, first.unwrap().inception + 10);
        assert_eq!(validity(UNIX_EPOCH, None), None);
    }
}
