//! Writing for a person at a terminal.

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use unicode_width::UnicodeWidthStr;

use super::Failure;
pub use crate::base::span;
use crate::hub::status::LinkStatus;

/// Writes a command's result to stdout.
pub fn print(text: impl AsRef<[u8]>) -> Result<ExitCode, Failure> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        // A reader such as `head` may have seen enough.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(format!("cannot write the output: {error}").into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Indented lines whose cells are in columns.
pub fn columns<const N: usize>(rows: &[[String; N]]) -> String {
    let widths: [usize; N] = std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| cell.clone() + &" ".repeat(width + 2 - cell.width()));
        format!("  {}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// A time in UTC, to the second.
pub fn date(time: SystemTime) -> String {
    let end_of_9999 = SystemTime::UNIX_EPOCH + Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_seconds(time.clamp(SystemTime::UNIX_EPOCH, end_of_9999)).to_string()
}

/// A link's zone, or why it has none.
pub fn zone_of(link: &LinkStatus) -> &str {
    link.zone.as_deref().unwrap_or(if link.thread { "Thread" } else { "no mDNS" })
}
