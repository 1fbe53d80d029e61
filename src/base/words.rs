//! Putting values into text for people.

use std::fmt::Display;

/// A length of time in its two largest units.
pub fn span(seconds: u64) -> String {
    let (days, hours, minutes) = (seconds / 86400, seconds / 3600 % 24, seconds / 60 % 60);
    match seconds {
        0..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m {}s", seconds % 60),
        3600..86400 => format!("{hours}h {minutes}m"),
        _ => format!("{days}d {hours}h"),
    }
}

/// One word for a POSIX shell, whatever it holds.
pub fn shell_word(text: impl Display) -> String {
    format!("'{}'", text.to_string().replace('\'', "'\\''"))
}
