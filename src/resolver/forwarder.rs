//! The path that every forwarded query takes: the cache, a flight, the servers, and the cache again.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio::time::timeout_at;

use super::answer::Answer;
use super::cache::Cache;
use super::failover::Failover;
use super::flights::{Flight, Flights, Lead};
use super::permits::{Permit, Permits};
use super::reply::Reply;
use super::request::Request;
use super::server::{PATIENCE, Server};
use crate::wire::Transport;

/// How long a stale answer is held back for a fresh one: just under the 2 s after which many stubs
/// give up (RFC 8767 §5).
const STALE_AFTER: Duration = Duration::from_millis(1800);
/// A reply that is too late for its requesters is still in time for their next try.
const LATEST_REPLY: Duration = Duration::from_secs(10);
const MAX_LATE_FLIGHTS: usize = 64;

/// Forwards to one list of servers. Each has its own permits, so that dead servers hold up no others.
pub struct Forwarder {
    pub servers: Vec<Arc<Server>>,
    cache: Arc<Cache>,
    /// For how many seconds after it has expired an answer may be given.
    serve_stale: u32,
    permits: Arc<Permits>,
    flights: Arc<Flights>,
    late_flights: Arc<Semaphore>,
}

impl Forwarder {
    /// What is in progress at `former` goes on counting, and can be joined if the cache is the same.
    pub fn new(
        servers: Vec<Arc<Server>>,
        cache: Arc<Cache>,
        serve_stale: u32,
        limit: usize,
        former: Option<&Self>,
    ) -> Self {
        let permits = former.map_or_else(|| Permits::new(limit), |former| former.permits.clone());
        permits.set_limit(limit);
        let same = former.filter(|former| Arc::ptr_eq(&former.cache, &cache));
        let flights = same.map_or_else(Flights::new, |same| same.flights.clone());
        let late_flights = former.map_or_else(|| Semaphore::new(MAX_LATE_FLIGHTS).into(), |it| it.late_flights.clone());
        Self { servers, cache, serve_stale, permits, flights, late_flights }
    }

    pub fn admit(&self, source: IpAddr) -> Option<Arc<Permit>> {
        self.permits.take(source).map(Arc::new)
    }

    /// Joins the flight for `request`, or prepares one. Any thread may call this.
    pub fn join(self: &Arc<Self>, request: Request) -> Pending {
        let (flight, lead) = self.flights.join(&request);
        Pending { forwarder: self.clone(), request, flight, lead }
    }

    /// What the cache has that makes asking needless: an answer, or a failure that is still recent.
    pub fn recall(&self, request: &Request, now: Instant) -> Option<Reply> {
        self.fresh(request, now).or_else(|| {
            let failure = self.cache.failure(request, now, self.recoveries())?;
            // With no query going out, only a probe can see the outage end.
            self.servers.iter().filter(|server| server.is_down()).for_each(|server| server.request_probe());
            Some(self.stale(request, now).unwrap_or(failure))
        })
    }

    /// The best that there is for a request that cannot be sent.
    pub fn last_resort(&self, request: &Request, now: Instant) -> Option<Reply> {
        self.fresh(request, now).or_else(|| self.stale(request, now))
    }

    fn fresh(&self, request: &Request, now: Instant) -> Option<Reply> {
        self.cache.fresh(request.as_lookup()?, now, Answer::aged).map(Reply::from)
    }

    fn stale(&self, request: &Request, now: Instant) -> Option<Reply> {
        let lookup = request.as_lookup().filter(|lookup| lookup.wants_recursion())?;
        self.cache.stale(lookup, now, self.serve_stale).map(Reply::from)
    }

    fn recoveries(&self) -> usize {
        self.servers.iter().map(|server| server.recoveries()).sum()
    }

    async fn fly(self: Arc<Self>, request: Request, lead: Lead, permit: Arc<Permit>, asked_by: Transport) {
        // Another flight may have ended since the requester looked.
        let started = Instant::now();
        if let Some(reply) = self.recall(&request, started) {
            return lead.finish(reply);
        }
        let mut failover = Failover::new(&self.servers, &request, asked_by);
        let reply = failover.run_until((started + PATIENCE).into()).await;
        self.cache.insert(&request, &reply, Instant::now(), self.recoveries());
        let is_worth_waiting = !reply.is_good() && failover.is_unfinished() && request.as_lookup().is_some();
        drop(permit);
        lead.finish(reply);

        if is_worth_waiting && let Ok(_place) = self.late_flights.try_acquire() {
            let late = failover.run_until((started + LATEST_REPLY).into()).await;
            if late.is_good() {
                self.cache.insert(&request, &late, Instant::now(), self.recoveries());
            }
        }
    }
}

/// One requester's place in a flight.
pub struct Pending {
    forwarder: Arc<Forwarder>,
    request: Request,
    flight: Arc<Flight>,
    lead: Option<Lead>,
}

impl Pending {
    /// Starts the flight if this requester leads it. It goes on when the requester has been given a stale answer.
    pub fn launch(&mut self, permit: &Arc<Permit>, asked_by: Transport) {
        if let Some(lead) = self.lead.take() {
            tokio::spawn(self.forwarder.clone().fly(self.request.clone(), lead, permit.clone(), asked_by));
        }
    }

    pub async fn reply(&self) -> Reply {
        let Self { forwarder, request, flight, .. } = self;
        let stale = || forwarder.stale(request, Instant::now());
        if stale().is_some() {
            let is_outage = forwarder.servers.iter().all(|server| server.is_down() || !server.is_usable());
            let is_overdue = is_outage || timeout_at(flight.started + STALE_AFTER, flight.reply.wait()).await.is_err();
            if is_overdue && let Some(stale) = stale() {
                return stale;
            }
        }
        let reply = flight.reply.wait().await;
        if reply.is_good() { reply.clone() } else { stale().unwrap_or_else(|| reply.clone()) }
    }
}
