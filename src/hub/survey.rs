//! Asking the links about devices for the operator's sake.

use super::device_log::DeviceLog;
use super::links::Links;
use crate::base::{LinkId, Time};
use crate::mdns::{self, Cache};
use crate::wire::{ENUMERATION, Name, Shape, Type};
use crate::zones::Site;

/// Questions that one look at the status page may start on a link.
const SURVEY_QUESTIONS: usize = 256;

/// Has every link asked for its quiet devices, its types, their instances and whatever is missing of those. Each call
/// goes one step further than the answers to the last.
pub fn survey(links: &mut Links, site: &Site, devices: &mut DeviceLog, now: Time) {
    for (id, link) in links.iter_mut() {
        let Some(served) = site.link(id) else { continue };
        let quiet = devices.review_quiet(&served.interface.name, link, site.config.proxy.absent_after.0, now);
        for (name, rtype) in quiet.into_iter().map(|name| (name, Type::PTR)).chain(survey_questions(link)) {
            if link.querier.has_room_to_spare() {
                link.want(&name, rtype, now);
            }
        }
    }
}

/// Instances and hosts on their links, each with whether an answer is to be expected.
#[derive(Debug)]
pub struct Checks(pub Vec<(LinkId, Name, bool)>);

impl Checks {
    /// Asks for those that have not been heard since a time. True while one that was there has yet to answer.
    pub fn run(&self, links: &mut Links, since: Time, now: Time) -> bool {
        let mut is_open = false;
        for (id, name, is_due) in &self.0 {
            let Some(link) = links.get_mut(*id) else { continue };
            is_open |= link.check_on(name, since, now) && *is_due;
            if let Some(browsed) = name.service_type().filter(|_| link.querier.has_room_to_spare()) {
                link.want(&browsed, Type::PTR, now);
            }
        }
        is_open
    }
}

pub fn instances(cache: &Cache) -> impl Iterator<Item = Name> {
    let types = cache.names().filter(|name| Shape::of(name) == Shape::Type);
    let targets = types.flat_map(|name| cache.answers(name, Type::PTR)).filter_map(|cached| cached.record.target());
    targets.filter(|target| Shape::of(target) == Shape::Instance)
}

pub fn host_of(cache: &Cache, instance: &Name) -> Option<Name> {
    cache.answers(instance, Type::SRV).find_map(|cached| cached.record.target())
}

fn survey_questions(link: &mdns::Link) -> Vec<(Name, Type)> {
    let cache = &link.cache;
    let listed = cache.answers(&ENUMERATION, Type::PTR).filter_map(|cached| cached.record.target());
    let types = listed.filter(|name| Shape::of(name) == Shape::Type).map(|name| (name, Type::PTR));
    let details = instances(cache).flat_map(|instance| {
        let has_address = |host: &Name| cache.at(host).iter().any(|cached| cached.record.rtype.is_address());
        let host = host_of(cache, &instance).filter(|host| !has_address(host));
        let addresses = host.into_iter().flat_map(|host| [(host.clone(), Type::A), (host, Type::AAAA)]);
        let own = [Type::SRV, Type::TXT].map(|rtype| (instance.clone(), rtype));
        own.into_iter().filter(|(name, rtype)| cache.answers(name, *rtype).next().is_none()).chain(addresses)
    });
    std::iter::once((ENUMERATION.clone(), Type::PTR)).chain(types).chain(details).take(SURVEY_QUESTIONS).collect()
}
