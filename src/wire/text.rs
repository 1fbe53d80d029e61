//! Bytes from the network as text that is safe to show.

use std::fmt::{self, Write};

/// Keeps readable UTF-8 and writes every other byte as `\DDD`, so nothing can steer a terminal.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    // Writing to a String cannot fail.
    let _ = escape(bytes, &['\\'], &mut text);
    text
}

/// As [`printable`], with a backslash before each of `special`.
pub(super) fn escape(bytes: &[u8], special: &[char], out: &mut impl Write) -> fmt::Result {
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_invisible(character) {
                write_decimal(character.encode_utf8(&mut [0; 4]).as_bytes(), out)?;
                continue;
            }
            if special.contains(&character) {
                out.write_char('\\')?;
            }
            out.write_char(character)?;
        }
        write_decimal(chunk.invalid(), out)?;
    }
    Ok(())
}

fn write_decimal(bytes: &[u8], out: &mut impl Write) -> fmt::Result {
    bytes.iter().try_for_each(|byte| write!(out, "\\{byte:03}"))
}

/// Controls, line separators and the marks that reverse the direction of text.
fn is_invisible(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}
