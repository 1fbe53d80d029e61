//! The state of one name on a link that is shared to.
//!
//! ```text
//!              nobody answers            its device goes
//!   Checking ────────────────▶ Free ─────────────────────▶ Withdrawing ──▶ goodbye
//!      ▲ │                      │ ▲                             │
//!      │ ▼                      │ └───── its device returns ────┘
//!   Withheld ◀──────────────────┘
//!            a local owner speaks
//! ```
//!
//! From any state, a probe for the name leads to `Checking`, and a local owner's word to `Withheld`. If that owner is
//! found to be silent, `Withheld` leads straight to `Free`.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::survey::REPEAT_DELAY;
use crate::base::{LinkId, Time};
use crate::mdns::{Claim, Replies};
use crate::wire::Name;

/// The questions by which a link is asked about a name, each with the wait after it.
pub type Inquiry = &'static [(Replies, Duration)];

/// The first question asks for unicast, which an owner may answer even if it has just multicast its records.
pub const QUICK: Inquiry =
    &[(Replies::Unicast, Duration::from_millis(250)), (Replies::Multicast, Duration::from_millis(250))];
/// For a link that the hub has only just begun to hear. An owner may have multicast its records a moment before.
pub const AT_START: Inquiry = &[(Replies::Unicast, REPEAT_DELAY), (Replies::Multicast, Duration::from_millis(250))];
/// For a name that somebody on the link has shown an interest in, who may be asleep or still probing.
pub const PATIENT: Inquiry = &[
    (Replies::Multicast, Duration::from_secs(1)),
    (Replies::Multicast, Duration::from_secs(2)),
    (Replies::Multicast, Duration::from_secs(1)),
];

/// Who has a name on the link that is shared to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Device(IpAddr),
    /// A device that has registered with this hub, or the hub itself.
    Registration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OfferState {
    /// The link is being asked whether the name is in use. `prober` has lately probed for it.
    Checking { remaining: Inquiry, prober: Option<IpAddr> },
    /// Nobody on the link has the name. It is offered once its device has been heard lately, and for as long as the
    /// names that it depends on are free too. [`Offer::is_offered`] says whether that is so.
    Free,
    /// A device on the link has the name.
    Withheld { owner: Owner },
    /// It is no longer offered. The link is being asked whether anybody else answers for it, whom a goodbye would harm.
    Withdrawing { remaining: Inquiry, since: Time },
}

/// The device that an offer is made for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub link: LinkId,
    /// Its name on that link. It differs from the offered name only for a host under a substitute name.
    pub name: Name,
    /// The host of an instance or alias, as it is called on that link.
    pub host: Option<Name>,
    /// The name under which that host is offered, if that is not its own.
    pub substitute_host: Option<Name>,
    pub lowest_address: Option<IpAddr>,
}

impl Origin {
    pub fn offered_host(&self) -> Option<&Name> {
        self.substitute_host.as_ref().or(self.host.as_ref())
    }
}

#[derive(Debug)]
pub struct Offer {
    pub origin: Origin,
    pub state: OfferState,
    /// Whether the link's responder stands in for the name.
    pub is_offered: bool,
    /// What caches on the link may hold from us.
    pub told: Option<Arc<Claim>>,
    /// It is to be announced whole, as soon as its device has been heard at this time or later.
    pub announce_if_heard_since: Option<Time>,
}

impl Offer {
    pub fn is_free(&self) -> bool {
        self.state == OfferState::Free
    }

    pub fn needs_announcing(&self) -> bool {
        !self.is_offered || self.announce_if_heard_since.is_some()
    }

    /// Who has the name on the link, or is about to.
    pub fn owner(&self) -> Option<Owner> {
        match self.state {
            OfferState::Withheld { owner } => Some(owner),
            OfferState::Checking { prober, .. } => prober.map(Owner::Device),
            OfferState::Free | OfferState::Withdrawing { .. } => None,
        }
    }
}
