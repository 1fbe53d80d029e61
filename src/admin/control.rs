//! The control socket, `control.sock` in the state folder.
//!
//! A connection carries one request, as a line of JSON, and one reply: `{"Ok": …}` or `{"Err": "…"}`.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::fs::Mode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::login::Gate;
use crate::daemon::Handle;
use crate::hub::status::{Problem, Status};
use crate::hub::why::Why;
use crate::net::listen::ACCEPT_PAUSE;

const FILE_NAME: &str = "control.sock";
/// What `sockaddr_un` has room for.
const MAX_PATH: usize = 107;
const MAX_CONNECTIONS: usize = 8;
const MAX_REQUEST: u64 = 4096;
const EXCHANGE_TIME: Duration = Duration::from_secs(20);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Request {
    Status,
    Problems,
    Forget(String),
    Why { name: String, from: Option<String> },
    ReloadLogin,
}

/// Calls `open` with a name for the socket that fits in an address, however long the folder's is.
fn with_short_path<T>(folder: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(FILE_NAME);
    if path.as_os_str().len() <= MAX_PATH {
        return open(&path);
    }
    let folder = File::open(folder)?;
    open(Path::new(&format!("/proc/self/fd/{}/{FILE_NAME}", folder.as_raw_fd())))
}

pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// The caller must hold the folder's lock, since a socket that is already there is replaced.
    pub fn bind(state_dir: &Path) -> io::Result<Self> {
        let path = state_dir.join(FILE_NAME);
        // If one is left that cannot be removed, the bind fails.
        let _ = fs::remove_file(&path);
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // Linux makes the file with the socket's own mode, so it is never wider than this.
        rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
        with_short_path(state_dir, |path| socket.bind(&SockAddr::unix(path)?))?;
        socket.listen(64)?;
        socket.set_nonblocking(true)?;
        Ok(Self { listener: UnixListener::from_std(socket.into())?, path })
    }

    /// Never returns.
    pub async fn serve(self, hub: Handle, gate: Arc<Gate>) {
        let mut exchanges = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = exchanges.join_next() => {}
                accepted = self.listener.accept(), if exchanges.len() < MAX_CONNECTIONS => match accepted {
                    Ok((stream, _)) => drop(exchanges.spawn(timeout(EXCHANGE_TIME, exchange(stream, hub.clone(), gate.clone())))),
                    Err(_) => sleep(ACCEPT_PAUSE).await,
                },
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn exchange(mut stream: UnixStream, hub: Handle, gate: Arc<Gate>) -> io::Result<()> {
    let mut line = Vec::new();
    BufReader::new((&mut stream).take(MAX_REQUEST)).read_until(b'\n', &mut line).await?;
    // Some file systems keep no modes, so the file's is not enough.
    let user = stream.peer_cred()?.uid();
    let reply = match serde_json::from_slice(&line) {
        _ if user != 0 && user != rustix::process::geteuid().as_raw() => {
            encode::<()>(Err("only the hub's own user and root may control it".to_owned()))
        }
        Ok(Request::Status) => hub.report(|hub| encode(Ok(hub.status()))).await,
        Ok(Request::Problems) => hub.report(|hub| encode(Ok(hub.problems()))).await,
        Ok(Request::Forget(name)) => encode(hub.forget(&name).await),
        Ok(Request::Why { name, from }) => encode(hub.why(&name, from.as_deref()).await),
        Ok(Request::ReloadLogin) => {
            gate.reload();
            // The page's task has been woken, and opens its new listeners before this one goes on.
            tokio::task::yield_now().await;
            encode(Ok(super::http::urls(&hub, &gate)))
        }
        Err(_) => encode::<()>(Err("the hub does not understand this request".to_owned())),
    };
    stream.write_all(&reply?).await
}

fn encode<T: Serialize>(reply: Result<T, String>) -> serde_json::Result<Vec<u8>> {
    serde_json::to_vec(&reply)
}

#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error("no hub is running with its state in {0}; start one, or name its folder with --state-dir")]
    NotRunning(String),
    #[error("this user may not open {0}; run the command as the hub's user, or with sudo")]
    Forbidden(PathBuf),
    #[error("the hub did not answer within {} s", EXCHANGE_TIME.as_secs())]
    Silent,
    #[error("cannot talk to the hub: {0}")]
    Broken(#[from] io::Error),
    #[error("{0}")]
    Declined(String),
}

/// A connection to a running hub, good for one request.
pub struct Client {
    stream: net::UnixStream,
    pub state_dir: PathBuf,
}

impl Client {
    /// Connects to the hub in the first of `folders` that has one.
    pub fn connect(folders: &[PathBuf]) -> Result<Self, ControlError> {
        let mut obstacle = None;
        for folder in folders {
            match with_short_path(folder, connect) {
                Ok(stream) => return Ok(Self { stream, state_dir: folder.clone() }),
                Err(error) => match error.kind() {
                    ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::ConnectionRefused => {}
                    ErrorKind::PermissionDenied => obstacle = Some(ControlError::Forbidden(folder.join(FILE_NAME))),
                    _ => obstacle = Some(from_io(error)),
                },
            }
        }
        let places: Vec<_> = folders.iter().map(|folder| folder.display().to_string()).collect();
        Err(obstacle.unwrap_or_else(|| ControlError::NotRunning(places.join(" or "))))
    }

    pub fn status(self) -> Result<Status, ControlError> {
        self.ask(&Request::Status)
    }

    pub fn problems(self) -> Result<Vec<Problem>, ControlError> {
        self.ask(&Request::Problems)
    }

    pub fn forget(self, name: String) -> Result<String, ControlError> {
        self.ask(&Request::Forget(name))
    }

    pub fn why(self, name: String, from: Option<String>) -> Result<Why, ControlError> {
        self.ask(&Request::Why { name, from })
    }

    /// Returns where the status page is.
    pub fn reload_login(self) -> Result<Vec<String>, ControlError> {
        self.ask(&Request::ReloadLogin)
    }

    fn ask<T: DeserializeOwned>(mut self, request: &Request) -> Result<T, ControlError> {
        let line = serde_json::to_string(request).map_err(io::Error::from)? + "\n";
        self.stream.write_all(line.as_bytes()).map_err(from_io)?;
        let reply = io::read_to_string(&self.stream).map_err(from_io)?;
        let reply: Result<T, String> = serde_json::from_str(&reply).map_err(io::Error::from)?;
        reply.map_err(ControlError::Declined)
    }
}

fn connect(path: &Path) -> io::Result<net::UnixStream> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_read_timeout(Some(EXCHANGE_TIME))?;
    // This also bounds the connect, which waits while a stopped hub's backlog is full.
    socket.set_write_timeout(Some(EXCHANGE_TIME))?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(socket.into())
}

fn from_io(error: io::Error) -> ControlError {
    if error.kind() == ErrorKind::WouldBlock { ControlError::Silent } else { error.into() }
}
