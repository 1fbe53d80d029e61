//! The commands that take over and hand back. Each sequence may be cut short and begun again.

use std::io::ErrorKind;
use std::net::{Ipv6Addr, UdpSocket};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{Console, Failure};
use crate::config::Label;
use crate::zones::Mesh;

/// Thread's enterprise number, and the service number of a unicast DNS/SRP entry.
const THREAD_ENTERPRISE: &str = "44970";
const UNICAST_SERVICE: &str = "5d";

/// The Network Data entry that sends devices to us.
#[derive(Clone, Copy)]
pub struct Entry {
    /// None stands for the border router's mesh-local address.
    pub address: Option<Ipv6Addr>,
    pub port: u16,
}

impl Entry {
    fn command(self) -> String {
        let address = self.address.map(|address| format!("{address} ")).unwrap_or_default();
        format!("netdata publish dnssrp unicast {address}{}", self.port)
    }

    /// Whether a line from `service` shows this entry. Its fields begin: enterprise, service data, server data.
    fn is_listed_as(self, line: &str) -> bool {
        let [THREAD_ENTERPRISE, service, server, ..] = line.split(' ').collect::<Vec<_>>()[..] else { return false };
        let port = format!("{:04x}", self.port);
        match self.address {
            Some(address) => service.starts_with(&format!("{UNICAST_SERVICE}{:032x}{port}", address.to_bits())),
            None => service == UNICAST_SERVICE && server.get(32..36) == Some(&port),
        }
    }
}

pub struct BorderRouter {
    console: Console,
    entry: Entry,
    gap: Duration,
    publish_from: Instant,
    /// Whether its server was found switched on outright, and not set to follow border routing.
    always_on: bool,
}

impl BorderRouter {
    pub fn new(console: Console, entry: Entry, gap: Duration) -> Self {
        Self { console, entry, gap, publish_from: Instant::now(), always_on: false }
    }

    /// Changes nothing, and so disturbs no device, if it is already done.
    pub async fn take_over(&mut self) -> Result<(), Failure> {
        self.check_address()?;
        if self.own_server_is_enabled().await? {
            self.always_on = !self.own_server_is_automatic().await?;
            // Devices register again only when the server's address or port changes, or after a time with none.
            if self.own_server_looks_like_ours().await? {
                self.publish_from = Instant::now() + self.gap;
            }
        }
        // This also stops a server that is off now from switching itself on.
        self.console.run("srp server disable").await?;
        sleep_until(self.publish_from).await;
        self.console.run(&self.entry.command()).await?;
        Ok(())
    }

    pub async fn mesh(&self) -> Result<Mesh, Failure> {
        // Until it has joined, the rest may be defaults.
        let attached = |role: &str| Some(matches!(role, "child" | "router" | "leader"));
        if !self.console.read("state", attached).await? {
            return Err(Failure::Detached);
        }
        let pan_id = |text: &str| {
            (text.len() == 16 && text.bytes().all(|digit| digit.is_ascii_hexdigit())).then(|| Label::nearest(text))
        };
        Ok(Mesh {
            extended_pan_id: self.console.read("extpanid", pan_id).await?,
            local_prefix: self.console.read("prefix meshlocal", |text| text.parse().ok()).await?,
        })
    }

    /// OpenThread adds an entry after a random delay, and not at all if the mesh has enough better ones.
    pub async fn check_published(&self) -> Result<(), Failure> {
        let services = self.console.run("service").await?;
        if services.iter().any(|line| self.entry.is_listed_as(line)) { Ok(()) } else { Err(Failure::Unpublished) }
    }

    pub fn is_in_use(&self) -> bool {
        self.console.is_in_use()
    }

    pub async fn hand_back(&mut self) -> Result<(), Failure> {
        // There is one entry for both servers. If theirs is on, it is theirs, and must stay.
        if self.own_server_is_enabled().await? {
            return Ok(());
        }
        self.console.run("netdata unpublish dnssrp").await?;
        self.enable_own_server().await?;
        if self.own_server_is_enabled().await? && self.own_server_looks_like_ours().await? {
            // It takes the next port each time that it starts.
            self.console.run("srp server disable").await?;
            self.enable_own_server().await?;
        }
        Ok(())
    }

    /// An entry with a wrong address would take every device away from every server.
    fn check_address(&self) -> Result<(), Failure> {
        let Some(address) = self.entry.address else { return Ok(()) };
        let absent = UdpSocket::bind((address, 0)).is_err_and(|error| error.kind() != ErrorKind::AddrInUse);
        if absent { Err(Failure::ForeignAddress(address)) } else { Ok(()) }
    }

    async fn enable_own_server(&self) -> Result<(), Failure> {
        if !self.always_on {
            match self.console.run("srp server auto enable").await {
                // Built without border routing.
                Err(Failure::Unexpected { .. }) => {}
                outcome => return outcome.map(drop),
            }
        }
        self.console.run("srp server enable").await.map(drop)
    }

    async fn own_server_is_enabled(&self) -> Result<bool, Failure> {
        let enabled = |state: &str| match state {
            "disabled" => Some(false),
            "running" | "stopped" => Some(true),
            _ => None,
        };
        self.console.read("srp server state", enabled).await
    }

    async fn own_server_is_automatic(&self) -> Result<bool, Failure> {
        match self.console.read("srp server auto", |mode| Some(mode == "Enabled")).await {
            Err(Failure::Unexpected { .. }) => Ok(false),
            outcome => outcome,
        }
    }

    async fn own_server_looks_like_ours(&self) -> Result<bool, Failure> {
        let port: u16 = self.console.read("srp server port", |port| port.parse().ok()).await?;
        Ok(self.entry.address.is_none() && port == self.entry.port)
    }
}
