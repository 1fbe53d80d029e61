//! Events that the operator may want to know of.

use std::net::IpAddr;

use crate::base::Limit;
use crate::config::Label;
use crate::srp::Refusal;
use crate::wire::{Name, Rcode};

#[derive(Clone, Debug)]
pub enum Notice {
    /// A host came, or changed what it offers. A mere renewal is not told.
    Registered {
        host: Name,
        services: usize,
        source: IpAddr,
    },
    Removed(Name),
    Expired(Name),
    Forgotten(Name),
    /// The device has registered with the proxy at this address.
    Moved(Name, IpAddr),
    /// The first of its kind: retries are only counted.
    Refused(Refusal),
    /// An update got this reply.
    Answered(Rcode),
    /// A name that was lost on a link is ours again.
    Regained(Name, String),
    /// Our own name was taken, and is now this.
    Renamed(Name),
    /// A minute of renaming has not found a free one.
    StillNameless,
    LinkUp {
        interface: String,
        zone: Option<Name>,
    },
    LinkDown(String),
    LimitReached(Limit, Option<IpAddr>),
    ClockJumped,
    PartnerCame(Label),
    PartnerWent(Label),
}
