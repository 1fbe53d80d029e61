//! Following services by DNS Push, across restarts of the server.

mod overlap;
mod view;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use overlap::Newcomers;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
pub use view::Change;
use view::View;

use super::browse::Scope;
use super::catalog::{Catalog, Found};
use super::push::{self, End, Event};
use super::tls::{self, Pin};
use super::{Backoff, ClientError, dns, probe};
use crate::base::Set;
use crate::net::address::with_port;
use crate::wire::{Name, Question, Rcode};

/// Below what a hub allows a session. More services take more sessions.
const SUBSCRIPTIONS_PER_SESSION: usize = 200;
const MAX_SESSIONS: usize = 64;
/// The records of one service come in several messages, and are reported together.
const GATHER: Duration = Duration::from_millis(200);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub enum Report<'a> {
    Connected(SocketAddr),
    Service(Change, &'a Found),
    /// Something that does not end the watch.
    Trouble(String),
}

#[derive(Debug, thiserror::Error)]
pub enum WatchError {
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error("the session with {0} ended: {1}")]
    Ended(SocketAddr, End),
    #[error("cannot watch {0}: the server answered {1}")]
    Refused(Name, Rcode),
    #[error(transparent)]
    Output(#[from] io::Error),
}

/// Runs until `report` fails, the pin does not match, or the first connection cannot be made.
pub async fn watch(scope: &Scope, pin: Option<&Pin>, mut report: impl FnMut(Report) -> io::Result<()>) -> WatchError {
    let (mut view, mut backoff, mut has_worked) = (View::default(), Backoff::default(), false);
    loop {
        let started = Instant::now();
        let error = match Subscriber::connect(scope, pin).await {
            Ok(mut subscriber) => {
                let Err(error) = subscriber.follow(&mut view, &mut report).await;
                has_worked |= !matches!(error, WatchError::Refused(..) | WatchError::Ended(_, End::NoSession(_)));
                error
            }
            Err(error) => error.into(),
        };
        if started.elapsed() > Backoff::LONGEST {
            backoff = Backoff::default();
        }
        let delay = match &error {
            WatchError::Output(_) | WatchError::Client(ClientError::WrongCertificate { .. }) => return error,
            _ if !has_worked => return error,
            WatchError::Ended(_, End::RetryDelay(delay)) => backoff.next_delay().max(*delay).min(LONGEST_RETRY_DELAY),
            _ => backoff.next_delay(),
        };
        if let Err(error) = report(Report::Trouble(format!("{error}; trying again in {} s", delay.as_secs()))) {
            return error.into();
        }
        sleep(delay).await;
    }
}

/// The sessions with one server. They end together.
struct Subscriber<'a> {
    server: SocketAddr,
    pin: Option<&'a Pin>,
    catalog: Catalog,
    newcomers: Newcomers,
    /// Unless zones were named, their list is watched too: links come and go.
    zone_list: Option<Question>,
    sessions: Vec<watch::Sender<Set<Question>>>,
    tasks: JoinSet<()>,
    events: (mpsc::Sender<Event>, mpsc::Receiver<Event>),
}

impl<'a> Subscriber<'a> {
    async fn connect(scope: &Scope, pin: Option<&'a Pin>) -> Result<Self, ClientError> {
        let (server, catalog) = scope.open().await?;
        let port = dns::offer(server, "_dns-push-tls._tcp", &catalog.zones[0]).await?.port;
        let mut subscriber = Self {
            server: with_port(server, port),
            pin,
            catalog,
            newcomers: Newcomers::default(),
            zone_list: scope.zones.is_empty().then(probe::zones_question),
            sessions: Vec::new(),
            tasks: JoinSet::new(),
            events: mpsc::channel(64),
        };
        subscriber.resubscribe().await?;
        Ok(subscriber)
    }

    async fn follow(
        &mut self,
        view: &mut View,
        report: &mut impl FnMut(Report) -> io::Result<()>,
    ) -> Result<std::convert::Infallible, WatchError> {
        report(Report::Connected(self.server))?;
        let mut due = Some(view.start_afresh(Instant::now()));
        let mut warned = false;
        loop {
            let admission = self.newcomers.next_deadline();
            tokio::select! {
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    let now = Instant::now();
                    for (change, found) in view.update(self.catalog.services(), now) {
                        report(Report::Service(change, &found))?;
                    }
                    due = view.next_deadline(now);
                    continue;
                }
                () = sleep_until(admission.unwrap_or_else(Instant::now)), if admission.is_some() => {
                    self.newcomers.admit_due(&mut self.catalog, Instant::now());
                }
                Some(event) = self.events.1.recv() => {
                    let mut next = Some(event);
                    while let Some(event) = next {
                        if let Some(trouble) = self.handle(event)? && !std::mem::replace(&mut warned, true) {
                            report(Report::Trouble(trouble))?;
                        }
                        next = self.events.1.try_recv().ok();
                    }
                }
            }
            self.resubscribe().await?;
            due = due.into_iter().chain([Instant::now() + GATHER]).min();
        }
    }

    fn handle(&mut self, event: Event) -> Result<Option<String>, WatchError> {
        match event {
            Event::Changes(changes) => self.newcomers.apply(&changes, &mut self.catalog, Instant::now()),
            Event::Ended(end) => return Err(WatchError::Ended(self.server, end)),
            Event::Refused(question, _) if self.zone_list.as_ref() == Some(&question) => {}
            Event::Refused(question, rcode) if self.catalog.first_questions().any(|first| first == question) => {
                return Err(WatchError::Refused(question.name, rcode));
            }
            Event::Refused(Question { name, .. }, rcode) => {
                return Ok(Some(format!("{}; some services may be missing", WatchError::Refused(name, rcode))));
            }
        }
        Ok(None)
    }

    async fn resubscribe(&mut self) -> Result<(), ClientError> {
        if let Some(list) = &self.zone_list {
            let zones: Set<Name> =
                self.catalog.records(&list.name, list.rtype).filter_map(probe::listed_zone).collect();
            if !zones.is_empty() {
                self.catalog.zones = zones;
            }
        }
        let mut wanted = self.catalog.all_questions();
        wanted.extend(self.zone_list.clone());
        // Without a subscription, nobody would tell us when a record goes.
        let is_wanted = |name: &Name, rtype| wanted.contains(&Question::new(name.clone(), rtype));
        self.catalog.retain(is_wanted);
        self.newcomers.retain(is_wanted);

        for session in &self.sessions {
            session.send_if_modified(|held| {
                let before = held.len();
                held.retain(|question| wanted.swap_remove(question));
                held.len() != before
            });
        }
        for question in wanted {
            let has_room = |session: &watch::Sender<Set<Question>>| session.borrow().len() < SUBSCRIPTIONS_PER_SESSION;
            let index = self.sessions.iter().position(has_room).unwrap_or(self.sessions.len());
            if index == self.sessions.len() {
                self.open_session().await?;
            }
            self.sessions[index].send_modify(|held| held.extend([question]));
        }
        Ok(())
    }

    async fn open_session(&mut self) -> Result<(), ClientError> {
        if self.sessions.len() == MAX_SESSIONS {
            return Err(ClientError::TooManyServices);
        }
        let (sender, receiver) = watch::channel(Set::default());
        self.tasks.spawn(push::run(tls::connect(self.server, self.pin).await?, receiver, self.events.0.clone()));
        self.sessions.push(sender);
        Ok(())
    }
}
