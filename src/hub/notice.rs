//! Events that the operator may want to know of.

use std::net::IpAddr;

use crate::base::Limit;
use crate::config::Label;
use crate::srp::Refusal;
use crate::wire::{Name, Rcode};
use crate::zones::{ServedLink, Site};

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

impl Notice {
    /// For the links that have gone, and then for those that have come.
    pub fn of_links(former: &Site, site: &Site) -> impl Iterator<Item = Self> {
        let is_in = |site: &Site, link: &ServedLink| {
            site.link(link.interface.id).is_some_and(|same| same.interface.name == link.interface.name)
        };
        let gone = former.links.iter().filter(move |link| !is_in(site, link));
        let come = site.links.iter().filter(move |link| !is_in(former, link));
        gone.map(|link| Self::LinkDown(link.interface.name.clone()))
            .chain(come.map(|link| Self::LinkUp { interface: link.interface.name.clone(), zone: link.zone.clone() }))
    }
}
