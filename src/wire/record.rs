//! Resource records (RFC 1035 §3.2), and the few kinds of data that the hub looks into.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use super::name::{self, Name};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Type(pub u16);

macro_rules! types {
    ($($name:ident = $value:literal),* $(,)?) => {
        impl Type {
            $(pub const $name: Self = Self($value);)*
        }

        impl fmt::Display for Type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$name => f.write_str(stringify!($name)),)*
                    Self(other) => write!(f, "TYPE{other}"),
                }
            }
        }
    };
}

types! {
    A = 1, NS = 2, CNAME = 5, SOA = 6, NULL = 10, PTR = 12, MX = 15, TXT = 16, RP = 17, AFSDB = 18,
    RT = 21, SIG = 24, KEY = 25, PX = 26, AAAA = 28, SRV = 33, KX = 36, DNAME = 39, OPT = 41,
    DS = 43, NSEC = 47, NSEC3 = 50, TSIG = 250, IXFR = 251, AXFR = 252, ANY = 255,
}

impl fmt::Debug for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Type {
    /// Whether a record of type `found` answers a question for this type.
    pub fn is_answered_by(self, found: Self) -> bool {
        self == found || self == Self::ANY || found == Self::CNAME
    }

    pub fn is_address(self) -> bool {
        self == Self::A || self == Self::AAAA
    }

    /// Types that steer a message and are never data (RFC 6895 §3.1).
    pub fn is_meta(self) -> bool {
        matches!(self.0, 0 | 41 | 128..=255)
    }

    /// For data that holds names: the bytes before them, and how many follow (RFC 6762 §18.14).
    pub(super) fn name_layout(self) -> Option<(usize, usize)> {
        match self {
            Self::NS | Self::CNAME | Self::PTR | Self::DNAME | Self::NSEC => Some((0, 1)),
            Self::SOA | Self::RP => Some((0, 2)),
            Self::MX | Self::AFSDB | Self::RT | Self::KX => Some((2, 1)),
            Self::PX => Some((2, 2)),
            Self::SRV => Some((6, 1)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Class(pub u16);

impl Class {
    pub const IN: Self = Self(1);
    pub const NONE: Self = Self(254);
    pub const ANY: Self = Self(255);

    /// Whether a question of this class is about the only class that the hub has data in.
    pub fn covers_internet(self) -> bool {
        self == Self::IN || self == Self::ANY
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub name: Name,
    pub rtype: Type,
    pub class: Class,
}

impl Question {
    pub fn new(name: Name, rtype: Type) -> Self {
        Self { name, rtype, class: Class::IN }
    }
}

/// A record with its data uncompressed. Clones share their bytes.
///
/// Two records are equal if they differ at most in TTL and in the case of names (RFC 2136 §1.1).
#[derive(Clone, Debug)]
pub struct Record {
    pub name: Name,
    pub rtype: Type,
    pub class: Class,
    pub ttl: u32,
    pub data: Arc<[u8]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Srv {
    pub priority: u16,
    pub weight: u16,
    pub port: u16,
    pub target: Name,
}

impl Record {
    pub fn new(name: Name, rtype: Type, ttl: u32, data: impl Into<Arc<[u8]>>) -> Self {
        Self { name, rtype, class: Class::IN, ttl, data: data.into() }
    }

    pub fn from_address(name: Name, ttl: u32, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self::new(name, Type::A, ttl, v4.octets()),
            IpAddr::V6(v6) => Self::new(name, Type::AAAA, ttl, v6.octets()),
        }
    }

    /// A record whose data is one name, such as PTR or NS.
    pub fn from_target(name: Name, rtype: Type, ttl: u32, target: &Name) -> Self {
        Self::new(name, rtype, ttl, target.0.clone())
    }

    /// An SRV record with priority and weight 0.
    pub fn from_service(name: Name, ttl: u32, port: u16, target: &Name) -> Self {
        Self::new(name, Type::SRV, ttl, [&[0; 4], port.to_be_bytes().as_slice(), target.as_wire()].concat())
    }

    /// A TXT record, or `None` if a string is longer than 255 bytes.
    pub fn from_strings<S: AsRef<[u8]>>(name: Name, ttl: u32, strings: impl IntoIterator<Item = S>) -> Option<Self> {
        let mut data = Vec::new();
        for string in strings {
            data.push(u8::try_from(string.as_ref().len()).ok()?);
            data.extend_from_slice(string.as_ref());
        }
        // An empty TXT is one empty string (RFC 6763 §6.1).
        if data.is_empty() {
            data.push(0);
        }
        Some(Self::new(name, Type::TXT, ttl, data))
    }

    /// An NSEC record that says which types `name` has.
    pub fn from_types(name: Name, ttl: u32, next: &Name, types: impl IntoIterator<Item = Type>) -> Self {
        let mut types: Vec<u16> = types.into_iter().map(|rtype| rtype.0).collect();
        types.sort_unstable();
        let mut data = next.as_wire().to_vec();
        for window in types.chunk_by(|a, b| a >> 8 == b >> 8) {
            let mut bitmap = [0; 32];
            let mut length = 0;
            for rtype in window {
                let bit = usize::from(rtype & 0xff);
                bitmap[bit / 8] |= 0x80 >> (bit % 8);
                length = bit / 8 + 1;
            }
            data.extend([(window[0] >> 8) as u8, length as u8]);
            data.extend_from_slice(&bitmap[..length]);
        }
        Self::new(name, Type::NSEC, ttl, data)
    }

    pub fn with_ttl(&self, ttl: u32) -> Self {
        Self { ttl, ..self.clone() }
    }

    /// Whether it means the same in another message than the one that it was read from. These old types
    /// may hold compression pointers that the reader does not expand (RFC 3597 §4).
    pub fn can_move(&self) -> bool {
        // MD, MF, MB, MG, MR, MINFO, SIG and NXT.
        !matches!(self.rtype.0, 3 | 4 | 7..=9 | 14 | 24 | 30)
    }

    pub fn address(&self) -> Option<IpAddr> {
        match self.rtype {
            Type::A => <[u8; 4]>::try_from(&*self.data).ok().map(IpAddr::from),
            Type::AAAA => <[u8; 16]>::try_from(&*self.data).ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The name that a PTR, NS, CNAME or SRV record leads to.
    pub fn target(&self) -> Option<Name> {
        match self.rtype {
            Type::PTR | Type::NS | Type::CNAME => {
                (name::wire_length(&self.data)? == self.data.len()).then(|| Name(self.data.clone()))
            }
            Type::SRV => Name::from_wire(self.data.get(6..)?),
            _ => None,
        }
    }

    pub fn srv(&self) -> Option<Srv> {
        let fixed = self.data.first_chunk::<6>().filter(|_| self.rtype == Type::SRV)?;
        let word = |at: usize| u16::from_be_bytes([fixed[at], fixed[at + 1]]);
        Some(Srv { priority: word(0), weight: word(2), port: word(4), target: self.target()? })
    }

    /// The strings of a TXT record, empty ones included.
    pub fn strings(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest: &[u8] = if self.rtype == Type::TXT { &self.data } else { &[] };
        std::iter::from_fn(move || {
            let (&length, after) = rest.split_first()?;
            let (string, after) = after.split_at_checked(usize::from(length))?;
            rest = after;
            Some(string)
        })
    }

    /// Whether an NSEC record lists `rtype`. `None` where its first block cannot tell.
    pub fn lists_type(&self, rtype: Type) -> Option<bool> {
        let bit = usize::from(u8::try_from(rtype.0).ok()?);
        let [0, length @ 1..=32, bitmap @ ..] = &self.data[name::wire_length(&self.data)?..] else {
            return None;
        };
        let byte = bitmap.get(..usize::from(*length))?.get(bit / 8).unwrap_or(&0);
        Some(byte & (0x80 >> (bit % 8)) != 0)
    }

    /// Where the data turns into a final name, whose case does not count.
    fn split_data(&self) -> (&[u8], &[u8]) {
        let exact = match self.rtype {
            Type::PTR | Type::NS | Type::CNAME => 0,
            Type::SRV => self.data.len().min(6),
            _ => self.data.len(),
        };
        self.data.split_at(exact)
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        let ((exact, target), (other_exact, other_target)) = (self.split_data(), other.split_data());
        self.rtype == other.rtype
            && self.class == other.class
            && exact == other_exact
            && name::same_ignoring_case(target, other_target)
            && self.name == other.name
    }
}

impl Eq for Record {}

impl Hash for Record {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let (exact, target) = self.split_data();
        (&self.name, self.rtype, exact).hash(state);
        name::hash_ignoring_case(target, state);
    }
}
