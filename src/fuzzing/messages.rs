//! Targets that read one message or one piece of text.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::Duration;

use super::rig::{Rig, check_reply, requester};
use super::samples;
use super::script::steps;
use crate::client::catalog::Catalog;
use crate::client::read_changes;
use crate::config::{HttpAddress, InterfacePattern, Label, ServiceType, Span, Upstream};
use crate::hub::Triage;
use crate::resolver::readers::{Answer, Request};
use crate::wire::reverse::Reverse;
use crate::wire::{Dialect, Header, Message, Name, Query, Record, Section, Shape, Type, Writer, dso, edns, printable};
use crate::zones::ReplyCache;

/// What can be read must mean the same once it is written again.
pub fn message(input: &[u8]) {
    let _ = dso::split_tlvs(input);
    let Ok(message) = Message::parse(input) else { return };
    let records = || message.answers.iter().chain(&message.authorities).chain(&message.additionals);
    records().for_each(inspect);
    for dialect in [Dialect::Unicast, Dialect::Multicast] {
        let mut writer = Writer::new(message.header.id, message.header.flags, 4096, dialect);
        let questions: Vec<_> = message.questions.iter().filter(|asked| writer.question(asked).is_ok()).collect();
        let written: Vec<_> = records().filter(|record| writer.record(Section::Answer, record).is_ok()).collect();
        let bytes = writer.finish();
        assert!(bytes.len() <= 4096);
        let again = Message::parse(&bytes).expect("what we write parses");
        assert_eq!((again.questions.iter().collect(), again.answers.iter().collect()), (questions, written));
    }
}

fn inspect(record: &Record) {
    let _ = (record.address(), record.srv(), record.strings().count(), edns::Lease::find(record));
    if record.rtype == Type::NSEC {
        record.lists_type(Type::AAAA);
    }
    for name in record.target().iter().chain([&record.name]) {
        let _ = (Shape::of(name), name.service_type(), Reverse::parse(name).map(Reverse::address));
    }
}

/// A query from each kind of requester, to a hub with registrations and a cache.
pub fn query(input: &[u8]) {
    static RIG: LazyLock<Rig> = LazyLock::new(|| {
        let mut rig = Rig::with_hosts();
        samples::questions().iter().for_each(|query| rig.ask(query, requester(0)));
        rig.hear_neighbour(&samples::announcement(120));
        rig.wait(Duration::from_secs(5));
        rig
    });
    let Some((&choice, message)) = input.split_first() else { return };
    let (requester, reply_cache) = (requester(choice), ReplyCache::default());
    let reply =
        |message: &[u8], reply_cache: &ReplyCache| match RIG.hub.triage(message, &requester, reply_cache, RIG.now) {
            Triage::Reply(reply) => Some(reply),
            _ => None,
        };
    reply(message, &reply_cache).inspect(|reply| check_reply(message, reply, requester.transport));
    let (header, rest) = message.split_at(message.len().min(Header::LENGTH));
    let shouted = [header, &rest.to_ascii_uppercase()].concat();
    assert_eq!(reply(&shouted, &reply_cache), reply(&shouted, &ReplyCache::default()), "a remembered reply differs");
}

/// Whatever is shown must be harmless to a terminal, and must read back as the same value.
pub fn text(input: &[u8]) {
    assert!(!printable(input).contains(char::is_control));
    if let Some(name) = Name::from_wire(input) {
        let shown = name.to_string();
        assert!(!shown.contains(char::is_control));
        assert_eq!(shown.parse::<Name>().unwrap().as_wire(), input);
    }
    let text = String::from_utf8_lossy(input);
    let joined = Label::nearest(&text).joined(&text);
    assert_eq!(joined.under(Name::local()).first_label(), joined.to_string().as_bytes());
    reads_back::<Name>(&text);
    reads_back::<Label>(&text);
    reads_back::<Span>(&text);
    reads_back::<ServiceType>(&text);
    reads_back::<InterfacePattern>(&text);
    reads_back::<HttpAddress>(&text);
    reads_back::<Upstream>(&text);
}

fn reads_back<T: FromStr + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}

/// A query, then what an upstream replies. Record data is passed on unread, so it need not parse.
pub fn upstream(input: &[u8]) {
    let mut steps = steps(input);
    let (Some((choice, message)), Some((age, reply))) = (steps.next(), steps.next()) else { return };
    let Some(query) = Header::parse(message).and_then(|header| Query::parse(header, message).ok()) else { return };
    let transport = requester(choice).transport;
    let request = Request::of(&query, message, transport);
    let Some(answer) = request.as_lookup().and_then(|lookup| Answer::parse(reply, lookup).ok()) else { return };
    for answer in [answer.aged(age.into()), answer.stale()] {
        let passed_on = answer.reply(&query, transport, age.into());
        assert!(passed_on.len() <= query.reply_limit(transport) && passed_on[..2] == message[..2]);
    }
}

/// Replies and PUSH messages from a server, as `browse` puts them together.
pub fn client(input: &[u8]) {
    let mut catalog = Catalog::new(samples::ZONES.map(Name::known).into(), &[]);
    for (_, message) in steps(input) {
        if let Ok(reply) = Message::parse(message) {
            reply.answers.iter().chain(&reply.additionals).for_each(|record| catalog.add(record));
        }
        for tlv in dso::split_tlvs(message).unwrap_or_default() {
            read_changes(&tlv).unwrap_or_default().iter().for_each(|change| catalog.apply(change));
        }
    }
    for found in catalog.services() {
        let mut shown = [&found.instance, &found.service_type].into_iter().chain(&found.host).chain(&found.txt);
        assert!(!shown.any(|text| text.contains(char::is_control)));
    }
}
