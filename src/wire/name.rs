//! Domain names (RFC 1035 §3.1).
//!
//! A label is any 1 to 63 bytes: DNS-SD puts spaces, dots and UTF-8 in them (RFC 6763 §4.1.1).
//! Names keep their case, and compare with only ASCII letters folded (RFC 6762 §16).

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use super::text;

pub(super) const MAX_NAME: usize = 255;
const MAX_LABEL: usize = 63;

/// An absolute name in uncompressed wire form. Clones share their bytes.
#[derive(Clone)]
pub struct Name(pub(super) Arc<[u8]>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("a label is empty")]
    EmptyLabel,
    #[error("a label is longer than 63 bytes")]
    LongLabel,
    #[error("the name is longer than 255 bytes")]
    LongName,
    #[error("a backslash must be followed by a character or by three digits up to 255")]
    BadEscape,
}

impl Name {
    pub fn root() -> Self {
        Self(Arc::from([0].as_slice()))
    }

    /// `local.`, under which the hub keeps all DNS-SD data, whatever zone it is served in.
    pub fn local() -> &'static Self {
        static LOCAL: LazyLock<Name> = LazyLock::new(|| Name::known("local"));
        &LOCAL
    }

    /// A name that is spelled out in the source.
    pub fn known(text: &'static str) -> Self {
        text.parse().expect("a name in the source is valid")
    }

    pub fn from_labels<L: AsRef<[u8]>>(labels: impl IntoIterator<Item = L>) -> Result<Self, NameError> {
        let mut wire = Vec::new();
        for label in labels {
            let label = label.as_ref();
            match label.len() {
                0 => return Err(NameError::EmptyLabel),
                length @ 1..=MAX_LABEL => wire.push(length as u8),
                _ => return Err(NameError::LongLabel),
            }
            wire.extend_from_slice(label);
        }
        Self::concatenate(&wire, &[0])
    }

    /// The name that is exactly `wire`, uncompressed.
    pub fn from_wire(wire: &[u8]) -> Option<Self> {
        (wire_length(wire)? == wire.len()).then(|| Self(wire.into()))
    }

    fn concatenate(labels: &[u8], suffix: &[u8]) -> Result<Self, NameError> {
        let mut buffer = [0; MAX_NAME];
        Ok(Self(join_into(&mut buffer, labels, suffix).ok_or(NameError::LongName)?.into()))
    }

    pub fn as_wire(&self) -> &[u8] {
        &self.0
    }

    /// The same name, in the bytes of an equal one that this thread has lately asked about. Devices of one kind then
    /// keep one copy of their type's.
    pub fn shared(self) -> Self {
        const KEPT: usize = 8;
        thread_local!(static LATELY: RefCell<VecDeque<Name>> = const { RefCell::new(VecDeque::new()) });
        LATELY.with_borrow_mut(|lately| {
            let known = lately.iter().position(|known| known.0 == self.0).and_then(|at| lately.remove(at));
            let name = known.unwrap_or(self);
            lately.truncate(KEPT - 1);
            lately.push_front(name.clone());
            name
        })
    }

    pub fn to_lowercase(&self) -> Self {
        Self(self.0.to_ascii_lowercase().into())
    }

    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The labels from left to right.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> + Clone {
        labels_of(&self.0)
    }

    pub fn first_label(&self) -> &[u8] {
        self.labels().next().unwrap_or_default()
    }

    /// The name without its first label. The root is its own parent.
    pub fn parent(&self) -> Self {
        self.without_labels(1)
    }

    pub fn without_labels(&self, count: usize) -> Self {
        let skipped: usize = self.labels().take(count).map(|label| label.len() + 1).sum();
        Self(self.0[skipped..].into())
    }

    pub fn child(&self, label: impl AsRef<[u8]>) -> Result<Self, NameError> {
        Self::from_labels([label])?.under(self)
    }

    /// This name's labels followed by those of `zone`.
    pub fn under(&self, zone: &Self) -> Result<Self, NameError> {
        Self::concatenate(&self.0[..self.0.len() - 1], &zone.0)
    }

    /// Whether this is `zone` or a name below it.
    pub fn is_within(&self, zone: &Self) -> bool {
        strip_suffix(&self.0, &zone.0).is_some()
    }

    /// The labels to the left of `zone`, if this name is within it.
    pub fn labels_above<'a>(&'a self, zone: &Self) -> Option<impl Iterator<Item = &'a [u8]> + Clone + use<'a>> {
        strip_suffix(&self.0, &zone.0).map(labels_of)
    }

    /// The same name in another zone, if it is within `from` and fits under `to`.
    pub fn rebase(&self, from: &Self, to: &Self) -> Option<Self> {
        Self::concatenate(strip_suffix(&self.0, &from.0)?, &to.0).ok()
    }
}

pub(super) fn labels_of(mut wire: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    std::iter::from_fn(move || {
        let (&length, rest) = wire.split_first().filter(|(length, _)| **length != 0)?;
        let (label, rest) = rest.split_at_checked(usize::from(length))?;
        wire = rest;
        Some(label)
    })
}

/// The length of the uncompressed name at the start of `wire`.
pub(super) fn wire_length(wire: &[u8]) -> Option<usize> {
    let mut at = 0;
    while at < MAX_NAME {
        match usize::from(*wire.get(at)?) {
            0 => return Some(at + 1),
            length @ 1..=MAX_LABEL => at += length + 1,
            _ => return None,
        }
    }
    None
}

/// The labels of `name` that come before `suffix`.
pub(super) fn strip_suffix<'a>(name: &'a [u8], suffix: &[u8]) -> Option<&'a [u8]> {
    let split = name.len().checked_sub(suffix.len())?;
    let mut at = 0;
    while at < split {
        at += usize::from(name[at]) + 1;
    }
    (at == split && same_ignoring_case(&name[split..], suffix)).then(|| &name[..split])
}

pub(super) fn join_into<'a>(buffer: &'a mut [u8; MAX_NAME], labels: &[u8], suffix: &[u8]) -> Option<&'a [u8]> {
    let joined = buffer.get_mut(..labels.len() + suffix.len())?;
    joined[..labels.len()].copy_from_slice(labels);
    joined[labels.len()..].copy_from_slice(suffix);
    Some(joined)
}

/// Eight bytes with their ASCII letters in lower case. Length bytes are below 64, so this never touches them.
#[inline(always)]
fn folded(bytes: &[u8; 8]) -> u64 {
    const EACH: u64 = u64::MAX / 255;
    let word = u64::from_ne_bytes(*bytes);
    let low = word & (0x7f * EACH);
    // The top bit of each byte that is at least `A`, is not past `Z`, and had none before.
    let capitals =
        (low + u64::from(0x80 - b'A') * EACH) & !(low + u64::from(0x7f - b'Z') * EACH) & !word & (0x80 * EACH);
    word | capitals >> 2
}

/// What follows the whole words, with some bytes that come before it or else with zeros.
#[inline(always)]
fn last_word(wire: &[u8]) -> u64 {
    folded(&wire.last_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| wire.get(at).copied().unwrap_or(0))))
}

pub(super) fn same_ignoring_case(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len()
        && last_word(a) == last_word(b)
        && a.as_chunks().0.iter().zip(b.as_chunks().0).all(|(a, b)| folded(a) == folded(b))
}

pub(super) fn hash_ignoring_case(wire: &[u8], state: &mut impl Hasher) {
    for word in wire.as_chunks().0 {
        state.write_u64(folded(word));
    }
    state.write_u64(last_word(wire));
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        same_ignoring_case(&self.0, &other.0)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        hash_ignoring_case(&self.0, state);
    }
}

/// Text that parses back to the same bytes. There is no final dot, except for the root.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return f.write_str(".");
        }
        for (index, label) in self.labels().enumerate() {
            if index > 0 {
                f.write_str(".")?;
            }
            text::escape(label, &['\\', '.'], f)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Reads dotted text, with `\.`, `\\` and `\DDD` as in zone files. A final dot is optional.
impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if text == "." {
            return Ok(Self::root());
        }
        let mut labels = Vec::new();
        let mut label = Vec::new();
        let mut rest = text.as_bytes();
        while let Some((&byte, after)) = rest.split_first() {
            rest = after;
            match byte {
                b'.' => labels.push(std::mem::take(&mut label)),
                b'\\' => label.push(take_escaped(&mut rest).ok_or(NameError::BadEscape)?),
                _ => label.push(byte),
            }
        }
        if !label.is_empty() || labels.is_empty() {
            labels.push(label);
        }
        Self::from_labels(labels)
    }
}

/// The bytes that text stands for, with `\X` and `\DDD` as in zone files.
pub fn unescape(text: &str) -> Result<Vec<u8>, NameError> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
    while let Some(&byte) = rest.split_off_first() {
        bytes.push(if byte == b'\\' { take_escaped(&mut rest).ok_or(NameError::BadEscape)? } else { byte });
    }
    Ok(bytes)
}

fn take_escaped(rest: &mut &[u8]) -> Option<u8> {
    let (&first, after) = rest.split_first()?;
    if !first.is_ascii_digit() {
        *rest = after;
        return Some(first);
    }
    let (digits, after) = rest.split_at_checked(3)?;
    *rest = after;
    str::from_utf8(digits).ok()?.parse().ok()
}

impl serde::Serialize for Name {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Name {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(|error| serde::de::Error::custom(format!("{text:?} is not a domain name: {error}")))
    }
}
