//! A border router's control socket, with as much of OpenThread's behaviour as taking over meets.

use std::path::Path;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixListener;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;

#[derive(Clone, Debug)]
pub struct State {
    pub role: &'static str,
    pub extended_pan_id: &'static str,
    pub enabled: bool,
    /// None in a build without border routing.
    pub automatic: Option<bool>,
    pub own_port: u16,
    /// The port in its one Network Data entry.
    pub entry: Option<u16>,
    pub outranked: bool,
    pub silent: bool,
    /// Commands at which it closes the connection, once each, as when another client connects.
    pub hang_up_on: Vec<&'static str>,
    pub commands: Vec<(Instant, String)>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            role: "leader",
            extended_pan_id: "00112233aabbccdd",
            enabled: true,
            automatic: Some(true),
            own_port: 53536,
            entry: Some(53536),
            outranked: false,
            silent: false,
            hang_up_on: Vec::new(),
            commands: Vec::new(),
        }
    }
}

impl State {
    pub fn time_of(&self, command: &str) -> Option<Instant> {
        self.commands.iter().find(|(_, seen)| seen.starts_with(command)).map(|(time, _)| *time)
    }

    fn enable(&mut self, automatic: bool) {
        self.automatic = self.automatic.and(Some(automatic));
        if !self.enabled {
            self.own_port += 1;
            (self.enabled, self.entry) = (true, Some(self.own_port));
        }
    }

    fn execute(&mut self, command: &str) -> Option<String> {
        match command {
            "state" => return Some(self.role.to_owned()),
            "extpanid" => return Some(self.extended_pan_id.to_owned()),
            "prefix meshlocal" => return Some("fd00:db8:0:0::/64".to_owned()),
            "srp server state" => return Some(if self.enabled { "running" } else { "disabled" }.to_owned()),
            "srp server port" => return Some(self.own_port.to_string()),
            "srp server auto" => return Some(if self.automatic? { "Enabled" } else { "Disabled" }.to_owned()),
            "service" => {
                let listed = self.entry.filter(|_| !self.outranked);
                let line = |port| format!("44970 5d fd000db8000000001122334455667788{port:04x} s fc00 0");
                return Some(listed.map(line).unwrap_or_default());
            }
            "srp server disable" => {
                self.entry = self.entry.filter(|_| !self.enabled);
                (self.enabled, self.automatic) = (false, self.automatic.and(Some(false)));
            }
            "srp server enable" => self.enable(false),
            "srp server auto enable" => self.automatic.map(|_| self.enable(true))?,
            "netdata unpublish dnssrp" => self.entry = None,
            _ => self.entry = Some(command.strip_prefix("netdata publish dnssrp unicast ")?.parse().ok()?),
        }
        Some(String::new())
    }

    fn reply(&mut self, command: &str) -> Option<String> {
        self.commands.push((Instant::now(), command.to_owned()));
        if self.hang_up_on.first() == Some(&command) {
            self.hang_up_on.remove(0);
            return None;
        }
        Some(match self.execute(command) {
            _ if self.silent => String::new(),
            Some(value) if value.is_empty() => "Done\r\n> ".to_owned(),
            Some(value) => format!("{value}\r\nDone\r\n> "),
            None => "Error 35: InvalidCommand\r\n> ".to_owned(),
        })
    }
}

pub struct MockRouter {
    pub state: Arc<watch::Sender<State>>,
    task: JoinHandle<()>,
}

impl MockRouter {
    pub fn start(path: &Path, state: State) -> Self {
        let _ = std::fs::remove_file(path);
        let listener = UnixListener::bind(path).unwrap();
        let state = Arc::new(watch::Sender::new(state));
        Self { task: tokio::spawn(serve(listener, state.clone())), state }
    }

    pub fn now(&self) -> State {
        self.state.borrow().clone()
    }

    pub async fn until(&self, condition: impl Fn(&State) -> bool) {
        super::soon(self.state.subscribe().wait_for(condition)).await.unwrap();
    }
}

impl Drop for MockRouter {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve(listener: UnixListener, state: Arc<watch::Sender<State>>) {
    while let Ok((mut stream, _)) = listener.accept().await {
        let mut line = [0; 384];
        let length = stream.read(&mut line).await.unwrap_or(0);
        let mut reply = None;
        state.send_modify(|state| reply = state.reply(str::from_utf8(&line[..length]).unwrap().trim()));
        if let Some(reply) = reply {
            let _ = stream.write_all(reply.as_bytes()).await;
            // As OpenThread does, it closes the connection when its client has.
            tokio::spawn(async move { stream.read(&mut [0]).await });
        }
    }
}
