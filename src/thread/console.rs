//! OpenThread's command line, reached through its Unix socket.
//!
//! It takes whatever one read gives it as one command, and replies with lines that end in `Done` or
//! `Error N: Name`. It keeps only the newest connection, so we hold none between commands.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::Failure;
use crate::wire::printable;

const LONGEST_REPLY: u64 = 16 * 1024;
const LONGEST_QUOTE: usize = 80;

pub struct Console {
    path: PathBuf,
    patience: Duration,
}

impl Console {
    pub fn new(path: PathBuf, patience: Duration) -> Self {
        Self { path, patience }
    }

    /// The reply's lines before `Done`, made printable.
    pub async fn run(&self, command: &str) -> Result<Vec<String>, Failure> {
        timeout(self.patience, self.exchange(command)).await.unwrap_or(Err(Failure::Silent))
    }

    /// The value in the reply to a command that has one.
    pub async fn read<T>(&self, command: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, Failure> {
        let lines = self.run(command).await?;
        // Output from somebody else's earlier command may come first.
        let value = lines.last().map_or("", String::as_str);
        parse(value).ok_or_else(|| unexpected(command, value))
    }

    /// Whether somebody has a connection open. The kernel lists it under the name that the border router bound, whose
    /// folder may be another in a container.
    pub fn is_in_use(&self) -> bool {
        const CONNECTED: &str = "03";
        let is_ours = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, _, _, _, _, CONNECTED, _, path] => Path::new(path).file_name() == self.path.file_name(),
            _ => false,
        };
        std::fs::read_to_string("/proc/net/unix").is_ok_and(|sockets| sockets.lines().any(is_ours))
    }

    async fn exchange(&self, command: &str) -> Result<Vec<String>, Failure> {
        let mut stream = UnixStream::connect(&self.path).await.map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => Failure::NotRunning(self.path.clone()),
            // Its backlog is full.
            ErrorKind::WouldBlock => Failure::Silent,
            _ => Failure::Unopenable(self.path.clone(), error),
        })?;
        stream.write_all(format!("{command}\n").as_bytes()).await.map_err(|_| Failure::Interrupted)?;

        let mut reply = BufReader::new(stream.take(LONGEST_REPLY)).split(b'\n');
        let mut lines = Vec::new();
        while let Ok(Some(line)) = reply.next_segment().await {
            let line = printable(line.trim_ascii());
            match line.trim_start_matches("> ") {
                "Done" => return Ok(lines),
                error if error.starts_with("Error") => return Err(unexpected(command, error)),
                "" => {}
                line => lines.push(line.to_owned()),
            }
        }
        Err(Failure::Interrupted)
    }
}

fn unexpected(command: &str, reply: &str) -> Failure {
    Failure::Unexpected { command: command.to_owned(), reply: reply.chars().take(LONGEST_QUOTE).collect() }
}
