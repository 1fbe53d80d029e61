//! Who may read the status page, and who may change things there.
//!
//! A session is a bearer token and not a cookie. A browser sends it only when the page's own script does, so no other
//! site can act with it, and no other port of this machine gets to see it.

mod guesses;
mod secrets;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

pub use secrets::{digest, hash_password, new_token};

use crate::base::Time;
use crate::daemon::{Handle, PageOrigin};
use crate::hub::status::Problem;
use crate::store::documents::{Document, Login};
use guesses::Guesses;

const MAX_SESSIONS: usize = 32;
const IDLE_SESSION: Duration = Duration::from_secs(7 * 86400);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rights {
    None,
    /// There is no password, so anybody may read what their link may see.
    Visitor,
    /// By the token: all may be read, and nothing changed.
    Reader,
    Owner,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Denial {
    WrongPassword,
    /// Too many guesses. The next is heard after this time.
    Wait(Duration),
}

pub struct Gate {
    hub: Handle,
    state_dir: PathBuf,
    state: Mutex<State>,
    /// A check takes megabytes, so there is one at a time.
    checking: Arc<Semaphore>,
    /// Rung when the login may have changed.
    pub changed: Notify,
}

#[derive(Default)]
struct State {
    login: Option<Login>,
    /// Digests, each with its last use, the least recent first.
    sessions: VecDeque<(String, Time)>,
    guesses: Guesses,
}

impl Gate {
    pub fn open(hub: Handle, state_dir: PathBuf) -> Arc<Self> {
        let checking = Arc::new(Semaphore::new(1));
        let gate = Self { hub, state_dir, state: <_>::default(), checking, changed: Notify::new() };
        gate.reload();
        Arc::new(gate)
    }

    /// Reads the login again. One that cannot be read lets nobody in.
    pub fn reload(&self) {
        let read = Login::read(&self.state_dir).map_err(|error| error.to_string()).and_then(|login| match login {
            Some(login) if !secrets::is_usable(&login.password) => Err(format!("{} has no usable hash", Login::FILE)),
            login => Ok(login),
        });
        let problem = |what| Problem::new(format!("nobody can log in: {what}"), "Run `dnssd-hub set-password`");
        self.hub.report_login(read.as_ref().err().map(problem));
        let (login, mut state) = (read.unwrap_or_else(|_| Some(Login::default())), self.state.lock());
        if state.login.as_ref().map(|old| &old.password) != login.as_ref().map(|new| &new.password) {
            (state.sessions, state.guesses) = Default::default();
        }
        state.login = login;
        self.changed.notify_one();
    }

    pub fn has_password(&self) -> bool {
        self.state.lock().login.is_some()
    }

    pub fn rights(&self, bearer: Option<&str>) -> Rights {
        let (mut state, now) = (self.state.lock(), self.hub.now());
        let Some(login) = &state.login else { return Rights::Visitor };
        // Digests are compared, so the time that this takes tells nothing of a secret.
        let Some(given) = bearer.map(digest) else { return Rights::None };
        if given == login.token {
            return Rights::Reader;
        }
        state.sessions.retain(|(_, used)| now < *used + IDLE_SESSION);
        let at = state.sessions.iter().position(|(session, _)| *session == given);
        if at.and_then(|at| state.sessions.remove(at)).is_none() {
            return Rights::None;
        }
        state.sessions.push_back((given, now));
        Rights::Owner
    }

    /// Returns a new session's token.
    pub async fn log_in(&self, password: String, source: IpAddr, origin: PageOrigin) -> Result<String, Denial> {
        let hash = {
            let mut state = self.state.lock();
            state.guesses.charge(source, origin, self.hub.now()).map_err(Denial::Wait)?;
            state.login.as_ref().ok_or(Denial::WrongPassword)?.password.clone()
        };
        let (turn, checked) = (self.checking.clone().acquire_owned().await, hash.clone());
        let check = move || (secrets::is_right(&password, &checked), turn).0;
        let is_right = tokio::task::spawn_blocking(check).await.unwrap_or(false);

        let mut state = self.state.lock();
        // The password may have been changed meanwhile.
        let is_current = state.login.as_ref().is_some_and(|login| login.password == hash);
        let Some(token) = (is_right && is_current).then(new_token).and_then(Result::ok) else {
            tracing::warn!("{source} gave a wrong password for the status page");
            return Err(Denial::WrongPassword);
        };
        state.guesses.refund(source, origin);
        if state.sessions.len() >= MAX_SESSIONS {
            state.sessions.pop_front();
        }
        state.sessions.push_back((digest(&token), self.hub.now()));
        Ok(token)
    }

    pub fn log_out(&self, bearer: &str) {
        let given = digest(bearer);
        self.state.lock().sessions.retain(|(session, _)| *session != given);
    }
}
