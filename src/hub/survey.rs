//! Asking the links about devices for the operator's sake.

use super::links::Links;
use crate::base::{LinkId, Map, Time};
use crate::mdns::{self, Service, ServiceState};
use crate::share::listed_types;
use crate::wire::{ENUMERATION, Name, Type};

/// The questions that one round may start on a link.
const QUESTIONS_PER_ROUND: usize = 256;
/// The rows of a link's table that one round looks at. It runs under the hub's lock, so a crowd takes several rounds.
const ROWS_PER_ROUND: usize = 512;

/// What an open status page has the links asked.
#[derive(Debug, Default)]
pub struct PageSurvey {
    /// Where in each link's table the next round begins.
    next_rows: Map<LinkId, usize>,
}

impl PageSurvey {
    /// Has every link asked for its types, their instances and whatever is missing of those. Each round goes one step
    /// further than the answers to the last.
    pub fn run_round(&mut self, links: &mut Links, now: Time) {
        self.next_rows.retain(|id, _| links.all().contains_key(id));
        for (id, link) in links.iter_mut() {
            survey_link(link, self.next_rows.entry(id).or_default(), now);
        }
    }
}

fn survey_link(link: &mut mdns::Link, next_row: &mut usize, now: Time) {
    let mut questions = vec![(ENUMERATION.clone(), Type::PTR)];
    questions.extend(listed_types(link).into_iter().take(QUESTIONS_PER_ROUND / 2).map(|name| (name, Type::PTR)));
    let mut unconfirmed = Vec::new();
    if *next_row >= link.services.rows().len() {
        *next_row = 0;
    }
    for service in link.services.rows().skip(*next_row).take(ROWS_PER_ROUND) {
        if questions.len() >= QUESTIONS_PER_ROUND {
            break;
        }
        *next_row += 1;
        match service.state(now) {
            ServiceState::Unconfirmed if service.is_instance() && service.may_be_checked_again(now) => {
                questions.extend(service.name.service_type().map(|service_type| (service_type, Type::PTR)));
                unconfirmed.push(service.name.clone());
            }
            ServiceState::Confirmed if service.is_instance() && !service.is_device_info() => {
                questions.append(&mut missing_details(service, link));
            }
            _ => {}
        }
    }

    for (name, rtype) in &questions {
        if link.querier.has_room_to_spare() {
            link.want(name, *rtype, now);
        }
    }
    for name in &unconfirmed {
        link.reconfirm_after_browse(name, now);
    }
}

/// The questions for those of an instance's SRV, TXT and addresses that the cache lacks.
fn missing_details(instance: &Service, link: &mdns::Link) -> Vec<(Name, Type)> {
    let is_missing = |name: &Name, rtype: Type| link.cache.answers(name, rtype).next().is_none();
    let mut questions = Vec::new();
    for rtype in [Type::SRV, Type::TXT] {
        if is_missing(&instance.name, rtype) {
            questions.push((instance.name.clone(), rtype));
        }
    }
    if let Some(host) = instance.local_host()
        && is_missing(host, Type::A)
        && is_missing(host, Type::AAAA)
    {
        questions.extend([(host.clone(), Type::A), (host.clone(), Type::AAAA)]);
    }
    questions
}

/// What `why` has the links asked about the devices that it has found.
#[derive(Debug, Default)]
pub struct DeviceQuestions {
    /// Instances, hosts and aliases, each with its link.
    pub names: Vec<(LinkId, Name)>,
    /// Whether one of them was there until now, so that its answer is worth waiting for.
    pub is_answer_due: bool,
}

impl DeviceQuestions {
    pub fn ask(&self, links: &mut Links, now: Time) {
        for (id, name) in &self.names {
            let Some(link) = links.get_mut(*id) else { continue };
            link.reconfirm(name, now);
            if !link.querier.has_room_to_spare() {
                continue;
            }
            if let Some(service_type) = name.service_type() {
                link.want(&service_type, Type::PTR, now);
            } else if link.services.get(name).is_none() {
                link.want(name, Type::A, now);
                link.want(name, Type::AAAA, now);
            }
        }
    }
}
