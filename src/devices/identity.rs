//! The name, maker and model that people know a device by. Each kind of service has its own TXT keys for them.

use super::matter;
use super::status::ServiceStatus;
use crate::wire::{Name, Record, printable};

/// How good a source of names a service is, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// The owner has probably chosen it.
    Chosen,
    /// It is meant for people.
    Readable,
    /// A Cast group, which one of its speakers hosts.
    Guest,
    Matter,
    Other,
}

#[derive(Debug, Default)]
pub struct Identity {
    pub name: Option<String>,
    pub maker: Option<String>,
    pub model: Option<String>,
}

impl Identity {
    /// Each part comes from the best service that has it.
    pub fn of<'a>(services: impl Iterator<Item = &'a ServiceStatus>) -> Self {
        let mut told: Vec<_> = services.map(told_by).collect();
        told.sort_by_key(|(rank, _)| *rank);
        told.into_iter().fold(Self::default(), |best, (_, next)| Self {
            name: best.name.or(next.name),
            maker: best.maker.or(next.maker),
            model: best.model.or(next.model),
        })
    }
}

/// The name under which the device list would show a service.
#[derive(Debug)]
pub struct GivenName {
    pub name: String,
    pub kind: NameKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// The owner has probably chosen it for the whole device.
    Chosen,
    /// It is a Cast group's, and not that of the speaker that hosts the group.
    OfGroup,
    Other,
}

pub fn given_name<'a>(instance: &Name, txt: impl Iterator<Item = &'a Record>) -> Option<GivenName> {
    let service = ServiceStatus {
        instance: printable(instance.first_label()),
        service_type: instance.service_type()?.without_local().to_string(),
        txt: txt.flat_map(Record::strings).map(printable).collect(),
        ..ServiceStatus::default()
    };
    let (rank, identity) = told_by(&service);
    let kind = match rank {
        Rank::Chosen => NameKind::Chosen,
        Rank::Guest => NameKind::OfGroup,
        Rank::Readable | Rank::Matter | Rank::Other => NameKind::Other,
    };
    Some(GivenName { name: identity.name?, kind })
}

fn told_by(service: &ServiceStatus) -> (Rank, Identity) {
    let any = |keys: &[&str]| keys.iter().find_map(|key| service.value(key)).map(str::to_owned);
    let instance = || Some(service.instance.clone());
    let after_at = || service.instance.split_once('@').map(|(_, name)| name.to_owned());
    let fixed = |text: &str| Some(text.to_owned());
    let (rank, name, maker, model) = match service.service_type.to_ascii_lowercase().as_str() {
        "_googlecast._tcp" if service.value("md") == Some("Google Cast Group") => {
            (Rank::Guest, any(&["fn"]), None, None)
        }
        "_googlecast._tcp" => (Rank::Chosen, any(&["fn"]), None, any(&["md"])),
        "_airplay._tcp" => (Rank::Chosen, instance(), any(&["manufacturer"]), any(&["model"])),
        "_raop._tcp" => (Rank::Chosen, after_at(), None, any(&["am"])),
        "_sonos._tcp" => (Rank::Chosen, after_at(), fixed("Sonos"), None),
        "_esphomelib._tcp" => {
            (Rank::Chosen, any(&["friendly_name"]).or_else(instance), None, any(&["project_name", "board"]))
        }
        "_home-assistant._tcp" => {
            (Rank::Chosen, any(&["location_name"]).or_else(instance), None, fixed("Home Assistant"))
        }
        "_hap._tcp" | "_hap._udp" => (Rank::Readable, instance(), None, any(&["md"])),
        "_ipp._tcp"
        | "_ipps._tcp"
        | "_printer._tcp"
        | "_pdl-datastream._tcp"
        | "_uscan._tcp"
        | "_uscans._tcp"
        | "_scanner._tcp" => (Rank::Readable, instance(), any(&["usb_MFG", "mfg"]), any(&["ty", "usb_MDL", "mdl"])),
        "_companion-link._tcp" => (Rank::Readable, instance(), None, any(&["rpMd"])),
        "_smb._tcp" | "_afpovertcp._tcp" | "_adisk._tcp" | "_device-info._tcp" => {
            (Rank::Readable, instance(), any(&["vendor"]), any(&["model"]))
        }
        "_hue._tcp" => (Rank::Readable, instance(), fixed("Signify"), any(&["modelid"])),
        "_shelly._tcp" => (Rank::Readable, instance(), fixed("Shelly"), any(&["app"])),
        "_meshcop._udp" => (Rank::Other, instance(), any(&["vn"]), any(&["mn"])),
        "_matterc._udp" | "_matterd._udp" => {
            let (maker, model) = (matter::vendor(service), matter::device_type(service).map(str::to_owned));
            let unnamed = [maker.as_deref().unwrap_or("Matter"), model.as_deref().unwrap_or("device")].join(" ");
            match any(&["DN"]) {
                Some(name) => (Rank::Readable, Some(name), maker, model),
                None => (Rank::Other, Some(unnamed), maker, model),
            }
        }
        "_matter._tcp" => match matter::node(service) {
            Some(node) => (Rank::Matter, Some(node.title()), None, None),
            None => (Rank::Readable, instance(), None, None),
        },
        _ => (Rank::Other, instance(), any(&["manufacturer", "vendor"]), any(&["model"])),
    };
    (rank, Identity { name: name.filter(|name| !name.trim().is_empty()), maker, model })
}
