//! What we publish about one name.

use crate::wire::{Name, Record, Type, sig0};

/// The TTLs of RFC 6762 §10: the short one for records that name a host, and the long one for the rest.
pub const SHORT_TTL: u32 = 120;
pub const LONG_TTL: u32 = 4500;

/// A name that only we may answer for, with its records (RFC 6762 §2, "unique").
///
/// The registry, the zones and each link's responder share one copy.
#[derive(Clone, Debug)]
pub struct Claim {
    pub name: Name,
    /// The records at `name`.
    pub records: Box<[Record]>,
    /// Shared records at other names that stand and fall with it, such as an instance's PTRs.
    pub pointers: Box<[Record]>,
    /// Records at `name` that we publish on other links only. Hearing one is no conflict.
    pub elsewhere: Box<[Record]>,
}

impl Claim {
    pub fn new(name: Name, records: Vec<Record>, pointers: Vec<Record>) -> Self {
        Self { name, records: records.into(), pointers: pointers.into(), elsewhere: Box::default() }
    }

    pub fn of_type(&self, rtype: Type) -> impl Iterator<Item = &Record> + Clone {
        self.records.iter().filter(move |record| record.rtype == rtype)
    }

    /// The host that an instance's SRV or an alias's CNAME leads to.
    pub fn target(&self) -> Option<Name> {
        self.records.iter().find_map(Record::target)
    }

    pub fn public_key(&self) -> Option<&[u8]> {
        self.of_type(Type::KEY).next().map(|key| sig0::public_key(&key.data))
    }

    /// Whether both say exactly the same, TTLs and letter case included.
    pub fn is_identical(&self, other: &Self) -> bool {
        let same = |a: &[Record], b: &[Record]| a.len() == b.len() && a.iter().all(|one| contains_exactly(b, one));
        same(&self.records, &other.records)
            && same(&self.pointers, &other.pointers)
            && same(&self.elsewhere, &other.elsewhere)
    }
}

pub(super) fn contains_exactly(records: &[Record], one: &Record) -> bool {
    records.iter().any(|other| {
        (other.rtype, other.ttl, &other.data, other.name.as_wire())
            == (one.rtype, one.ttl, &one.data, one.name.as_wire())
    })
}

/// A record's TTL on the link: short for what names a host, long for the rest (RFC 6762 §10).
pub(super) fn link_ttl(record: &Record) -> u32 {
    record.ttl.min(if record.rtype.is_address() || record.rtype == Type::SRV { SHORT_TTL } else { LONG_TTL })
}
