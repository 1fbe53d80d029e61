//! The names that the zones lie under, and those that ask for domain enumeration (RFC 6763 §11).

use std::sync::LazyLock;

use crate::advertise::BROWSE_LABELS;
use crate::wire::Name;
use crate::wire::reverse::Reverse;

pub static HOME_ARPA: LazyLock<Name> = LazyLock::new(|| Name::known("home.arpa"));
pub static THREAD_ZONES: LazyLock<Name> = LazyLock::new(|| Name::known("thread.home.arpa"));
pub static ALIAS_ZONE: LazyLock<Name> = LazyLock::new(|| Name::known("default.service.arpa"));

pub(super) const REGISTRATION_LABELS: [&str; 2] = ["r", "dr"];

pub(super) fn is(label: &[u8], text: &str) -> bool {
    label.eq_ignore_ascii_case(text.as_bytes())
}

pub(super) fn is_any(label: &[u8], texts: &[&str]) -> bool {
    texts.iter().any(|text| is(label, text))
}

pub(super) fn starts_with_enumeration(name: &Name) -> bool {
    let mut labels = name.labels();
    labels.next().is_some_and(|label| is_any(label, &BROWSE_LABELS) || is_any(label, &REGISTRATION_LABELS))
        && ["_dns-sd", "_udp"].iter().all(|text| labels.next().is_some_and(|label| is(label, text)))
}

/// Whether `name` asks `domain` for its browse or registration domains.
pub(super) fn is_enumeration(name: &Name, domain: &Name) -> bool {
    starts_with_enumeration(name) && name.labels_above(domain).is_some_and(|labels| labels.count() == 3)
}

pub(super) fn is_reverse_enumeration(name: &Name) -> bool {
    starts_with_enumeration(name) && Reverse::parse(name).is_some_and(|reverse| reverse.other_labels == 3)
}
