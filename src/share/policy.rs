//! What the settings allow from one link to another.

use std::sync::Arc;

use crate::base::{Interface, LinkKind};
use crate::config::{Config, InterfacePattern, Share};
use crate::visibility::Access;
use crate::wire::{Name, Record, Shape, Type};

/// The shares that lead from one link to another, within the links' rules on who sees what.
#[derive(Debug)]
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

fn joins(share: &Share, from: &Interface, to: &Interface) -> bool {
    let is_in = |patterns: &[InterfacePattern], link: &Interface| {
        link.kind == LinkKind::Multicast && patterns.iter().any(|pattern| pattern.matches(&link.name))
    };
    from.id != to.id && is_in(&share.from, from) && is_in(&share.to, to)
}

impl Policy {
    /// `None` if no share joins the two.
    pub fn between(from: &Interface, to: &Interface, config: &Arc<Config>) -> Option<Self> {
        let is_joined = config.share.iter().any(|share| joins(share, from, to));
        let policy = is_joined.then(|| Self { from: from.clone(), to: to.clone(), config: config.clone() })?;
        policy.access().sees_link(policy.link_name()).then_some(policy)
    }

    pub fn shares(&self) -> impl Iterator<Item = &Share> {
        self.config.share.iter().filter(|share| joins(share, &self.from, &self.to))
    }

    fn access(&self) -> Access<'_> {
        Access::on_link(&self.to, &self.config)
    }

    fn link_name(&self) -> Option<&str> {
        Some(&self.from.name)
    }

    /// Whether a type, subtype or instance is of a shared type, or a host is named in `hosts`.
    pub fn covers(&self, name: &Name) -> bool {
        self.shares().any(|share| self.is_covered_by(share, name))
    }

    /// Whether `only`, `except` and the status page also let an instance through. `records` are its SRV and TXT.
    pub fn admits(&self, instance: &Name, host: Option<&Name>, records: &[Record]) -> bool {
        let names = device_names(instance, host, records);
        !self.holds_back(host)
            && self.shares().any(|share| self.is_covered_by(share, instance) && share.admits(&names, host))
    }

    pub fn holds_back(&self, host: Option<&Name>) -> bool {
        let is_held =
            |host| self.config.page_shares.iter().any(|it| it.holds_back(&self.from.name, &self.to.name, host));
        host.is_some_and(is_held)
    }

    /// Whether a share that has an instance's type is not merely of another device.
    pub fn is_meant_for(&self, instance: &Name) -> bool {
        self.shares().any(|share| share.only_hosts.is_none() && self.is_covered_by(share, instance))
    }

    fn is_covered_by(&self, share: &Share, name: &Name) -> bool {
        match Shape::of(name) {
            Shape::Host => {
                share.hosts.iter().any(|host| host.0 == *name)
                    && self.access().sees_service(name, self.link_name())
                    && !self.holds_back(Some(name))
            }
            Shape::Branch | Shape::Enumeration => false,
            _ => share.covers(name) && self.access().sees_service(name, self.link_name()),
        }
    }

    /// The types and hosts that are named, and so can be asked for from the start.
    pub fn named(&self) -> impl Iterator<Item = &Name> {
        let names = self.shares().flat_map(|share| share.types().chain(share.hosts.iter().map(|host| &host.0)));
        names.filter(|name| self.covers(name))
    }

    pub fn has_all_types(&self) -> bool {
        self.shares().any(Share::has_all_types)
    }
}

/// The names that an instance's device goes by, for `only` and `except`.
fn device_names(instance: &Name, host: Option<&Name>, records: &[Record]) -> Vec<String> {
    let label = instance.first_label();
    // AirPlay's audio is `<hardware address>@<name>`, and Cast has its name in `fn`.
    let audio = label.splitn(2, |byte| *byte == b'@').nth(1).filter(|_| instance.parent().first_label() == b"_raop");
    let mut strings = records.iter().filter(|record| record.rtype == Type::TXT).flat_map(Record::strings);
    let cast = strings.find_map(|string| string.strip_prefix(b"fn="));
    let host = host.map(|host| host.without_local().labels().collect::<Vec<_>>().join(&b'.'));
    let names = [Some(label), audio, cast, host.as_deref()];
    names.into_iter().flatten().map(|name| String::from_utf8_lossy(name).into_owned()).collect()
}
