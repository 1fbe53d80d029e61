//! The names of DNS-SD (RFC 6763 §4.1, §7): `<instance>._<service>._tcp.<domain>` and its kin.

use std::sync::LazyLock;

use super::{Name, Record, Type, printable};

/// The name whose PTR records list every service type (RFC 6763 §9).
pub static ENUMERATION: LazyLock<Name> = LazyLock::new(|| Name::known("_services._dns-sd._udp.local"));

/// What a name under `local.` stands for, going by its labels alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Anything that is not under `_tcp` or `_udp`.
    Host,
    /// `_tcp` or `_udp` itself, or `_sub._ipp._tcp`: a step on the way to other names.
    Branch,
    /// `_ipp._tcp`
    Type,
    /// `_universal._sub._ipp._tcp`
    Subtype,
    /// `Printer._ipp._tcp`
    Instance,
    /// [`ENUMERATION`]
    Enumeration,
}

impl Shape {
    pub fn of(name: &Name) -> Self {
        let (mut count, mut last) = (0, [[].as_slice(); 4]);
        for label in name.labels() {
            last = [label, last[0], last[1], last[2]];
            count += 1;
        }
        let [domain, protocol, service, third] = last;
        let is = |label: &[u8], text: &str| label.eq_ignore_ascii_case(text.as_bytes());
        match count {
            _ if !is(domain, "local") || !(is(protocol, "_tcp") || is(protocol, "_udp")) => Self::Host,
            2 => Self::Branch,
            3 => Self::Type,
            4 if is(third, "_sub") => Self::Branch,
            4 if is(third, "_services") && is(service, "_dns-sd") => Self::Enumeration,
            5 if is(third, "_sub") => Self::Subtype,
            _ => Self::Instance,
        }
    }

    /// Whether many devices answer for such a name, so that no one answer is the whole.
    pub fn is_browsed(self) -> bool {
        matches!(self, Self::Type | Self::Subtype | Self::Enumeration)
    }
}

impl Name {
    /// For a type, subtype or instance under `local.`: its type, such as `_ipp._tcp.local`.
    pub fn service_type(&self) -> Option<Name> {
        let surplus = self.labels().count().checked_sub(3)?;
        (!matches!(Shape::of(self), Shape::Host | Shape::Enumeration)).then(|| self.without_labels(surplus))
    }

    /// The name as people write it, without `.local`.
    pub fn without_local(&self) -> Name {
        self.rebase(Name::local(), &Name::root()).unwrap_or_else(|| self.clone())
    }
}

impl Record {
    /// The name that a record is about. For the PTR of a type or subtype, that is the instance which it lists.
    pub fn subject(&self) -> Name {
        if self.rtype == Type::PTR
            && matches!(Shape::of(&self.name), Shape::Type | Shape::Subtype)
            && let Some(instance) = self.target()
            && Shape::of(&instance) == Shape::Instance
            && instance.service_type() == self.name.service_type()
        {
            return instance;
        }
        self.name.clone()
    }
}

/// A name as its owner would write it: without `.local`, and with spaces and letters as they are.
pub fn as_written(name: &Name) -> String {
    name.without_local().labels().map(printable).collect::<Vec<_>>().join(".")
}
