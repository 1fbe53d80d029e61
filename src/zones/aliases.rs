//! Finishing the answer for an alias in a zone file (RFC 1034 §4.3.2).
//!
//! A stub resolver follows no CNAME, and this one may lead anywhere: to another file, to a link's
//! zone or to the Internet. So its target is looked up by a query of our own, as any name would be,
//! and that reply is put behind the aliases.

use crate::wire::edns::{self, Opt};
use crate::wire::{Dialect, Flags, Header, Message, Query, Rcode, Record, Section, Transport, Type, Writer};

/// A longer chain is taken for a ring.
const MAX_ALIASES: usize = 16;

#[derive(Debug)]
pub struct Aliases {
    asked: Query,
    transport: Transport,
    /// AA, and RA if the hub forwards.
    flags: Flags,
    chain: Vec<Record>,
}

impl Aliases {
    /// For the query about the target. Only the whole reply is cut to size, and no upstream need use TCP.
    pub const TRANSPORT: Transport = Transport::Tls;

    pub fn new(asked: Query, transport: Transport, offers_recursion: bool) -> Self {
        let recursion = if offers_recursion { Flags::RECURSION_AVAILABLE } else { Flags::NONE };
        Self { asked, transport, flags: Flags::AUTHORITATIVE | recursion, chain: Vec::new() }
    }

    /// Adds CNAMEs, and gives the query about their target, also as a message. None if they form a ring.
    pub fn follow(&mut self, links: Vec<Record>) -> Option<(Query, Vec<u8>)> {
        self.chain.extend(links);
        let target = self.chain.last().filter(|_| self.chain.len() <= MAX_ALIASES)?.target()?;
        let flags = self.asked.header.flags & Flags::CHECKING_DISABLED | Flags::RECURSION_DESIRED;
        let mut writer = Writer::new(0, flags, usize::MAX, Dialect::Unicast);
        writer.question_parts(&target, self.asked.rtype, self.asked.class).ok()?;
        Opt { dnssec_ok: self.asked.dnssec_ok(), ..Opt::default() }.write(&mut writer, Rcode::NOERROR, &[]);
        let message = writer.finish();
        Some((Query::parse(Header::parse(&message)?, &message).ok()?, message))
    }

    pub fn failure(&self) -> Vec<u8> {
        self.asked.finish_reply(self.start(self.flags & Flags::RECURSION_AVAILABLE, 0), Rcode::SERVFAIL, &[])
    }

    /// The reply to the requester, from the reply about the target.
    pub fn finish(&self, reply: &[u8]) -> Vec<u8> {
        let Ok(reply) = Message::parse(reply) else { return self.failure() };
        let rcode = match reply.header.flags.rcode() {
            // A hub that does not forward is behind a resolver, which follows the chain itself.
            Rcode::REFUSED if !self.flags.has(Flags::RECURSION_AVAILABLE) => Rcode::NOERROR,
            rcode @ (Rcode::NOERROR | Rcode::NXDOMAIN) if !reply.header.flags.has(Flags::TRUNCATED) => rcode,
            _ => return self.failure(),
        };
        // They say whether the answer is stale or blocked.
        let options = reply.additionals.iter().find(|record| record.rtype == Type::OPT).map(|opt| &*opt.data);
        let mut options = options.filter(|_| self.asked.opt.is_some()).unwrap_or_default().to_vec();
        let mut writer = self.start(self.flags | rcode, options.len());
        let mut answers = self.chain.iter().chain(&reply.answers).filter(|record| record.can_move());
        if answers.try_for_each(|record| writer.record(Section::Answer, record)).is_err() {
            writer = self.start(self.flags | rcode | Flags::TRUNCATED, options.len());
        } else {
            let mut authorities = reply.authorities.iter().filter(|record| record.can_move());
            // Without room for the SOA an absence is still told, and merely not cached.
            let _ = writer.atomically(|writer| authorities.try_for_each(|it| writer.record(Section::Authority, it)));
        }
        if let Some(opt) = self.asked.opt {
            if !self.asked.extra_types.is_empty() {
                edns::push_option(&mut options, edns::MULTI_TYPE_RESPONSE, &[]);
            }
            Opt { dnssec_ok: opt.dnssec_ok, ..Opt::default() }.write(&mut writer, rcode, &options);
        }
        writer.finish()
    }

    fn start(&self, flags: Flags, reserved: usize) -> Writer {
        self.asked.start_reply(flags, self.asked.reply_limit(self.transport).saturating_sub(reserved))
    }
}
