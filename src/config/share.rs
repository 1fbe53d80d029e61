//! `[[share]]`: which services of which links are offered on which others.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::keys::near_miss;
use super::patterns::{DeviceNames, HostPattern, NamePattern};
use super::presets::{NEVER_SHARED, ONLY_BY_NAME, PRESETS};
use super::values::{self, InterfacePattern, ServiceType, written_as_text};
use crate::wire::{Name, Shape};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Share {
    pub from: Vec<InterfacePattern>,
    pub to: Vec<InterfacePattern>,
    pub services: Vec<Services>,
    /// If there are any, only the devices that one of them matches are shared.
    #[serde(deserialize_with = "values::one_or_many")]
    pub only: Vec<NamePattern>,
    #[serde(deserialize_with = "values::one_or_many")]
    pub except: Vec<NamePattern>,
    /// Shared although no shared service names them.
    pub hosts: Vec<HostPattern>,
    /// Of a device that was shared on the status page: the only hosts whose services are admitted.
    #[serde(skip)]
    pub only_hosts: Option<Vec<Name>>,
    #[serde(skip)]
    pub is_from_page: bool,
}

impl Share {
    /// The types that it names, itself or by a preset.
    pub fn types(&self) -> impl Iterator<Item = &Name> {
        self.services.iter().flat_map(Services::types)
    }

    pub fn has_all_types(&self) -> bool {
        self.services.iter().any(|services| services.members.is_empty())
    }

    /// Whether a type, subtype or instance is among its services, before `only` and `except`.
    pub fn covers(&self, name: &Name) -> bool {
        let is_member = |(service_type, instances): &(Name, Option<NamePattern>)| {
            let is_chosen = |pattern: &NamePattern| {
                Shape::of(name) != Shape::Instance || pattern.matches_name(&String::from_utf8_lossy(name.first_label()))
            };
            name.is_within(service_type) && instances.as_ref().is_none_or(is_chosen)
        };
        self.services.iter().flat_map(|services| &services.members).any(is_member)
            || (self.has_all_types() && name.service_type().is_some_and(|it| is_ordinary(&it)))
    }

    pub fn has_filter(&self) -> bool {
        !self.only.is_empty() || !self.except.is_empty()
    }

    /// Whether `only` and `except` let an instance of a device through.
    pub fn admits_instance(&self, device: &DeviceNames, host: Option<&Name>) -> bool {
        (self.only.is_empty() || self.only.iter().any(|pattern| pattern.matches(device)))
            && !self.excepts(device)
            && self.only_hosts.as_ref().is_none_or(|hosts| host.is_some_and(|host| hosts.contains(host)))
    }

    /// The same for a host that `hosts` matches. `except` holds it back, unless `hosts` spells its name out.
    pub fn admits_host(&self, device: &DeviceNames, host: &Name) -> bool {
        self.hosts.iter().any(|pattern| pattern.exact_name() == Some(host)) || !self.excepts(device)
    }

    fn excepts(&self, device: &DeviceNames) -> bool {
        self.except.iter().any(|pattern| pattern.matches(device))
    }
}

/// Whether a type is shared without being named.
pub(super) fn is_ordinary(service_type: &Name) -> bool {
    !is_among(service_type, &NEVER_SHARED) && !is_among(service_type, &ONLY_BY_NAME)
}

/// The first preset that has an instance's whole type. The error says that no share can have it.
pub fn preset_of(instance: &Name) -> Result<Option<&'static str>, String> {
    let Some(service_type) = instance.service_type() else { return Ok(None) };
    let text = service_type.without_local().to_string();
    if is_among(&service_type, &NEVER_SHARED) {
        return Err(never_shared(&text));
    }
    let has_it = |types: &[&str]| types.iter().any(|listed| listed.eq_ignore_ascii_case(&text));
    Ok(PRESETS.iter().find(|(_, types)| has_it(types)).map(|(preset, _)| *preset))
}

fn never_shared(service_type: &impl fmt::Display) -> String {
    format!("{service_type} works only on its own link, and is never shared")
}

fn is_among(service_type: &Name, labels: &[&str]) -> bool {
    labels.iter().any(|label| service_type.first_label().eq_ignore_ascii_case(label.as_bytes()))
}

written_as_text!(Services);

/// A preset, one type, or `*`.
#[derive(Clone, Debug, PartialEq)]
pub struct Services {
    text: String,
    /// Types, each with the instances that count if not all do. `*` has none.
    members: Vec<(Name, Option<NamePattern>)>,
}

impl Services {
    pub fn types(&self) -> impl Iterator<Item = &Name> {
        self.members.iter().map(|(service_type, _)| service_type)
    }
}

impl FromStr for Services {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "*" {
            return Ok(Self { text: text.to_owned(), members: Vec::new() });
        }
        if let Some((preset, types)) = PRESETS.iter().find(|(preset, _)| preset.eq_ignore_ascii_case(text)) {
            let member = |listed: &&str| match listed.split_once("*.") {
                Some((start, rest)) => Ok((rest.parse::<ServiceType>()?.0, Some(format!("{start}*").parse()?))),
                None => Ok((listed.parse::<ServiceType>()?.0, None)),
            };
            return Ok(Self {
                text: (*preset).to_owned(),
                members: types.iter().map(member).collect::<Result<_, String>>()?,
            });
        }
        let service_type: ServiceType = text.parse().map_err(|mistake| {
            let presets = PRESETS.map(|(preset, _)| preset);
            let has_type =
                |(_, types): &&(&str, &[&str])| types.iter().any(|listed| listed.starts_with(&format!("_{text}.")));
            match near_miss(text, presets).or(PRESETS.iter().find(has_type).map(|(preset, _)| *preset)) {
                _ if text.contains(['_', '.']) => mistake,
                Some(meant) => format!("{text:?} is not a preset; did you mean \"{meant}\"?"),
                None => format!("{text:?} is neither a type such as \"_ipp._tcp\" nor one of {}", presets.join(", ")),
            }
        })?;
        if is_among(&service_type.0, &NEVER_SHARED) {
            return Err(never_shared(&service_type));
        }
        Ok(Self { text: service_type.to_string(), members: vec![(service_type.0, None)] })
    }
}

impl fmt::Display for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
