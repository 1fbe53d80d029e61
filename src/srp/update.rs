//! Reading an update and checking that it is SRP (RFC 9665 §3.3.1, §3.3.2; RFC 2136 §3).

use super::Reason;
use crate::base::{Map, Set};
use crate::wire::edns::{self, Lease};
use crate::wire::sig0::{self, Signature, Validity};
use crate::wire::{Class, Header, Message, Name, Record, Shape, Type};

/// One name's records must fit in one mDNS probe (RFC 6762 §17).
const MAX_DESCRIPTION: usize = 8192;
/// A service's pointers are compared with each other at each renewal. Matter uses five.
const MAX_SUBTYPES: usize = 64;
/// With this, a name still fits in 255 bytes under the longest zone.
const MAX_NAME: usize = 170;

/// Types under which the hub publishes its own records.
const RESERVED_TYPES: [&str; 8] = [
    "_dns-sd",
    "_dns-push-tls",
    "_dnssd-srp",
    "_dnssd-srp-tls",
    "_dns-update",
    "_dns-update-tls",
    "_dns-llq",
    "_dns-llq-tls",
];

/// What an update says of one name. A service with no records is being removed.
#[derive(Clone, Debug)]
pub struct Description {
    pub name: Name,
    pub records: Vec<Record>,
    pub pointers: Vec<Record>,
}

#[derive(Clone, Debug)]
pub struct Update {
    pub host: Description,
    pub key: Record,
    pub services: Vec<Description>,
    pub lease: Lease,
    pub validity: Option<Validity>,
}

/// An update after all the checks that need no state. They are slow, and can run on any thread.
#[derive(Debug)]
pub struct Checked {
    pub header: Header,
    pub message: Box<[u8]>,
    pub zone: Option<Name>,
    /// The host that it seems to be about, for the operator.
    pub subject: Option<Name>,
    pub update: Result<Update, Reason>,
    pub is_authentic: bool,
}

impl Checked {
    pub fn new(header: Header, message: Box<[u8]>) -> Self {
        Self::judged_by(header, message, |signature, key| signature.is_by(key))
    }

    /// `is_by` says whether a signature is that of a KEY record's data.
    pub fn judged_by(header: Header, message: Box<[u8]>, is_by: impl Fn(&Signature, &[u8]) -> bool) -> Self {
        let parsed = Message::parse(&message).map_err(|_| Reason::Malformed("it cannot be read as a DNS message"));
        let zone = parsed.as_ref().ok().and_then(|parsed| zone_of(parsed).ok()).cloned();
        let subject = parsed.as_ref().ok().and_then(|parsed| {
            let mut names =
                parsed.authorities.iter().filter_map(|record| record.name.rebase(zone.as_ref()?, Name::local()));
            names.find(|name| Shape::of(name) == Shape::Host)
        });
        let read = parsed.and_then(|parsed| read(&parsed, &message));
        let is_authentic = read.as_ref().is_ok_and(|(update, signature)| is_by(signature, &update.key.data));
        let update = read.map(|(update, _)| update);
        Self { header, message, zone, subject, update, is_authentic }
    }
}

impl Update {
    /// Reads a message that was checked when it arrived. Stored messages must open for ever, so a
    /// stricter rule belongs in [`Checked::new`] and not in what this calls.
    pub fn from_stored(message: &[u8]) -> Option<Self> {
        Some(read(&Message::parse(message).ok()?, message).ok()?.0)
    }

    pub fn public_key(&self) -> &[u8] {
        sig0::public_key(&self.key.data)
    }

    /// The host's, then each service's.
    pub fn descriptions(&self) -> impl Iterator<Item = &Description> {
        std::iter::once(&self.host).chain(&self.services)
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.descriptions().map(|description| &description.name)
    }
}

fn zone_of(message: &Message) -> Result<&Name, Reason> {
    match message.questions.as_slice() {
        [zone] if zone.rtype == Type::SOA && zone.class == Class::IN => Ok(&zone.name),
        [zone] if zone.rtype == Type::SOA => Err(Reason::WrongZone(zone.name.clone())),
        _ => Err(Reason::Malformed("its zone section is not one SOA entry")),
    }
}

fn read<'a>(message: &Message, bytes: &'a [u8]) -> Result<(Update, Signature<'a>), Reason> {
    let zone = zone_of(message)?;
    for record in message.answers.iter().chain(&message.authorities) {
        if !record.name.is_within(zone) {
            return Err(Reason::OutsideZone(record.name.clone()));
        }
    }
    message.authorities.iter().try_for_each(check_form)?;
    let opt = find_opt(message)?;
    if !message.answers.is_empty() {
        return Err(Reason::NotSrp("it has prerequisites"));
    }

    let mut instructions = Instructions::default();
    for record in &message.authorities {
        instructions.take(to_local(record, zone)?)?;
    }
    let lease = opt.and_then(Lease::find).ok_or(Reason::NotSrp("it has no Update Lease option"))?;
    if lease.for_key() < lease.records {
        return Err(Reason::NotSrp("its key lease is shorter than its lease"));
    }
    let signature = Signature::read(bytes, message.last_record_at).ok().flatten();
    let signature = signature.filter(|_| !message.additionals.is_empty()).ok_or(Reason::NotSrp("it is not signed"))?;
    if message.additionals.iter().any(|record| record.rtype == Type::TSIG) {
        return Err(Reason::NotSrp("it has a TSIG record beside its signature"));
    }

    let update = instructions.into_update(lease, signature.validity)?;
    if signature.signer.rebase(zone, Name::local()).as_ref() != Some(&update.host.name) {
        return Err(Reason::NotSrp("the signer is not the host"));
    }
    Ok((update, signature))
}

/// What RFC 2136 §3.4.1 demands of any update's records.
fn check_form(record: &Record) -> Result<(), Reason> {
    let is_sound = match record.class {
        Class::IN => !record.rtype.is_meta(),
        Class::ANY => record.ttl == 0 && record.data.is_empty(),
        Class::NONE => record.ttl == 0 && !record.rtype.is_meta(),
        _ => false,
    };
    is_sound.then_some(()).ok_or(Reason::Malformed("a record has a class, type or TTL that no update may have"))
}

fn find_opt(message: &Message) -> Result<Option<&Record>, Reason> {
    let mut opts = message.additionals.iter().filter(|record| record.rtype == Type::OPT);
    let Some(opt) = opts.next() else { return Ok(None) };
    let is_sound = |options: Vec<(u16, &[u8])>| options.iter().all(|(code, _)| *code != edns::MULTI_TYPE_QUERY);
    if opts.next().is_some() || !edns::split_options(&opt.data).is_ok_and(is_sound) {
        return Err(Reason::Malformed("its OPT record is doubled or damaged"));
    }
    Ok(Some(opt))
}

fn to_local(record: &Record, zone: &Name) -> Result<Record, Reason> {
    let rebase = |name: &Name| {
        let local = name.rebase(zone, Name::local()).ok_or(Reason::NotSrp("a record points out of the zone"))?;
        if local.as_wire().len() > MAX_NAME { Err(Reason::NotSrp("a name is too long")) } else { Ok(local) }
    };
    let mut local = Record { name: rebase(&record.name)?, ttl: record.ttl.min(i32::MAX as u32), ..record.clone() };
    if let Some(target) = record.target() {
        let fixed = &record.data[..record.data.len() - target.as_wire().len()];
        local.data = [fixed, rebase(&target)?.as_wire()].concat().into();
    }
    Ok(local)
}

/// An update's records, sorted by the name that they describe.
#[derive(Default)]
struct Instructions {
    descriptions: Map<Name, Vec<Record>>,
    added_pointers: Set<Record>,
    deleted_pointers: Vec<Record>,
    ttls: Map<(Name, Type), u32>,
}

impl Instructions {
    fn take(&mut self, mut record: Record) -> Result<(), Reason> {
        if record.class == Class::IN
            && *self.ttls.entry((record.name.clone(), record.rtype)).or_insert(record.ttl) != record.ttl
        {
            return Err(Reason::NotSrp("records of one set have different TTLs"));
        }
        match (record.class, record.rtype) {
            (Class::ANY, Type::ANY) => {
                if !self.descriptions.entry(record.name).or_default().is_empty() {
                    return Err(Reason::NotSrp("it deletes a name after adding to it"));
                }
            }
            (Class::IN, Type::PTR) => drop(self.added_pointers.insert(record)),
            (Class::NONE, Type::PTR) => {
                record.class = Class::IN;
                self.added_pointers.shift_remove(&record);
                self.deleted_pointers.push(record);
            }
            (Class::IN, Type::A | Type::AAAA | Type::KEY | Type::SRV | Type::TXT) => {
                let cleared = self.descriptions.get_key_value_mut(&record.name);
                let (name, records) =
                    cleared.ok_or(Reason::NotSrp("it adds to a name that it has not first deleted"))?;
                // The records of a name then share its bytes.
                record.name = name.clone();
                if !records.contains(&record) {
                    records.push(record);
                }
                if records.iter().map(|record| 12 + record.data.len()).sum::<usize>() > MAX_DESCRIPTION {
                    return Err(Reason::NotSrp("one name's records are too large for mDNS"));
                }
            }
            _ => return Err(Reason::NotSrp("it adds or deletes a kind of record that SRP does not")),
        }
        Ok(())
    }

    fn into_update(self, lease: Lease, validity: Option<Validity>) -> Result<Update, Reason> {
        let describe = |(name, records)| Description { name, records, pointers: Vec::new() };
        let (hosts, services): (Vec<_>, Vec<_>) = self
            .descriptions
            .into_iter()
            .map(describe)
            .partition(|description| Shape::of(&description.name) == Shape::Host);
        let [host] =
            <[Description; 1]>::try_from(hosts).map_err(|_| Reason::NotSrp("it does not describe exactly one host"))?;
        let key = check_host(&host, lease)?;

        let mut services: Map<Name, Description> =
            services.into_iter().map(|service| (service.name.clone(), service)).collect();
        for service in services.values_mut() {
            check_service(service, &host.name, &key)?;
        }
        for pointer in self.added_pointers {
            let service = service_of(&pointer, &mut services).filter(|service| !service.records.is_empty());
            let service = service.ok_or(Reason::NotSrp("it adds a PTR to a service that it does not describe"))?;
            if service.pointers.len() > MAX_SUBTYPES {
                return Err(Reason::NotSrp("a service has too many subtypes"));
            }
            service.pointers.push(Record::from_target(pointer.name.shared(), Type::PTR, pointer.ttl, &service.name));
        }
        for pointer in self.deleted_pointers {
            let service = service_of(&pointer, &mut services)
                .filter(|service| service.records.is_empty() || !service.pointers.is_empty());
            service.ok_or(Reason::NotSrp("it deletes a PTR to a service that it neither removes nor adds again"))?;
        }
        Ok(Update { host, key, services: services.into_values().collect(), lease, validity })
    }
}

/// The described service that a PTR leads to, if the PTR stands at that service's type or a subtype.
fn service_of<'a>(pointer: &Record, services: &'a mut Map<Name, Description>) -> Option<&'a mut Description> {
    let service = services.get_mut(&pointer.target()?)?;
    let is_browsed = matches!(Shape::of(&pointer.name), Shape::Type | Shape::Subtype);
    (is_browsed && pointer.name.service_type() == service.name.service_type()).then_some(service)
}

fn count(description: &Description, rtype: Type) -> usize {
    description.records.iter().filter(|record| record.rtype == rtype).count()
}

/// Returns the host's KEY.
fn check_host(host: &Description, lease: Lease) -> Result<Record, Reason> {
    if host.name == *Name::local() || host.name.labels().any(|label| label.starts_with(b"_")) {
        return Err(Reason::Barred(host.name.clone()));
    }
    let addresses = count(host, Type::A) + count(host, Type::AAAA);
    if addresses == 0 && lease.records > 0 {
        return Err(Reason::NotSrp("the host has no address"));
    }
    let key =
        host.records.iter().find(|record| record.rtype == Type::KEY).filter(|_| host.records.len() == addresses + 1);
    key.cloned().ok_or(Reason::NotSrp("the host does not have exactly one KEY and nothing else but addresses"))
}

/// Also gives a service the host's KEY if it brings none, and takes it from one that is being removed.
fn check_service(service: &mut Description, host: &Name, key: &Record) -> Result<(), Reason> {
    let labels: Vec<&[u8]> = service.name.labels().collect();
    let (Shape::Instance, &[instance, kind @ [b'_', _, ..], _, _]) = (Shape::of(&service.name), labels.as_slice())
    else {
        return Err(Reason::NotSrp("a name is neither a host nor a service instance"));
    };
    if RESERVED_TYPES.iter().any(|reserved| kind.eq_ignore_ascii_case(reserved.as_bytes())) {
        return Err(Reason::Barred(service.name.clone()));
    }
    if instance.iter().any(u8::is_ascii_control) {
        return Err(Reason::NotSrp("a service's name has a control character"));
    }
    let [keys, srvs, txts] = [Type::KEY, Type::SRV, Type::TXT].map(|rtype| count(service, rtype));
    if keys > 1 || srvs > 1 || (srvs == 0) != (txts == 0) || keys + srvs + txts != service.records.len() {
        return Err(Reason::NotSrp("a service has neither one SRV with a TXT, nor no records at all"));
    }
    for record in &service.records {
        if record.rtype == Type::KEY && record.data.get(3..) != key.data.get(3..) {
            return Err(Reason::NotSrp("a service's KEY is not the host's"));
        }
        if record.target().is_some_and(|target| target != *host) {
            return Err(Reason::NotSrp("a service points to another host"));
        }
    }
    if srvs == 0 {
        service.records.clear();
    } else if keys == 0 {
        service.records.push(Record { name: service.name.clone(), ..key.clone() });
    }
    Ok(())
}
