//! Why clients on a link can or cannot find a device.
//!
//! Whether they can is read from what answers them: the zones' search, the link's responder, the shares. Only when
//! they cannot is a cause looked for, so the explanation cannot differ from the service.

mod causes;
mod search;
mod status;

pub use status::{Finding, Hindrance, LinkVerdicts, Verdict, Why};

use super::Observer;
use super::devices::{Device, Origin, Part};
use crate::base::{LinkId, Map, Time};
use crate::devices::Presence;
use crate::hub::survey::Checks;
use crate::visibility::View;
use crate::wire::{Name, Record, Shape, Type, as_written};
use crate::zones::{self, Route, Search, ServedLink};
use causes::Case;

const MAX_DEVICES: usize = 8;
const MAX_SERVICES: usize = 32;

impl Observer<'_> {
    /// `text` is part of a device's name, or its id or address. Without `from`, every link is judged.
    pub fn why(&self, text: &str, from: Option<&str>, reader: Option<LinkId>, now: Time) -> Result<Why, String> {
        let is_restricted = self.restriction(reader).is_some();
        let open = self.site.links.iter().filter(|link| !is_restricted || Some(link.interface.id) == reader);
        let links: Vec<&ServedLink> =
            open.clone().filter(|it| from.is_none_or(|from| it.interface.name == from)).collect();
        if let Some(from) = from.filter(|_| links.is_empty()) {
            let names: Vec<&str> = open.map(|link| link.interface.name.as_str()).collect();
            return Err(format!("{from:?} is not a served link; those are: {}", names.join(", ")));
        }
        let sought = search::Sought::new(text, self.site)?;
        let all = self.gather(reader, now);
        let devices = sought.among(&all);
        let mut findings: Vec<Finding> =
            devices.iter().take(MAX_DEVICES).map(|it| self.judge(it, &sought, &links, now)).collect();
        if is_restricted {
            let verdicts =
                findings.iter_mut().flat_map(|it| &mut it.links).flat_map(|it| [&mut it.mdns, &mut it.unicast]);
            verdicts.flat_map(|verdict| &mut verdict.hindrances).for_each(Hindrance::redact);
        } else {
            findings.extend(self.refused(&sought, &devices, now).take(MAX_DEVICES));
        }
        if findings.is_empty() {
            findings.push(self.unknown(&sought, &all, is_restricted, now));
        }
        findings.iter_mut().for_each(Finding::find_common_hindrance);
        Ok(Why { findings, more_devices: devices.len().saturating_sub(MAX_DEVICES) })
    }

    /// What to ask the links about the devices that `text` finds.
    pub fn checks_for(&self, text: &str, reader: Option<LinkId>, now: Time) -> Checks {
        let Ok(sought) = search::Sought::new(text, self.site) else { return Checks(Vec::new()) };
        let all = self.gather(reader, now);
        let devices = sought.among(&all);
        let mut questions = Vec::new();
        for part in devices.iter().take(MAX_DEVICES).flat_map(|device| &device.parts) {
            let Some(served) = part.heard_on().and_then(|link| self.site.link_named(link)) else { continue };
            let instances = part.instances.iter().take(MAX_SERVICES).map(|name| (name, !self.has_gone(part, name)));
            let host = part.host.iter().map(|host| (host, part.instances.is_empty()));
            questions.extend(instances.chain(host).map(|(name, is_due)| (served.interface.id, name.clone(), is_due)));
        }
        // A host without services shows only when it is asked for by name.
        if let Some(host) = sought.as_host().filter(|_| devices.is_empty() && self.restriction(reader).is_none()) {
            questions.extend(self.links.keys().map(|id| (*id, host.clone(), false)));
        }
        Checks(questions)
    }

    fn has_gone(&self, part: &Part, name: &Name) -> bool {
        let presence = |link| self.inventory.get(link, name).map(|entry| entry.presence);
        match part.origin {
            Origin::Registry(_) => !self.registry.is_live(name),
            Origin::Link(link) => {
                matches!(presence(link), Some(Presence::SaidGoodbye(_) | Presence::StoppedAnswering(_)))
            }
        }
    }

    fn judge(&self, device: &Device, text: &search::Sought, links: &[&ServedLink], now: Time) -> Finding {
        let mut sought: Map<&Name, Vec<&Part>> = Map::default();
        let has_services = device.parts.iter().any(|part| !part.instances.is_empty());
        for part in device.parts.iter().filter(|part| !has_services || !part.instances.is_empty()) {
            part.sought().iter().for_each(|name| sought.entry(name).or_default().push(part));
        }
        // A Matter device withdraws a service once it has been paired, and is none the worse for it.
        let is_there = |name: &Name, parts: &[&Part]| parts.iter().any(|part| !self.has_gone(part, name));
        if sought.iter().any(|(name, parts)| is_there(name, parts)) {
            sought.retain(|name, parts| is_there(name, parts) || text.is_in(&as_written(name)));
        }
        sought.truncate(MAX_SERVICES);
        let verdict = |from: &ServedLink, check: fn(&Case) -> Result<(), Hindrance>| {
            let mut verdict = Verdict::default();
            for (name, parts) in &sought {
                let access = self.site.access(View::Link(from.interface.id));
                let cases =
                    parts.iter().filter_map(|part| Some(Case { hub: self, part, name, from, access: access?, now }));
                // Whoever speaks for it is good enough. If nobody does, the device itself is first.
                if let Some(outcome) =
                    cases.map(|case| check(&case)).reduce(|first, next| first.or_else(|it| next.or(Err(it))))
                {
                    verdict.add(as_written(name), outcome);
                }
            }
            verdict
        };
        let verdicts = |from: &&ServedLink| LinkVerdicts {
            link: from.interface.name.clone(),
            mdns: verdict(from, by_mdns),
            unicast: verdict(from, by_unicast),
        };
        let links = links.iter().map(verdicts).collect();
        Finding { name: device.status.name.clone(), device: Some(device.status.clone()), hindrance: None, links }
    }
}

fn by_unicast(case: &Case) -> Result<(), Hindrance> {
    let site = case.hub.site;
    let apex = match case.part.origin {
        Origin::Registry(_) => Some(&site.srp_zone),
        Origin::Link(link) => site.link_named(link).and_then(|served| served.zone.as_ref()),
    };
    if let Some(apex) = apex
        && let Route::Zone(zone) = zones::route(site, &case.access, apex, Type::SOA, false)
        && Search::new(case.hub.data(), case.access, zone, case.now).leads_to(case.name, apex, case.part.link_name())
    {
        return Ok(());
    }
    case.is_there()?;
    case.is_permitted()?;
    case.has_address()?;
    Err(case.unresolved())
}

fn by_mdns(case: &Case) -> Result<(), Hindrance> {
    let Some(link) = case.hub.links.get(&case.from.interface.id) else { return Err(case.no_mdns()) };
    let host = if Shape::of(case.name) == Shape::Host { Some(case.name) } else { case.part.host.as_ref() };
    match case.part.origin {
        Origin::Registry(registered) => {
            let answering = |name: &Name| link.responder.answering(name).filter(|_| link.responder.owns(name));
            let addresses = answering(registered.name()).into_iter().flat_map(|claim| &claim.records);
            if answering(case.name).is_some() && addresses.filter_map(Record::address).next().is_some() {
                return Ok(());
            }
            case.is_there()?;
            case.is_permitted()?;
            case.is_advertised(&link.responder, host)?;
            case.has_address()?;
            Err(case.probing())
        }
        // The device answers for itself, and the hub only hears that it does.
        Origin::Link(device_link) if device_link == case.from.interface.name => {
            case.is_there()?;
            let has = |name: &Name, is_proof: fn(Type) -> bool| {
                link.cache.at(name).iter().any(|it| is_proof(it.record.rtype))
            };
            let has_service = host == Some(case.name) || has(case.name, |rtype| rtype == Type::SRV);
            if has_service && host.is_some_and(|host| has(host, Type::is_address)) {
                Ok(())
            } else {
                Err(case.unresolved())
            }
        }
        Origin::Link(device_link) => {
            // A share goes on standing in until a client's question shows it that the device has gone.
            case.is_there()?;
            let source = case.hub.site.link_named(device_link).map_or(LinkId(0), |served| served.interface.id);
            let ends = (source, case.from.interface.id);
            let Err(withheld) = case.hub.sharing.offer(case.hub.site, case.hub.links, ends, case.name, case.now) else {
                return Ok(());
            };
            case.is_permitted()?;
            case.has_address()?;
            Err(case.withheld(device_link, withheld))
        }
    }
}
