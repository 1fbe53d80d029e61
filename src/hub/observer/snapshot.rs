//! A copy of all that the reports are made from, as it was at one moment.
//!
//! Registered hosts and the rows of the links' tables are never changed while somebody else holds them. So taking a
//! snapshot copies little more than a pointer for each. The tables' indexes are made again later, without the lock.

use std::cell::OnceCell;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::Observer;
use crate::base::{LinkId, Map, Time};
use crate::devices::History;
use crate::hub::metrics::Levels;
use crate::hub::status::{PartnerStatus, SecondaryStatus};
use crate::mdns::{Service, Services};
use crate::share::{self, SharingSnapshot};
use crate::srp::{Holders, Refusals, WallClock};
use crate::visibility::View;
use crate::wire::{Name, Question};
use crate::zones::Site;

#[derive(Debug)]
pub struct Snapshot {
    pub(super) now: Time,
    pub(super) site: Site,
    pub(super) registry: Holders,
    pub(super) refusals: Refusals,
    /// The registered names that were lost to other devices, each with the links where that is so.
    pub(super) conflicts: Map<Name, Vec<String>>,
    /// The number of cached records on each link where mDNS is spoken.
    pub(super) cached_records: Map<LinkId, usize>,
    /// The rows of each link's table, by the link's name. Links that are no longer heard are included.
    rows: Vec<(String, Vec<Arc<Service>>)>,
    tables: OnceCell<Map<String, Services>>,
    sharing: SharingSnapshot,
    pub(super) history: History,
    pub(super) sessions: Vec<PushSession>,
    pub(super) partners: Vec<PartnerStatus>,
    pub(super) secondaries: Vec<SecondaryStatus>,
    /// Those of the partners and secondaries, each as what is wrong and a remedy.
    pub(super) peer_problems: Vec<(String, String)>,
    /// Only those that cannot be counted from the rest.
    pub(super) levels: Levels,
    pub(super) own_name: Name,
    pub(super) clock: WallClock,
    pub(super) started: Time,
}

#[derive(Debug)]
pub(super) struct PushSession {
    pub source: IpAddr,
    pub view: View,
    pub opened: Time,
    pub subscriptions: Vec<Question>,
}

impl Observer<'_> {
    pub fn snapshot(&self, now: Time) -> Snapshot {
        let mut rows = Vec::new();
        let mut conflicts: Map<Name, Vec<String>> = Map::default();
        for (id, link) in self.links.all() {
            let Some(served) = self.site.link(*id) else { continue };
            rows.push((served.interface.name.clone(), link.services.rows().cloned().collect()));
            for name in link.responder.contested() {
                conflicts.entry(name.clone()).or_default().push(served.interface.name.clone());
            }
        }
        for (link_name, services) in self.links.lost_tables() {
            rows.push((link_name.clone(), services.rows().cloned().collect()));
        }
        Snapshot {
            now,
            site: self.site.clone(),
            registry: self.registry.holders().clone(),
            refusals: self.refusals.clone(),
            conflicts,
            cached_records: self.links.all().iter().map(|(id, link)| (*id, link.cache.record_count())).collect(),
            rows,
            tables: OnceCell::new(),
            sharing: self.links.sharing().snapshot(now),
            history: self.history.clone(),
            sessions: self.push_sessions(),
            partners: self.partners.status(self.registry, now),
            secondaries: self.transfers.status(now),
            peer_problems: [self.partners.problems(self.site, now), self.transfers.problems(now)].concat(),
            levels: Levels {
                partners_here: self.partners.present().filter(|is_here| *is_here).count(),
                partners_away: self.partners.present().filter(|is_here| !is_here).count(),
                connections: self.connections.all().len(),
                subscriptions: self.subscriptions,
                ..Levels::default()
            },
            own_name: self.links.own_name().name().clone(),
            clock: self.clock.clone(),
            started: self.started,
        }
    }

    fn push_sessions(&self) -> Vec<PushSession> {
        let established = self.connections.all().filter(|connection| connection.session.is_established());
        let sessions = established.map(|connection| PushSession {
            source: connection.requester.source,
            view: connection.requester.view,
            opened: connection.opened,
            subscriptions: connection.session.subscriptions().cloned().collect(),
        });
        sessions.collect()
    }
}

impl Snapshot {
    pub fn site(&self) -> &Site {
        &self.site
    }

    /// The hub follows routes through gateways only on links that are shared. This adds those of the other links, so
    /// that `why` can tell which addresses the machine has a route to.
    pub fn add_gateway_routes(&mut self, routes: &Map<LinkId, Vec<IpNet>>) {
        for interface in self.site.links.iter_mut().map(|link| &mut link.interface) {
            if interface.routed_prefixes.is_empty() {
                interface.routed_prefixes = routes.get(&interface.id).cloned().unwrap_or_default();
            }
        }
    }

    /// Each link's table of services, by the link's name.
    pub(super) fn tables(&self) -> &Map<String, Services> {
        self.tables.get_or_init(|| {
            self.rows.iter().map(|(link_name, rows)| (link_name.clone(), Services::from_rows(rows))).collect()
        })
    }

    pub(super) fn service(&self, link_name: &str, name: &Name) -> Option<&Service> {
        self.tables().get(link_name)?.get(name)
    }

    pub(super) fn shares_report(&self) -> share::Report<'_> {
        share::Report { site: &self.site, sharing: &self.sharing, tables: self.tables(), now: self.now }
    }

    /// The id of a link on which mDNS is spoken now.
    pub(super) fn heard_link(&self, link_name: &str) -> Option<LinkId> {
        let id = self.site.link_named(link_name)?.interface.id;
        if self.cached_records.contains_key(&id) { Some(id) } else { None }
    }
}
