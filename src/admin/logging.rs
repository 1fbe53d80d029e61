//! The log: one line per event on stderr.
//!
//! Anyone on the network can cause events, and nobody need be reading them. So each place in the
//! code has a quota, and a line that stderr has no room for is counted and not waited for.

mod quota;

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::os::fd::AsFd;
use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, callsite, span};

use crate::config::{self, LogFormat, LogLevel};
use crate::wire::printable;
use quota::Quotas;

/// Even as JSON a line then fits in `PIPE_BUF`, which a pipe with room takes without blocking.
const MAX_MESSAGE: usize = 1800;

static LOG: OnceLock<Arc<Log>> = OnceLock::new();

/// Starts the log. Only the first call in a process has an effect.
pub fn init(settings: &config::Log) {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let log = LOG.get_or_init(|| Arc::new(Log { level, format: settings.format, state: Mutex::default() }));
    let _ = tracing::subscriber::set_global_default(log.clone());
}

/// Says what has been suppressed since that was last said.
pub fn flush() {
    let Some(log) = LOG.get() else { return };
    let mut state = log.state.lock();
    state.is_flush_planned = false;
    for (count, (level, example)) in state.quotas.take_suppressed() {
        log.write(&mut state, level, &format!("suppressed {count} more like this: {example}"));
    }
}

struct Log {
    level: Level,
    format: LogFormat,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    quotas: Quotas<callsite::Identifier, (Level, String)>,
    is_flush_planned: bool,
    /// Lines that stderr did not take.
    lost: u64,
}

impl Log {
    fn write(&self, state: &mut State, level: Level, message: &str) {
        let is_written = |level, message: &str| offer(&line(self.format, SystemTime::now(), level, message));
        if state.lost > 0 && is_written(Level::WARN, &format!("{} lines were lost: stderr was full", state.lost)) {
            state.lost = 0;
        }
        state.lost += u64::from(!is_written(level, message));
    }
}

impl Subscriber for Log {
    /// Other crates are left out: hickory logs the names in queries.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && *metadata.level() <= self.level
            && metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level.into())
    }

    fn event(&self, event: &Event<'_>) {
        let mut message = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            // Writing to a String cannot fail.
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(message, " {name}={value:?}"),
            };
        });
        let entry = (*event.metadata().level(), message);
        let mut state = self.state.lock();
        if state.quotas.admit(event.metadata().callsite(), &entry, Instant::now()) {
            self.write(&mut state, entry.0, &entry.1);
        } else if !state.is_flush_planned {
            let later = || {
                std::thread::sleep(quota::PERIOD);
                flush();
            };
            state.is_flush_planned = std::thread::Builder::new().name("log".to_owned()).spawn(later).is_ok();
        }
    }

    // No span is ever enabled.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

fn line(format: LogFormat, time: SystemTime, level: Level, message: &str) -> String {
    // Names in the message are escaped already, so its backslashes stay as they are.
    let mut text = message.split('\\').map(|part| printable(part.as_bytes())).collect::<Vec<_>>().join("\\");
    if text.len() > MAX_MESSAGE {
        let end = (0..=MAX_MESSAGE).rfind(|end| text.is_char_boundary(*end)).unwrap_or_default();
        text.replace_range(end.., "...");
    }
    let time = humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH));
    match format {
        LogFormat::Text => format!("{time} {:<5} {text}\n", level.as_str()),
        LogFormat::Json => {
            let (level, text) = (level.as_str().to_ascii_lowercase(), serde_json::Value::from(text));
            format!("{{\"time\":\"{time}\",\"level\":\"{level}\",\"message\":{text}}}\n")
        }
    }
}

/// Writes the line if stderr can take it at once.
fn offer(line: &str) -> bool {
    let mut stderr = io::stderr();
    let has_room = poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) != Ok(0);
    has_room && stderr.write_all(line.as_bytes()).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_is_one_line_whatever_its_message_holds() {
        let text = line(LogFormat::Text, SystemTime::UNIX_EPOCH, Level::WARN, "a\\.b\n\x1b[2Jé");
        assert_eq!(text, "1970-01-01T00:00:00.000Z WARN  a\\.b\\010\\027[2Jé\n");
    }

    #[test]
    fn the_longest_line_fits_in_one_write_to_a_pipe() {
        for filler in ["\"", "\n", "€"] {
            let text = line(LogFormat::Json, SystemTime::UNIX_EPOCH, Level::ERROR, &filler.repeat(9000));
            assert!(text.len() <= nix::libc::PIPE_BUF);
            assert_eq!(serde_json::from_str::<serde_json::Value>(&text).unwrap()["level"], "error");
        }
    }
}
