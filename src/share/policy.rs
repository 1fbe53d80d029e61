//! What the settings allow from one link to another.

use std::sync::Arc;

use super::device_names::device_names;
use crate::base::{Interface, LinkKind};
use crate::config::{Config, DeviceNames, HostPattern, InterfacePattern, Share};
use crate::mdns::{Service, Services};
use crate::visibility::Access;
use crate::wire::{Name, Shape};

/// The shares that lead from one link to another, within the links' rules on who sees what.
#[derive(Clone, Debug)]
pub struct Policy {
    pub from: Interface,
    pub to: Interface,
    config: Arc<Config>,
}

/// The ordered pairs of links that a share joins.
pub fn pairs<'a>(
    share: &'a Share,
    links: &'a [&'a Interface],
) -> impl Iterator<Item = (&'a Interface, &'a Interface)> + 'a {
    let all = links.iter().flat_map(|from| links.iter().map(|to| (*from, *to)));
    all.filter(|(from, to)| joins(share, from, to))
}

pub fn joins(share: &Share, from: &Interface, to: &Interface) -> bool {
    let is_in = |patterns: &[InterfacePattern], link: &Interface| {
        link.kind == LinkKind::Multicast && patterns.iter().any(|pattern| pattern.matches(&link.name))
    };
    from.id != to.id && is_in(&share.from, from) && is_in(&share.to, to)
}

impl Policy {
    /// `None` if no share joins the two links, or if the first is hidden from the second.
    pub fn between(from: &Interface, to: &Interface, config: &Arc<Config>) -> Option<Self> {
        let is_joined = config.share.iter().any(|share| joins(share, from, to));
        if !is_joined || !Access::on_link(to, config).sees_link(Some(&from.name)) {
            return None;
        }
        Some(Self { from: from.clone(), to: to.clone(), config: config.clone() })
    }

    pub fn shares(&self) -> impl Iterator<Item = &Share> {
        self.config.share.iter().filter(|share| joins(share, &self.from, &self.to))
    }

    /// Whether a type, subtype or instance is of a shared type, or a host is in `hosts`, before `only` and `except`.
    pub fn covers(&self, name: &Name) -> bool {
        self.shares().any(|share| self.is_covered_by(share, name))
    }

    fn is_covered_by(&self, share: &Share, name: &Name) -> bool {
        let is_listed = match Shape::of(name) {
            Shape::Host => share.hosts.iter().any(|pattern| pattern.matches(name)) && !self.holds_back(name),
            Shape::Branch | Shape::Enumeration => false,
            _ => share.covers(name),
        };
        is_listed && Access::on_link(&self.to, &self.config).sees_service(name, Some(&self.from.name))
    }

    /// Whether an instance or a host of `hosts` is covered, and also gets past `only`, `except` and the status page.
    /// `services` is the table that has it.
    pub fn allows(&self, services: &Services, service: &Service) -> bool {
        if service.is_instance() && service.host.as_ref().is_some_and(|host| self.holds_back(host)) {
            return false;
        }
        self.shares().filter(|share| self.is_covered_by(share, &service.name)).any(|share| {
            let names = match share.has_filter() {
                true => device_names(services, &self.from.name, service),
                false => DeviceNames::default(),
            };
            match service.is_instance() {
                true => share.admits_instance(&names, service.host.as_ref()),
                false => share.admits_host(&names, &service.name),
            }
        })
    }

    /// Whether the owner has unshared a host on the status page.
    pub fn holds_back(&self, host: &Name) -> bool {
        self.config.page_shares.iter().any(|choice| choice.holds_back(&self.from.name, &self.to.name, host))
    }

    /// Whether a share that covers a name is not merely that of another device.
    pub fn is_meant_for(&self, name: &Name) -> bool {
        self.shares().any(|share| share.only_hosts.is_none() && self.is_covered_by(share, name))
    }

    /// The types and hosts that are spelled out, and so can be asked for from the start.
    pub fn named(&self) -> impl Iterator<Item = &Name> {
        let hosts = self.shares().flat_map(|share| &share.hosts).filter_map(HostPattern::exact_name);
        self.shares().flat_map(Share::types).chain(hosts).filter(|name| self.covers(name))
    }

    pub fn has_all_types(&self) -> bool {
        self.shares().any(Share::has_all_types)
    }

    pub fn has_filter(&self) -> bool {
        self.shares().any(Share::has_filter)
    }

    pub fn has_exceptions(&self) -> bool {
        self.shares().any(|share| !share.except.is_empty())
    }
}
