//! Fitting what a search finds into a reply.

use super::search::{Found, Search};
use crate::base::Set;
use crate::wire::edns::SAFE_PAYLOAD;
use crate::wire::{Flags, Query, Rcode, Section, Transport, Type, Unwritten, Writer};

/// Each extra type may start a question on every link.
const MAX_EXTRA_TYPES: usize = 8;

/// The best reply that can be given now. The search's needs say whether to wait for a better one.
pub fn answer(search: &mut Search, query: &Query, transport: Transport) -> Vec<u8> {
    let mut answers = Vec::new();
    let mut exists = true;
    let mut has_gap = false;
    for rtype in query.question_types() {
        let before = answers.len();
        exists &= search.find(&query.name, rtype, &mut answers);
        has_gap |= answers.len() == before;
    }
    if !query.further_questions.is_empty() {
        let mut seen = Set::default();
        answers.retain(|one| seen.insert(one.record.clone().into_owned()));
    }
    if let Some(max_ttl) = search.needs.max_ttl {
        answers.iter_mut().for_each(|one| one.ttl = one.ttl.min(max_ttl));
    }
    let mut chain = search.follow_aliases(&answers, query.rtype);

    // OpenThread takes what its link carries, and drops a reply that is marked as truncated.
    let is_thread = transport == Transport::Udp && search.access.is_on_thread();
    let limit = if is_thread && query.opt.is_none() { SAFE_PAYLOAD.into() } else { query.reply_limit(transport) };
    let limit = if is_thread { limit.min(SAFE_PAYLOAD.into()) } else { limit };
    let recursion = if search.data.site.config.resolver.enabled { Flags::RECURSION_AVAILABLE } else { Flags::NONE };
    let mut writer = query.start_reply(Flags::AUTHORITATIVE | recursion, limit);
    let trailer = limit - writer.limit();

    let mut sets = std::iter::once(&mut answers).chain(&mut chain);
    let is_whole = sets.all(|set| write_set(search, &mut writer, Section::Answer, set).is_ok());
    let mut answered = Vec::new();
    if is_whole {
        for &rtype in query.extra_types.iter().take(MAX_EXTRA_TYPES) {
            if let Some(count) = write_extra_type(search, &mut writer, query, rtype, &mut answers) {
                answered.push(rtype);
                has_gap |= count == 0;
            }
        }
        if has_gap && (answers.is_empty() || !answered.is_empty()) {
            // Without room for the SOA the absence is still told, and merely not cached.
            let _ = writer.record(Section::Authority, &search.soa());
        }
        // Additional records are not worth a fragmented datagram.
        if transport == Transport::Udp {
            writer.set_limit(writer.limit().min(usize::from(SAFE_PAYLOAD) - trailer - 2 * answered.len()));
        }
        write_additionals(search, &mut writer, &answers);
    } else if !is_thread {
        writer.add_flags(Flags::TRUNCATED);
    }
    query.finish_reply(writer, if exists { Rcode::NOERROR } else { Rcode::NXDOMAIN }, &answered)
}

/// Writes records of one name, each type under one TTL (RFC 2181 §5.2), until the message is full.
fn write_set(search: &Search, writer: &mut Writer, section: Section, records: &mut [Found]) -> Result<(), Unwritten> {
    if !records.is_sorted_by(|a, b| a.ttl == b.ttl) {
        records.sort_by_key(|one| one.record.rtype);
        for set in records.chunk_by_mut(|a, b| a.record.rtype == b.record.rtype) {
            let shortest = set.iter().map(|one| one.ttl).min().unwrap_or(0);
            set.iter_mut().for_each(|one| one.ttl = shortest);
        }
    }
    for one in records {
        if writer.place(section, &one.record, search.placement(one)) == Err(Unwritten::Full) {
            return Err(Unwritten::Full);
        }
    }
    Ok(())
}

/// Answers one of the types of RFC 10029, if that can be done in full and without delaying the
/// reply. Returns how many records it has.
fn write_extra_type<'a>(
    search: &mut Search<'a>,
    writer: &mut Writer,
    query: &Query,
    rtype: Type,
    answers: &mut Vec<Found<'a>>,
) -> Option<usize> {
    let wait_until = search.needs.wait_until.take();
    let mut found = Vec::new();
    search.find(&query.name, rtype, &mut found);
    if let Some(later) = std::mem::replace(&mut search.needs.wait_until, wait_until) {
        search.needs.valid_until = search.needs.valid_until.min(Some(later));
        return None;
    }
    let count = found.len();
    found.retain(|one| one.record.rtype != Type::CNAME || answers.iter().all(|other| other.record != one.record));

    // Listing the type takes two bytes.
    let limit = writer.limit();
    writer.set_limit(limit.saturating_sub(2));
    if writer.atomically(|writer| write_set(search, writer, Section::Answer, &mut found)).is_err() {
        writer.set_limit(limit);
        return None;
    }
    answers.append(&mut found);
    Some(count)
}

/// Adds each answer's service records and addresses, until the message is full.
fn write_additionals<'a>(search: &mut Search<'a>, writer: &mut Writer, answers: &[Found<'a>]) {
    let (mut services, mut addresses) = (Vec::new(), Vec::new());
    let mut hosts_given = Set::default();
    for answer in answers {
        let follows = if answer.record.rtype == Type::PTR {
            services.clear();
            search.follow(answer, &mut services);
            if writer.atomically(|writer| write_set(search, writer, Section::Additional, &mut services)).is_err() {
                return;
            }
            services.as_slice()
        } else {
            std::slice::from_ref(answer)
        };
        for service in follows {
            // Many services may be on one host, whose addresses are looked up and given only once.
            let is_one_of_several = answers.len() + follows.len() > 2;
            if is_one_of_several {
                let Some(host) = service.record.target() else { continue };
                if !hosts_given.insert((host, search.placement(service).data_zone.cloned())) {
                    continue;
                }
            }
            addresses.clear();
            search.follow(service, &mut addresses);
            // A set is given whole or not at all, since a resolver would cache a part as the whole.
            for set in addresses.chunk_by_mut(|a, b| a.record.rtype == b.record.rtype) {
                if writer.atomically(|writer| write_set(search, writer, Section::Additional, set)).is_err() {
                    return;
                }
            }
        }
    }
}
