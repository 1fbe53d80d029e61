//! An input as a row of steps, each with a control byte.

use std::time::Duration;

/// Comes between the steps of an input. Lengths would not survive the fuzzer's insertions.
const SEPARATOR: &[u8] = b"\xfe\xed\xfa";

/// What an input is put through. Signatures, files, reports and long waits cost far more than the parsers and rules
/// that the fuzzer is searching, so few inputs get those.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    Quick,
    Thorough,
}

impl Effort {
    /// By the input alone, so that a fault can be repeated.
    pub fn of(input: &[u8]) -> Self {
        let one_in = if cfg!(test) { 2 } else { 128 };
        if crc32fast::hash(input).is_multiple_of(one_in) { Self::Thorough } else { Self::Quick }
    }
}

/// Each step's first byte, which says what to do, and the rest of it.
pub fn steps(input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let (mut rest, most) = (Some(input), if Effort::of(input) == Effort::Quick { 4 } else { 24 });
    let parts = std::iter::from_fn(move || {
        let input = rest?;
        let end = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        rest = end.map(|end| &input[end + SEPARATOR.len()..]);
        Some(&input[..end.unwrap_or(input.len())])
    });
    parts.filter_map(|part| part.split_first()).map(|(control, body)| (*control, body)).take(most)
}

pub fn script(steps: &[(u8, &[u8])]) -> Vec<u8> {
    steps.iter().map(|(control, body)| [&[*control], *body].concat()).collect::<Vec<_>>().join(SEPARATOR)
}

/// From the tick of a clock to more than the longest lease.
const WAITS_IN_MILLIS: [u64; 8] = [0, 30, 260, 1100, 5000, 130_000, 7_300_000, 1_300_000_000];

/// The top three bits of each step's control byte are the wait that follows it.
pub const fn then_wait(choice: u8) -> u8 {
    choice << 5
}

pub fn wait_after(control: u8) -> Duration {
    Duration::from_millis(WAITS_IN_MILLIS[usize::from(control >> 5)])
}

/// What a step of the mDNS target does, in bits 1 to 3 of its control byte. Bit 0 is the link, bit 4 the sender.
pub mod step {
    pub const MULTICAST: u8 = 0;
    pub const UNICAST: u8 = 2;
    pub const LEGACY: u8 = 4;
    /// One of the hub's own packets comes back with changes, as a rival proxy's would.
    pub const REFLECT: u8 = 6;
    pub const QUERY: u8 = 8;
    pub const REGISTER: u8 = 10;
    pub const RELINK: u8 = 12;
}
