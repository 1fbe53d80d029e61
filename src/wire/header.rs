//! The twelve bytes that open every message (RFC 1035 §4.1.1).

use std::fmt;
use std::ops::{BitAnd, BitOr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opcode(pub u8);

impl Opcode {
    pub const QUERY: Self = Self(0);
    pub const NOTIFY: Self = Self(4);
    pub const UPDATE: Self = Self(5);
    pub const DSO: Self = Self(6);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rcode(pub u8);

impl Rcode {
    pub const NOERROR: Self = Self(0);
    pub const FORMERR: Self = Self(1);
    pub const SERVFAIL: Self = Self(2);
    pub const NXDOMAIN: Self = Self(3);
    pub const NOTIMP: Self = Self(4);
    pub const REFUSED: Self = Self(5);
    pub const YXDOMAIN: Self = Self(6);
    pub const NOTAUTH: Self = Self(9);
    pub const NOTZONE: Self = Self(10);
    pub const DSOTYPENI: Self = Self(11);
    /// Too large for the header: its upper bits travel in the OPT record.
    pub const BADVERS: Self = Self(16);
}

impl fmt::Display for Rcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::NOERROR => "NOERROR",
            Self::FORMERR => "FORMERR",
            Self::SERVFAIL => "SERVFAIL",
            Self::NXDOMAIN => "NXDOMAIN",
            Self::NOTIMP => "NOTIMP",
            Self::REFUSED => "REFUSED",
            Self::YXDOMAIN => "YXDOMAIN",
            Self::NOTAUTH => "NOTAUTH",
            Self::NOTZONE => "NOTZONE",
            Self::DSOTYPENI => "DSOTYPENI",
            Self::BADVERS => "BADVERS",
            Self(other) => return write!(f, "RCODE{other}"),
        })
    }
}

/// The header's second word: flag bits, opcode and rcode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const RESPONSE: Self = Self(0x8000);
    pub const AUTHORITATIVE: Self = Self(0x0400);
    pub const TRUNCATED: Self = Self(0x0200);
    pub const RECURSION_DESIRED: Self = Self(0x0100);
    pub const RECURSION_AVAILABLE: Self = Self(0x0080);
    pub const CHECKING_DISABLED: Self = Self(0x0010);

    pub fn has(self, flags: Self) -> bool {
        self & flags == flags
    }

    pub fn with_recursion(self, is_available: bool) -> Self {
        Self(self.0 & !Self::RECURSION_AVAILABLE.0) | if is_available { Self::RECURSION_AVAILABLE } else { Self::NONE }
    }

    pub fn opcode(self) -> Opcode {
        Opcode((self.0 >> 11) as u8 & 0xf)
    }

    pub fn rcode(self) -> Rcode {
        Rcode(self.0 as u8 & 0xf)
    }
}

impl From<Opcode> for Flags {
    fn from(opcode: Opcode) -> Self {
        Self(u16::from(opcode.0 & 0xf) << 11)
    }
}

impl From<Rcode> for Flags {
    fn from(rcode: Rcode) -> Self {
        Self(u16::from(rcode.0 & 0xf))
    }
}

impl<T: Into<Flags>> BitOr<T> for Flags {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl BitAnd for Flags {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub id: u16,
    pub flags: Flags,
    /// Questions, answers, authority records and additional records.
    pub counts: [u16; 4],
}

impl Header {
    pub const LENGTH: usize = 12;

    pub fn parse(message: &[u8]) -> Option<Self> {
        let bytes = message.first_chunk::<{ Self::LENGTH }>()?;
        let word = |index: usize| u16::from_be_bytes([bytes[2 * index], bytes[2 * index + 1]]);
        Some(Self { id: word(0), flags: Flags(word(1)), counts: [word(2), word(3), word(4), word(5)] })
    }

    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let [questions, answers, authorities, additionals] = self.counts;
        let mut bytes = [0; Self::LENGTH];
        let words = [self.id, self.flags.0, questions, answers, authorities, additionals];
        for (place, word) in bytes.chunks_exact_mut(2).zip(words) {
            place.copy_from_slice(&word.to_be_bytes());
        }
        bytes
    }

    pub fn is_response(self) -> bool {
        self.flags.has(Flags::RESPONSE)
    }

    /// A reply that is a header alone, and so never larger than the request.
    pub fn bare_reply(self, rcode: Rcode) -> Vec<u8> {
        let flags = Flags::RESPONSE | self.flags.opcode() | rcode;
        Self { id: self.id, flags, counts: [0; 4] }.to_bytes().to_vec()
    }
}
