//! What the operator's tools can do with a running daemon.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::sleep;

use super::problems::Component;
use super::shared::Shared;
use crate::base::{LinkId, Time};
use crate::config::Listen;
use crate::hub::metrics::Metrics;
use crate::hub::status::{DeviceStatus, EventStatus, HostStatus, Problem, ServiceStatus, ShareStatus, Status};
use crate::hub::why::Why;
use crate::visibility::View;
use crate::wire::Name;

/// Types, then instances, then their details: each round asks about the answers to the last.
const SURVEY_ROUNDS: u32 = 3;
const SURVEY_GAP: Duration = Duration::from_millis(300);
/// How long `why` gives a missing device to turn up, and how long one that was there to answer.
const SEARCH_TIME: Duration = Duration::from_secs(3);
const LONGEST_CHECK: Duration = Duration::from_secs(14);
/// A page that keeps asking why has the device asked this often.
const CHECK_GAP: Duration = Duration::from_secs(15);

/// Where a connection to the status page comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PageOrigin {
    Machine,
    Link(LinkId),
    /// A container, or a source in `allow`.
    Allowed,
    Elsewhere,
}

impl PageOrigin {
    pub fn link(self) -> Option<LinkId> {
        if let Self::Link(id) = self { Some(id) } else { None }
    }
}

#[derive(Clone)]
pub struct Handle {
    pub(super) shared: Arc<Shared>,
    /// The link whose rules limit what is told.
    pub(super) reader: Option<LinkId>,
}

impl Handle {
    pub fn for_reader(&self, reader: Option<LinkId>) -> Self {
        Self { shared: self.shared.clone(), reader }
    }

    pub fn now(&self) -> Time {
        self.shared.clock.now()
    }

    pub fn status(&self) -> Status {
        Status { hosts: self.hosts(), shares: self.shares(), ..self.overview() }
    }

    pub fn hosts(&self) -> Vec<HostStatus> {
        let hosts = self.shared.hub.read().observer().hosts(self.now());
        self.redacted(Status { hosts, ..Status::default() }).hosts
    }

    pub fn shares(&self) -> Vec<ShareStatus> {
        let shares = self.shared.hub.read().observer().shares(self.now());
        self.redacted(Status { shares, ..Status::default() }).shares
    }

    /// The status without its lists of hosts and shares, which can be long.
    pub fn overview(&self) -> Status {
        let shared = &self.shared;
        let status = shared.hub.read().observer().overview(self.now());
        let (certificate_fingerprint, upstreams) = (shared.identity.read().fingerprint(), shared.resolver.upstreams());
        self.redacted(Status { certificate_fingerprint, upstreams, problems: self.problems(), ..status })
    }

    fn redacted(&self, mut status: Status) -> Status {
        self.shared.hub.read().observer().redact(self.reader, &mut status);
        status
    }

    /// What is known now. The links are asked for the rest, which a later call will show.
    pub fn services(&self) -> Vec<ServiceStatus> {
        self.survey();
        let hub = self.shared.hub.read();
        let mut services = hub.observer().services();
        hub.observer().redact_services(self.reader, &mut services);
        services
    }

    /// Likewise.
    pub fn devices(&self) -> Vec<DeviceStatus> {
        self.survey();
        self.shared.hub.read().observer().devices(self.reader, self.now())
    }

    pub fn events(&self) -> Vec<EventStatus> {
        self.shared.hub.read().observer().events(self.reader, self.now())
    }

    /// By what is known now. The device is asked too, which a later call will show.
    pub fn why_at_present(&self, name: &str, from: Option<&str>) -> Result<Why, String> {
        self.survey();
        self.check_on(name, self.now() - CHECK_GAP);
        self.shared.hub.read().observer().why(name, from, self.reader, self.now())
    }

    /// Waits until the device has answered, or has had its time.
    pub async fn why(&self, name: &str, from: Option<&str>) -> Result<Why, String> {
        let start = self.now();
        loop {
            self.survey();
            let is_open = self.check_on(name, start);
            let why = self.shared.hub.read().observer().why(name, from, self.reader, self.now())?;
            let patience = match why.findings.iter().all(|finding| finding.is_final()) {
                _ if is_open => LONGEST_CHECK,
                true if why.findings.iter().all(|it| it.device.as_ref().is_some_and(|it| it.registered)) => {
                    Duration::ZERO
                }
                // Others that fit the name may be answering the survey.
                true => SURVEY_GAP * SURVEY_ROUNDS,
                false => SEARCH_TIME,
            };
            if self.now() >= start + patience {
                return Ok(why);
            }
            sleep(SURVEY_GAP).await;
        }
    }

    fn check_on(&self, name: &str, since: Time) -> bool {
        // The search may be long, so it is not done under the lock that stops queries.
        let checks = self.shared.hub.read().observer().checks_for(name, self.reader, self.now());
        self.shared.edit(|hub, now| hub.check_on(&checks, since, now))
    }

    fn survey(&self) {
        let shared = self.shared.clone();
        if !shared.is_surveying.swap(true, Ordering::Relaxed) {
            self.shared.runtime.spawn(async move {
                for _ in 0..SURVEY_ROUNDS {
                    shared.edit(|hub, now| hub.survey(now));
                    sleep(SURVEY_GAP).await;
                }
                shared.is_surveying.store(false, Ordering::Relaxed);
            });
        }
    }

    pub fn problems(&self) -> Vec<Problem> {
        let shared = &self.shared;
        let (hub, now) = (shared.hub.read(), self.now());
        let (refused, among_devices) =
            (shared.refused_sources.problems(hub.site(), &shared.routes, now), hub.observer().problems(now));
        drop(hub);
        [shared.problems.all(), shared.resolver.problems(), refused, among_devices].concat()
    }

    pub fn metrics(&self) -> Metrics {
        let shares = self.shares();
        Metrics {
            totals: self.shared.counters.totals(),
            levels: self.shared.hub.read().observer().levels(),
            shared_services: shares.iter().map(|share| share.offered.len()).sum(),
            withheld_services: shares.iter().map(|share| share.withheld.len()).sum(),
        }
    }

    pub fn origin(&self, stream: &TcpStream, peer: SocketAddr, local: SocketAddr) -> PageOrigin {
        let endpoints = self.shared.routes.endpoints(stream, peer, local);
        match self.shared.hub.read().site().view_of_connection(&endpoints) {
            // By DNS a program here that uses a link's address counts as on that link.
            _ if endpoints.leaves_by == Some(LinkId::LOOPBACK) || peer.ip().is_loopback() => PageOrigin::Machine,
            Some(View::Link(id)) => PageOrigin::Link(id),
            Some(View::Peer) | None => PageOrigin::Elsewhere,
            Some(_) => PageOrigin::Allowed,
        }
    }

    pub fn is_own_name(&self, name: &Name) -> bool {
        self.shared.hub.read().observer().is_own_name(name)
    }

    pub fn listen_settings(&self) -> Listen {
        self.shared.hub.read().site().config.listen.clone()
    }

    pub fn tls_config(&self) -> Arc<rustls::ServerConfig> {
        self.shared.identity.read().server_config()
    }

    /// Notes that the control socket could not be opened.
    pub fn report_no_control(&self, what: String) {
        let remedy = "`status` and `forget` will not work until the hub is restarted";
        self.shared.problems.raise(Component::Control, what, remedy, false);
    }

    /// Notes that new settings could not be read or used.
    pub fn report_bad_reload(&self, error: &dyn std::fmt::Display) {
        let what = format!("the settings were not reloaded: {error}");
        self.shared.problems.raise(
            Component::Reload,
            what,
            "The old ones stay in force. Mend that, and reload again",
            false,
        );
    }

    pub fn report_login(&self, problem: Option<Problem>) {
        self.shared.problems.replace(Component::Login, Vec::from_iter(problem));
    }

    pub fn report_page(&self, problem: Option<Problem>) {
        self.shared.problems.replace(Component::Page, Vec::from_iter(problem));
    }
}
