//! Several types in one query (RFC 10029). Few upstreams know the option, so each type is looked
//! up by itself and the answers are joined.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::answer::Answer;
use super::request::{Lookup, can_move};
use super::resolve;
use super::routes::Routes;
use crate::base::Set;
use crate::wire::{Flags, Message, Query, Rcode, Record, Section, Transport, Type};

/// Further types are left unlisted, for the asker to ask about by themselves.
const MAX_EXTRA_TYPES: usize = 3;
/// How long the other types may hold up the answer for the first.
const GRACE: Duration = Duration::from_secs(1);

pub async fn reply(routes: &Arc<Routes>, query: &Query, lookup: Lookup, transport: Transport) -> Option<Vec<u8>> {
    let mut lookups = JoinSet::new();
    for &rtype in query.extra_types.iter().take(MAX_EXTRA_TYPES) {
        let answer = resolve(routes.clone(), lookup.with_type(rtype), transport);
        lookups.spawn(async move { Some((rtype, answer.await?)) });
    }
    let primary = resolve(routes.clone(), lookup, transport).await?;
    let deadline = Instant::now() + GRACE;
    let mut extras = Vec::new();
    while let Ok(Some(finished)) = timeout_at(deadline, lookups.join_next()).await {
        extras.extend(finished.ok().flatten().filter(|(_, answer)| answer.flags() == primary.flags()));
    }
    extras.sort_by_key(|(rtype, _)| query.extra_types.iter().position(|asked| asked == rtype));
    Some(join(query, &primary, &extras, transport).unwrap_or_else(|| primary.reply(query, transport, 0)))
}

/// The primary answer with as many of the others as fit. None if none does.
fn join(query: &Query, primary: &Answer, extras: &[(Type, Answer)], transport: Transport) -> Option<Vec<u8>> {
    let flags = primary.flags();
    if flags.has(Flags::TRUNCATED) || !matches!(flags.rcode(), Rcode::NOERROR | Rcode::NXDOMAIN) {
        return None;
    }
    let mut records = with_records_of(primary, Default::default())?;
    let (mut types, mut reply) = (Vec::new(), None);
    for (rtype, extra) in extras {
        let Some(more) = with_records_of(extra, records.clone()) else { continue };
        types.push(*rtype);
        match write(query, flags, &more, &types, transport) {
            Some(written) => (records, reply) = (more, Some(written)),
            None => drop(types.pop()),
        }
    }
    reply
}

/// The records of each section, without repeats.
type Sections = [Set<Record>; 3];

fn with_records_of(answer: &Answer, mut sections: Sections) -> Option<Sections> {
    let message = Message::parse(&answer.to_message()).ok()?;
    for (section, records) in sections.iter_mut().zip([message.answers, message.authorities, message.additionals]) {
        if !records.iter().all(can_move) {
            return None;
        }
        section.extend(records);
    }
    Some(sections)
}

fn write(query: &Query, flags: Flags, records: &Sections, types: &[Type], transport: Transport) -> Option<Vec<u8>> {
    let mut writer = query.start_reply(flags, query.reply_limit(transport) - 2 * types.len());
    for (section, records) in [Section::Answer, Section::Authority, Section::Additional].into_iter().zip(records) {
        records.iter().try_for_each(|record| writer.record(section, record)).ok()?;
    }
    Some(query.finish_reply(writer, flags.rcode(), types))
}
