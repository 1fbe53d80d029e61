//! What a search would have the links do.

use crate::base::{LinkId, Time};
use crate::wire::{Name, Type};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LinkQuestion {
    pub link: LinkId,
    pub name: Name,
    pub rtype: Type,
}

/// Beside the questions, how final the result is.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// Questions to start or to keep asking.
    pub wants: Vec<LinkQuestion>,
    /// Questions whose answers may be incomplete.
    pub open: Vec<LinkQuestion>,
    /// When to look again, if the result is not complete.
    pub wait_until: Option<Time>,
    /// If any link was consulted: when the result changes by the mere passing of time.
    pub valid_until: Option<Time>,
    /// If a link was browsed: the longest that a client may keep the list.
    pub(super) max_ttl: Option<u32>,
}

impl Needs {
    pub(super) fn expire_at(&mut self, time: Time) {
        self.valid_until = Some(self.valid_until.map_or(time, |until| until.min(time)));
    }
}
