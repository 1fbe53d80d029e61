//! DNS messages as bytes (RFC 1035 §4).
//!
//! A [`Name`] is raw labels and a [`Record`] holds its data uncompressed, so both mean the same in
//! any message. [`Reader`] expands compression pointers and [`Writer`] makes new ones: no pointer
//! that was received is ever sent on.

pub mod dso;
pub mod edns;
mod header;
mod name;
mod query;
mod reader;
mod record;
pub mod reverse;
mod service;
pub mod sig0;
mod text;
mod writer;

pub use header::{Flags, Header, Opcode, Rcode};
pub use name::{Name, NameError, unescape};
pub use query::{Query, Transport};
pub use reader::{Malformed, Message, Reader};
pub use record::{Class, Question, Record, Srv, Type};
pub use service::{ENUMERATION, Shape, as_written};
pub use text::printable;
pub use writer::{Dialect, Placement, Section, Unwritten, Writer};

#[cfg(test)]
mod tests;
