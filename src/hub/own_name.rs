//! The name that the hub itself has on its links.

use std::time::Duration;

use super::notice::Notice;
use crate::base::Time;
use crate::config::Label;
use crate::wire::Name;

/// `<hostname>-dnssd.local`, then `<hostname>-dnssd-2.local` and so on.
pub fn own_name(hostname: &Label, renames: u32) -> Name {
    let suffix = if renames == 0 { "dnssd".to_owned() } else { format!("dnssd-{}", u64::from(renames) + 1) };
    hostname.joined(&suffix).under(Name::local())
}

#[derive(Debug)]
pub struct OwnName {
    name: Name,
    renames: u32,
    disputed_since: Option<Time>,
}

impl OwnName {
    pub fn new(hostname: &Label, renames: u32) -> Self {
        Self { name: own_name(hostname, renames), renames, disputed_since: None }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    pub fn renames(&self) -> u32 {
        self.renames
    }

    pub fn note_won(&mut self) {
        self.disputed_since = None;
    }

    /// Takes the next name that is free, and says what to tell the operator.
    pub fn advance(&mut self, hostname: &Label, is_taken: impl Fn(&Name) -> bool, now: Time) -> Notice {
        loop {
            self.renames = self.renames.wrapping_add(1);
            self.name = own_name(hostname, self.renames);
            if !is_taken(&self.name) {
                break;
            }
        }
        let is_hopeless = now.since(*self.disputed_since.get_or_insert(now)) >= Duration::from_secs(60);
        if is_hopeless { Notice::StillNameless } else { Notice::Renamed(self.name.clone()) }
    }
}
