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
use crate::hub::Snapshot;
use crate::hub::metrics::Metrics;
use crate::hub::status::{DeviceStatus, EventStatus, HostStatus, Problem, ServiceStatus, ShareStatus, Status};
use crate::hub::why::{Finding, Lookup, Why, WhyRequest};
use crate::net::interfaces;
use crate::visibility::View;
use crate::wire::Name;

/// Types, then instances, then their details: each round asks about the answers to the last.
const SURVEY_ROUNDS: u32 = 3;
const SURVEY_GAP: Duration = Duration::from_millis(300);
/// How long `why` gives a missing device to turn up, and how long one that was there to answer.
const SEARCH_TIME: Duration = Duration::from_secs(3);
const LONGEST_CHECK: Duration = Duration::from_secs(17);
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

    /// Has the reports' thread call the methods below that list devices, hosts, shares or problems. The main thread
    /// must not call those while the daemon is serving, since they take long with many devices.
    pub async fn report<T: Send + 'static>(&self, make: impl FnOnce(&Self) -> T + Send + 'static) -> T {
        let handle = self.clone();
        self.shared.reports.run(move || make(&handle)).await
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        self.shared.hub.read().observer().snapshot(self.now())
    }

    pub fn status(&self) -> Status {
        let snapshot = self.snapshot();
        let status = Status {
            hosts: snapshot.hosts(),
            shares: snapshot.shares(),
            certificate_fingerprint: self.shared.identity.read().fingerprint(),
            upstreams: self.shared.resolver.upstreams(),
            problems: self.problems_in(&snapshot),
            ..snapshot.overview()
        };
        self.redacted(&snapshot, status)
    }

    pub fn hosts(&self) -> Vec<HostStatus> {
        let snapshot = self.snapshot();
        self.redacted(&snapshot, Status { hosts: snapshot.hosts(), ..Status::default() }).hosts
    }

    pub fn shares(&self) -> Vec<ShareStatus> {
        let snapshot = self.snapshot();
        self.redacted(&snapshot, Status { shares: snapshot.shares(), ..Status::default() }).shares
    }

    /// The status without its hosts, shares and problems. It makes no list from its snapshot, so any thread may call it.
    pub fn overview(&self) -> Status {
        let snapshot = self.snapshot();
        let certificate_fingerprint = self.shared.identity.read().fingerprint();
        let status =
            Status { certificate_fingerprint, upstreams: self.shared.resolver.upstreams(), ..snapshot.overview() };
        self.redacted(&snapshot, status)
    }

    fn redacted(&self, snapshot: &Snapshot, mut status: Status) -> Status {
        snapshot.redact(self.reader, &mut status);
        status
    }

    /// What is known now. The links are asked for the rest, which a later call will show.
    pub fn services(&self) -> Vec<ServiceStatus> {
        self.survey();
        let snapshot = self.snapshot();
        let mut services = snapshot.services();
        snapshot.redact_services(self.reader, &mut services);
        services
    }

    /// Likewise.
    pub fn devices(&self) -> Vec<DeviceStatus> {
        self.survey();
        self.snapshot().devices(self.reader)
    }

    pub fn events(&self) -> Vec<EventStatus> {
        self.snapshot().events(self.reader)
    }

    /// By what is known now. The device is asked too, which a later call will show.
    pub fn why_at_present(&self, name: &str, from: Option<&str>) -> Result<Why, String> {
        Ok(self.why_and_ask(name, from, self.now() - CHECK_GAP)?.0)
    }

    /// Waits until the device has answered, or has had its time.
    pub async fn why(&self, name: &str, from: Option<&str>) -> Result<Why, String> {
        let start = self.now();
        loop {
            let (name, from) = (name.to_owned(), from.map(str::to_owned));
            let (why, is_answer_due) = self.report(move |hub| hub.why_and_ask(&name, from.as_deref(), start)).await?;
            let is_registered = |finding: &Finding| finding.device.as_ref().is_some_and(|device| device.registered);
            let patience = if is_answer_due {
                LONGEST_CHECK
            } else if !why.findings.iter().all(Finding::is_final) {
                SEARCH_TIME
            } else if why.findings.iter().all(is_registered) {
                Duration::ZERO
            } else {
                // Others that fit the name may be answering the survey.
                SURVEY_GAP * SURVEY_ROUNDS
            };
            if self.now() >= start + patience {
                return Ok(why);
            }
            sleep(SURVEY_GAP).await;
        }
    }

    /// Also has the devices asked that have not been heard since a time, and says whether an answer is due.
    fn why_and_ask(&self, text: &str, from: Option<&str>, since: Time) -> Result<(Why, bool), String> {
        self.survey();
        let mut snapshot = self.snapshot();
        if let Ok(routes) = interfaces::gateway_routes() {
            snapshot.add_gateway_routes(&routes);
        }
        let would_answer = |lookup: Lookup| self.shared.hub.read().observer().would_answer(lookup, self.now());
        let request = WhyRequest { text, from, reader: self.reader, since, would_answer: &would_answer };
        let (why, questions) = snapshot.why(request)?;
        self.shared.edit(|hub, now| hub.ask_about_devices(&questions, now));
        Ok((why, questions.is_answer_due))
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
        self.problems_in(&self.snapshot())
    }

    fn problems_in(&self, snapshot: &Snapshot) -> Vec<Problem> {
        let shared = &self.shared;
        let refused = shared.refused_sources.problems(snapshot.site(), &shared.routes, self.now());
        [shared.problems.all(), shared.resolver.problems(), refused, snapshot.problems()].concat()
    }

    /// Only the daemon's own parts can have a critical problem, so this needs no snapshot.
    pub fn critical_problems(&self) -> Vec<Problem> {
        self.shared.problems.all().into_iter().filter(|problem| problem.critical).collect()
    }

    pub fn metrics(&self) -> (Metrics, Vec<Problem>) {
        let snapshot = self.snapshot();
        let shares = self.redacted(&snapshot, Status { shares: snapshot.shares(), ..Status::default() }).shares;
        (
            Metrics { totals: self.shared.counters.totals(), levels: snapshot.levels(&shares) },
            self.problems_in(&snapshot),
        )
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
