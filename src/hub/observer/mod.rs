//! The hub as the operator sees it. Nothing here changes any state.

mod devices;
mod problems;
mod redaction;
mod report;
pub mod why;

use super::connections::Connections;
use crate::base::{LinkId, Map, Time};
use crate::devices::{History, Inventory};
use crate::mdns;
use crate::partners::Partners;
use crate::share::Sharing;
use crate::srp::{Refusals, Registry, WallClock};
use crate::transfer::Transfers;
use crate::wire::Name;
use crate::zones::{Data, Site};

#[derive(Debug)]
pub struct Observer<'a> {
    pub(super) site: &'a Site,
    pub(super) registry: &'a Registry,
    pub(super) refusals: &'a Refusals,
    pub(super) links: &'a Map<LinkId, mdns::Link>,
    pub(super) sharing: &'a Sharing,
    pub(super) own_name: &'a Name,
    pub(super) partners: &'a Partners,
    pub(super) transfers: &'a Transfers,
    pub(super) connections: &'a Connections,
    pub(super) subscriptions: usize,
    pub(super) inventory: &'a Inventory,
    pub(super) history: &'a History,
    pub(super) clock: &'a WallClock,
    pub(super) started: Time,
}

impl Observer<'_> {
    fn data(&self) -> Data<'_> {
        Data { site: self.site, registry: self.registry, links: self.links, serial: self.transfers.serial() }
    }

    /// Whether the hub or its machine goes by a name that no web site can have.
    pub fn is_own_name(&self, name: &Name) -> bool {
        let (site, domain) = (self.site, name.parent());
        let is_private = domain.is_root()
            || ["local", "lan", "internal", "home.arpa"].into_iter().any(|top| domain.is_within(&Name::known(top)))
            || site.config.search_domain.as_ref() == Some(&domain);
        let own = [self.own_name, &site.server_name, &site.hostname.under(Name::local())];
        is_private && own.iter().any(|own| own.first_label().eq_ignore_ascii_case(name.first_label()))
    }
}
