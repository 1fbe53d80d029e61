//! Shares that the owner has made on the status page. They are kept in the state folder, and laid over the settings.

use serde::{Deserialize, Serialize};

use super::patterns::HostPattern;
use super::presets::PRESETS;
use super::share::{Services, is_ordinary};
use super::{Config, InterfacePattern, Share};
use crate::wire::Name;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PageShare {
    pub from: InterfacePattern,
    pub to: InterfacePattern,
    #[serde(flatten)]
    pub subject: Subject,
    /// False for a device that is held back although another share would admit it.
    pub shared: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Preset(Services),
    Device(SharedDevice),
}

/// A device is told by its exact host names, since a pattern made of text from the network could match others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedDevice {
    pub id: String,
    pub name: String,
    pub hosts: Vec<Name>,
    /// The types that it had when it was shared.
    pub services: Vec<Services>,
}

impl Subject {
    pub fn preset(name: &str) -> Result<Self, String> {
        let known = PRESETS.iter().find(|(preset, _)| *preset == name);
        known.ok_or_else(|| format!("{name:?} is not a preset"))?.0.parse().map(Self::Preset)
    }
}

impl SharedDevice {
    /// It gets those of its types that `*` would share.
    pub fn new(id: String, name: String, hosts: Vec<Name>, types: impl Iterator<Item = Name>) -> Self {
        let types: crate::base::Set<Name> = types.filter(is_ordinary).collect();
        let services = types.iter().filter_map(|it| it.without_local().to_string().parse().ok()).collect();
        Self { id, name, hosts, services }
    }
}

impl PageShare {
    /// Whether the two are about one thing, so that the later replaces the earlier.
    pub fn is_about(&self, other: &Self) -> bool {
        (&self.from, &self.to) == (&other.from, &other.to)
            && match (&self.subject, &other.subject) {
                (Subject::Device(one), Subject::Device(other)) => {
                    one.id == other.id || one.hosts.iter().any(|host| other.hosts.contains(host))
                }
                (one, other) => one == other,
            }
    }

    pub fn holds_back(&self, from: &str, to: &str, host: &Name) -> bool {
        let is_of_host = matches!(&self.subject, Subject::Device(device) if device.hosts.contains(host));
        !self.shared && is_of_host && self.from.matches(from) && self.to.matches(to)
    }

    fn share(&self) -> Share {
        let ends =
            Share { from: vec![self.from.clone()], to: vec![self.to.clone()], is_from_page: true, ..<_>::default() };
        match &self.subject {
            Subject::Preset(preset) => Share { services: vec![preset.clone()], ..ends },
            Subject::Device(device) if device.services.is_empty() => {
                Share { hosts: device.hosts.iter().cloned().map(HostPattern::Exact).collect(), ..ends }
            }
            Subject::Device(device) => {
                Share { services: device.services.clone(), only_hosts: Some(device.hosts.clone()), ..ends }
            }
        }
    }
}

impl Config {
    /// With these in place of any that it has from the page.
    pub fn with_page_shares(mut self, page_shares: &[PageShare]) -> Self {
        self.share.retain(|share| !share.is_from_page);
        self.share.extend(page_shares.iter().filter(|it| it.shared).map(PageShare::share));
        Self { page_shares: page_shares.to_vec(), ..self }
    }
}
