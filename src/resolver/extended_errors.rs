//! Extended DNS Errors (RFC 8914), which tell the requester why a name is blocked, bogus or stale.

use crate::wire::edns;

const OPTION: u16 = 15;
/// What fits in 512 bytes beside any question, with room for one of ours.
const MAX_BYTES: usize = 200;

pub const STALE_ANSWER: u16 = 3;
pub const STALE_NXDOMAIN_ANSWER: u16 = 19;
pub const NO_REACHABLE_AUTHORITY: u16 = 22;
pub const NETWORK_ERROR: u16 = 23;
/// Blocked, Censored and Filtered.
const BY_POLICY: [u16; 3] = [15, 16, 17];

/// As options for an OPT record.
#[derive(Clone, Debug, Default)]
pub struct ExtendedErrors(Vec<u8>);

impl ExtendedErrors {
    /// Those among an upstream's options. Options that cannot be read do not spoil its answer.
    pub fn among(options: &[u8]) -> Self {
        let mut kept = Vec::new();
        for (code, value) in edns::split_options(options).unwrap_or_default() {
            if code == OPTION && value.len() >= 2 && kept.len() + 4 + value.len() <= MAX_BYTES {
                edns::push_option(&mut kept, code, value);
            }
        }
        Self(kept)
    }

    pub fn with(mut self, code: u16) -> Self {
        if !self.has(code) {
            edns::push_option(&mut self.0, OPTION, &code.to_be_bytes());
        }
        self
    }

    pub fn as_options(&self) -> &[u8] {
        &self.0
    }

    pub fn tell_of_policy(&self) -> bool {
        BY_POLICY.into_iter().any(|code| self.has(code))
    }

    fn has(&self, code: u16) -> bool {
        let options = edns::split_options(&self.0).unwrap_or_default();
        options.iter().any(|(_, value)| value.starts_with(&code.to_be_bytes()))
    }
}
