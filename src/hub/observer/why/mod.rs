//! Why clients on a link can or cannot find a device.
//!
//! Whether they can is read from what answers them: the zones' search, the link's responder, the shares. Only when
//! they cannot is a cause looked for, so the explanation cannot differ from the service.

mod causes;
mod search;
mod status;
mod zone_files;

pub use status::{Finding, Hindrance, LinkVerdicts, Verdict, Why};

use super::devices::{Device, Origin, Part};
use super::snapshot::Snapshot;
use crate::base::{LinkId, Map, Time};
use crate::hub::survey::DeviceQuestions;
use crate::mdns::Service;
use crate::visibility::View;
use crate::wire::{Name, as_written};
use crate::zones::ServedLink;
use causes::Case;
use search::Sought;

const MAX_DEVICES: usize = 8;
const MAX_SERVICES: usize = 32;

/// What a client does to find an instance, host or alias. Its names are under `local.`.
#[derive(Clone, Copy, Debug)]
pub enum Lookup<'a> {
    /// A client on the link `from` asks the zone `apex` by unicast. The device is on `device_link`.
    InZone { from: LinkId, apex: &'a Name, name: &'a Name, device_link: Option<&'a str> },
    /// A client on the link `on` asks by mDNS for a registered name, and for its host.
    Advertised { on: LinkId, name: &'a Name, host: &'a Name },
}

/// A request to `why`.
#[derive(Clone, Copy)]
pub struct WhyRequest<'a> {
    /// Part of a device's name, or its id or address.
    pub text: &'a str,
    /// The link that the clients are on. Without it, every link is judged.
    pub from: Option<&'a str>,
    pub reader: Option<LinkId>,
    /// A device that has not been heard since this time is to be asked.
    pub since: Time,
    /// Puts a look-up to the running hub. It is called a bounded number of times, whatever the number of devices.
    pub would_answer: &'a dyn Fn(Lookup) -> bool,
}

impl Snapshot {
    /// Returns what is known now, and what to ask the links so that a later call knows more.
    pub fn why(&self, request: WhyRequest) -> Result<(Why, DeviceQuestions), String> {
        let is_restricted = self.restriction(request.reader).is_some();
        let links = self.links_to_judge(request, is_restricted)?;
        let sought = Sought::new(request.text, &self.site)?;
        let all = self.gather(request.reader);
        let mut devices = sought.among(&all);
        let more_devices = devices.len().saturating_sub(MAX_DEVICES);
        devices.truncate(MAX_DEVICES);

        let mut findings: Vec<Finding> =
            devices.iter().map(|device| self.judge(device, &sought, &links, request)).collect();
        if is_restricted {
            findings.iter_mut().for_each(Finding::redact);
        } else {
            findings.extend(self.refused(&sought, &devices).take(MAX_DEVICES));
        }
        findings.extend(self.in_zone_files(&sought, &links, request).into_iter().take(MAX_DEVICES));
        if findings.is_empty() {
            findings.push(self.unknown(&sought, &all, is_restricted));
        }
        findings.iter_mut().for_each(Finding::find_common_hindrance);

        let mut questions = self.questions_about(&devices, request.since);
        // A host without services shows only when it is asked for by name.
        if devices.is_empty()
            && !is_restricted
            && let Some(host) = sought.as_host()
        {
            questions.names.extend(self.cached_records.keys().map(|id| (*id, host.clone())));
        }
        Ok((Why { findings, more_devices }, questions))
    }

    fn links_to_judge(&self, request: WhyRequest, is_restricted: bool) -> Result<Vec<&ServedLink>, String> {
        let open = self.site.links.iter().filter(|link| !is_restricted || Some(link.interface.id) == request.reader);
        let Some(from) = request.from else { return Ok(open.collect()) };
        match open.clone().find(|link| link.interface.name == from) {
            Some(link) => Ok(vec![link]),
            None => {
                let names: Vec<&str> = open.map(|link| link.interface.name.as_str()).collect();
                Err(format!("{from:?} is not a served link; those are: {}", names.join(", ")))
            }
        }
    }

    fn questions_about(&self, devices: &[&Device], since: Time) -> DeviceQuestions {
        let mut questions = DeviceQuestions::default();
        for part in devices.iter().flat_map(|device| &device.parts).take(MAX_DEVICES * MAX_SERVICES) {
            let Some((link_name, id)) = part.heard_on().and_then(|link| Some((link, self.heard_link(link)?))) else {
                continue;
            };
            let has_left = !part.instances.is_empty() && part.instances.iter().all(|name| self.has_gone(part, name));
            for name in part.instances.iter().chain(&part.aliases).take(MAX_SERVICES).chain(&part.host) {
                let Some(service) = self.service(link_name, name) else { continue };
                let has_failed_since = service.last_failed_check.is_some_and(|failed| failed >= since);
                if !service.was_confirmed_since(since) && !has_failed_since {
                    questions.names.push((id, name.clone()));
                    questions.is_answer_due |= !service.is_gone() && !has_left;
                }
            }
        }
        questions
    }

    fn has_gone(&self, part: &Part, name: &Name) -> bool {
        match part.origin {
            Origin::Registry(_) => !self.registry.is_live(name),
            Origin::Link(link) => self.service(link, name).is_some_and(Service::is_gone),
        }
    }

    /// The names that a client would look for, each with the parts of the device that have it.
    fn names_to_judge<'d>(&self, device: &'d Device, sought: &Sought) -> Map<&'d Name, Vec<&'d Part<'d>>> {
        let mut names: Map<&Name, Vec<&Part>> = Map::default();
        let is_named_by_alias = !sought.is_in(&device.status.name)
            && device.parts.iter().flat_map(|part| &part.aliases).any(|alias| sought.is_in(&as_written(alias)));
        let has_services = device.parts.iter().any(|part| !part.instances.is_empty());
        for part in &device.parts {
            let of_part: Vec<&Name> = if is_named_by_alias {
                part.aliases.iter().filter(|alias| sought.is_in(&as_written(alias))).collect()
            } else if has_services {
                part.instances.iter().collect()
            } else {
                part.host.iter().collect()
            };
            for name in of_part {
                names.entry(name).or_default().push(part);
            }
        }
        // A Matter device withdraws a service once it has been paired, and is none the worse for it.
        let is_there = |name: &Name, parts: &[&Part]| parts.iter().any(|part| !self.has_gone(part, name));
        if names.iter().any(|(name, parts)| is_there(name, parts)) {
            names.retain(|name, parts| is_there(name, parts) || sought.is_in(&as_written(name)));
        }
        names.truncate(MAX_SERVICES);
        names
    }

    fn judge(&self, device: &Device, sought: &Sought, links: &[&ServedLink], request: WhyRequest) -> Finding {
        let names = self.names_to_judge(device, sought);
        let mut all_verdicts = Vec::new();
        for from in links {
            let Some(access) = self.site.access(View::Link(from.interface.id)) else { continue };
            let (mut mdns, mut unicast) = (Verdict::default(), Verdict::default());
            for (name, parts) in &names {
                let cases: Vec<Case> = parts.iter().map(|part| Case { hub: self, part, name, from, access }).collect();
                mdns.add(as_written(name), best_outcome(&cases, |case| by_mdns(case, request)));
                unicast.add(as_written(name), best_outcome(&cases, |case| by_unicast(case, request)));
            }
            all_verdicts.push(LinkVerdicts { link: from.interface.name.clone(), mdns, unicast });
        }
        let status = &device.status;
        Finding { name: status.name.clone(), device: Some(status.clone()), hindrance: None, links: all_verdicts }
    }
}

/// Whoever speaks for a name is good enough. If nobody does, the first case tells why, since it is the device itself.
fn best_outcome(cases: &[Case], check: impl Fn(&Case) -> Result<(), Hindrance>) -> Result<(), Hindrance> {
    let mut first_hindrance = None;
    for case in cases {
        let Err(hindrance) = check(case) else { return Ok(()) };
        first_hindrance.get_or_insert(hindrance);
    }
    first_hindrance.map_or(Ok(()), Err)
}

fn by_unicast(case: &Case, request: WhyRequest) -> Result<(), Hindrance> {
    let site = &case.hub.site;
    let apex = match case.part.origin {
        Origin::Registry(_) => Some(&site.srp_zone),
        Origin::Link(link) => site.link_named(link).and_then(|served| served.zone.as_ref()),
    };
    case.is_there()?;
    let (from, name, device_link) = (case.from.interface.id, case.name, case.part.link_name());
    if apex.is_some_and(|apex| (request.would_answer)(Lookup::InZone { from, apex, name, device_link })) {
        return case.has_route();
    }
    case.is_permitted()?;
    case.has_address()?;
    Err(case.unresolved())
}

fn by_mdns(case: &Case, request: WhyRequest) -> Result<(), Hindrance> {
    let Some(here) = case.hub.heard_link(&case.from.interface.name) else { return Err(case.no_mdns()) };
    case.is_there()?;
    match case.part.origin {
        Origin::Registry(host) => {
            if (request.would_answer)(Lookup::Advertised { on: here, name: case.name, host: host.name() }) {
                return case.has_route();
            }
            case.is_permitted()?;
            case.is_advertised(host.name())?;
            case.has_address()?;
            Err(case.probing())
        }
        // The device answers for itself, and the hub only hears that it does.
        Origin::Link(device_link) if device_link == case.from.interface.name => {
            if case.rows_to_resolve().is_some_and(|rows| rows.iter().all(|row| row.has_unexpired_proof(case.hub.now))) {
                Ok(())
            } else {
                Err(case.unresolved())
            }
        }
        Origin::Link(device_link) => {
            let Some(source) = case.hub.heard_link(device_link) else { return Err(case.unresolved()) };
            let withheld = match case.hub.shares_report().withheld(source, here, case.name) {
                None => return Ok(()),
                Some(withheld) => withheld,
            };
            case.is_permitted()?;
            case.has_address()?;
            case.has_route()?;
            Err(case.withheld(device_link, withheld))
        }
    }
}
