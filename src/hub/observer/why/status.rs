//! The JSON of `why --json` and `/api/v1/why`. A field, once here, stays.

use serde::{Deserialize, Serialize};

use crate::devices::DeviceStatus;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Why {
    /// At least one.
    pub findings: Vec<Finding>,
    /// Those that fit the name too, and were left out.
    pub more_devices: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub name: String,
    /// None for a name that the hub has no device for.
    pub device: Option<DeviceStatus>,
    /// If one thing stops every client in every way.
    pub hindrance: Option<Hindrance>,
    pub links: Vec<LinkVerdicts>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkVerdicts {
    pub link: String,
    pub mdns: Verdict,
    pub unicast: Verdict,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Verdict {
    /// Whether a client gets as far as a usable address, for any of the device's services.
    pub found: bool,
    /// Those for which it does.
    pub services: Vec<String>,
    /// What stops it for the others.
    pub hindrances: Vec<Hindrance>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hindrance {
    pub cause: Cause,
    pub reason: String,
    pub remedy: String,
    pub services: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    NeverHeard,
    Gone,
    LeaseExpired,
    Refused,
    Clash,
    LinkLocalOnly,
    /// It gives no host or address, or one that leads nowhere.
    Unresolved,
    Hidden,
    NotShared,
    NoMdns,
    /// The hub is still asking.
    Pending,
}

impl Hindrance {
    pub(super) fn new(cause: Cause, reason: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause, reason: reason.into(), remedy: remedy.into(), services: Vec::new() }
    }

    /// The other party to a clash may be hidden from the reader.
    fn redact(&mut self) {
        if matches!(self.cause, Cause::Clash | Cause::Refused) {
            (self.reason, self.remedy) =
                ("its name or its registration is in dispute".into(), "Ask the hub's owner".into());
        }
    }
}

impl Verdict {
    pub(super) fn add(&mut self, service: String, outcome: Result<(), Hindrance>) {
        self.found |= outcome.is_ok();
        match outcome {
            Ok(()) => self.services.push(service),
            Err(new) => {
                match self.hindrances.iter_mut().find(|old| (old.cause, &old.remedy) == (new.cause, &new.remedy)) {
                    Some(old) => old.services.push(service),
                    None => self.hindrances.push(Hindrance { services: vec![service], ..new }),
                }
            }
        }
    }
}

impl Finding {
    pub(super) fn without_device(name: String, hindrance: Hindrance) -> Self {
        Self { name, device: None, hindrance: Some(hindrance), links: Vec::new() }
    }

    /// Whether what it says is not likely to change with the next answers from the links.
    pub fn is_final(&self) -> bool {
        let verdicts = self.links.iter().flat_map(|link| [&link.mdns, &link.unicast]);
        let mut all = verdicts.flat_map(|verdict| &verdict.hindrances).chain(&self.hindrance);
        !all.any(|it| matches!(it.cause, Cause::NeverHeard | Cause::Gone | Cause::Unresolved | Cause::Pending))
    }

    pub(super) fn redact(&mut self) {
        for link in &mut self.links {
            link.mdns.hindrances.iter_mut().chain(&mut link.unicast.hindrances).for_each(Hindrance::redact);
        }
    }

    pub(super) fn find_common_hindrance(&mut self) {
        let verdicts = || self.links.iter().flat_map(|link| [&link.mdns, &link.unicast]);
        let mut all = verdicts().flat_map(|verdict| &verdict.hindrances).filter(|it| it.cause != Cause::NoMdns);
        if let Some(first) = all.next()
            && !verdicts().any(|verdict| verdict.found)
            && all.all(|other| (other.cause, &other.remedy) == (first.cause, &first.remedy))
        {
            self.hindrance = Some(first.clone());
        }
    }
}
