//! What came of a request, in a form that all its requesters share.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use super::answer::{Answer, Grade};
use super::extended_errors::{ExtendedErrors, NETWORK_ERROR, NO_REACHABLE_AUTHORITY};
use crate::wire::edns::{self, Opt};
use crate::wire::{Flags, Header, Query, Rcode, Transport};

#[derive(Clone, Debug)]
pub enum Reply {
    Answer(Arc<Answer>),
    /// To a verbatim request. It goes back with nothing changed but the ID.
    Verbatim(Arc<[u8]>),
    Missing(Cause),
}

/// Why there is no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// There is no server or no route, or the port is closed: no upstream had any work with it.
    Unreachable,
    /// The connection failed, or what came cannot be read.
    Broken,
    Silence,
}

impl From<&io::Error> for Cause {
    fn from(error: &io::Error) -> Self {
        match error.kind() {
            ErrorKind::ConnectionRefused | ErrorKind::NetworkUnreachable | ErrorKind::HostUnreachable => {
                Self::Unreachable
            }
            _ => Self::Broken,
        }
    }
}

impl From<Answer> for Reply {
    fn from(answer: Answer) -> Self {
        Self::Answer(Arc::new(answer))
    }
}

impl Reply {
    pub fn as_answer(&self) -> Option<&Arc<Answer>> {
        match self {
            Self::Answer(answer) => Some(answer),
            _ => None,
        }
    }

    pub fn flags(&self) -> Flags {
        match self {
            Self::Answer(answer) => answer.flags(),
            Self::Verbatim(reply) => Header::parse(reply).map_or(Rcode::SERVFAIL.into(), |header| header.flags),
            Self::Missing(_) => Rcode::SERVFAIL.into(),
        }
    }

    pub fn grade(&self) -> Grade {
        self.as_answer().map_or_else(|| Grade::of(self.flags()), |answer| answer.grade)
    }

    pub fn is_good(&self) -> bool {
        self.grade() == Grade::Good
    }

    /// Whichever tells the requester more.
    pub fn or_better(self, other: Self) -> Self {
        let rank = |reply: &Self| match reply {
            Self::Missing(cause) => (None, Some(*cause)),
            _ => (Some(reply.grade()), None),
        };
        std::cmp::max_by_key(self, other, rank)
    }

    /// The bytes that it holds outside itself.
    pub fn size(&self) -> usize {
        match self {
            Self::Answer(answer) => answer.size(),
            Self::Verbatim(reply) => reply.len(),
            Self::Missing(_) => 0,
        }
    }

    /// The message for one requester, within its limit.
    pub fn to_message(&self, query: &Query, transport: Transport) -> Vec<u8> {
        match self {
            Self::Answer(answer) => answer.reply(query, transport, 0),
            Self::Verbatim(reply) if reply.len() > query.reply_limit(transport) => {
                without_records(query, Flags::TRUNCATED)
            }
            Self::Verbatim(reply) => {
                query.header.id.to_be_bytes().iter().chain(reply.iter().skip(2)).copied().collect()
            }
            Self::Missing(Cause::Broken) => failure(query, NETWORK_ERROR),
            Self::Missing(_) => failure(query, NO_REACHABLE_AUTHORITY),
        }
    }
}

/// `flags` holds the rcode too.
pub fn without_records(query: &Query, flags: Flags) -> Vec<u8> {
    query.finish_reply(query.start_reply(Flags::RECURSION_AVAILABLE | flags, usize::MAX), flags.rcode(), &[])
}

fn failure(query: &Query, extended_error: u16) -> Vec<u8> {
    let mut writer = query.start_reply(Flags::RECURSION_AVAILABLE | Rcode::SERVFAIL, usize::MAX);
    if let Some(opt) = query.opt {
        let mut options = ExtendedErrors::default().with(extended_error).as_options().to_vec();
        if !query.extra_types.is_empty() {
            edns::push_option(&mut options, edns::MULTI_TYPE_RESPONSE, &[]);
        }
        Opt { dnssec_ok: opt.dnssec_ok, ..Opt::default() }.write(&mut writer, Rcode::SERVFAIL, &options);
    }
    writer.finish()
}
