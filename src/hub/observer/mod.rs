//! The hub as the operator sees it. Nothing here changes any state.
//!
//! A list of ten thousand devices takes long to make, and the hub's lock stops mDNS and forwarding. So the
//! [`Observer`], which needs the lock, does little more than take a [`Snapshot`]. Every report is made from that.

mod devices;
mod problems;
mod redaction;
mod report;
mod services;
mod snapshot;
pub mod why;

pub use snapshot::Snapshot;

use super::connections::Connections;
use super::links::Links;
use crate::base::Time;
use crate::devices::History;
use crate::partners::Partners;
use crate::srp::{Refusals, Registry, WallClock};
use crate::transfer::Transfers;
use crate::visibility::View;
use crate::wire::{Name, Type};
use crate::zones::{self, Data, Route, Search, Site};
use why::Lookup;

#[derive(Debug)]
pub struct Observer<'a> {
    pub(super) site: &'a Site,
    pub(super) registry: &'a Registry,
    pub(super) refusals: &'a Refusals,
    pub(super) links: &'a Links,
    pub(super) partners: &'a Partners,
    pub(super) transfers: &'a Transfers,
    pub(super) connections: &'a Connections,
    pub(super) subscriptions: usize,
    pub(super) history: &'a History,
    pub(super) clock: &'a WallClock,
    pub(super) started: Time,
}

impl Observer<'_> {
    /// Whether the hub or its machine goes by a name that no web site can have.
    pub fn is_own_name(&self, name: &Name) -> bool {
        let (site, domain) = (self.site, name.parent());
        let is_private = domain.is_root()
            || ["local", "lan", "internal", "home.arpa"].into_iter().any(|top| domain.is_within(&Name::known(top)))
            || site.config.search_domain.as_ref() == Some(&domain);
        let own = [self.links.own_name().name(), &site.server_name, &site.hostname.under(Name::local())];
        is_private && own.iter().any(|own| own.first_label().eq_ignore_ascii_case(name.first_label()))
    }

    /// Whether a client's look-up would succeed. It is put to the very code that answers clients, and takes about as
    /// long as one of their queries.
    pub fn would_answer(&self, lookup: Lookup, now: Time) -> bool {
        match lookup {
            Lookup::InZone { from, apex, name, device_link } => {
                let Some(access) = self.site.access(View::Link(from)) else { return false };
                let Route::Zone(zone) = zones::route(self.site, &access, apex, Type::SOA, false) else { return false };
                let (links, serial) = (self.links.all(), self.transfers.serial());
                let data = Data { site: self.site, registry: self.registry, links, serial };
                Search::new(data, access, zone, now).leads_to(name, apex, device_link)
            }
            Lookup::Advertised { on, name, host } => {
                let Some(responder) = self.links.all().get(&on).map(|link| &link.responder) else { return false };
                let has_address =
                    responder.answering(host).is_some_and(|claim| claim.records.iter().any(|it| it.rtype.is_address()));
                has_address && responder.owns(host) && responder.owns(name) && responder.answering(name).is_some()
            }
        }
    }
}
