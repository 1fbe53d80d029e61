//! A packet that we are filling (RFC 6762 §17, §18).

use std::net::SocketAddr;

use super::beacon::{self, Beacon};
use super::packet::TOP_BIT;
use super::tsr::{self, TsrStamp};
use crate::base::Time;
use crate::config::TsrLayout;
use crate::wire::edns::{self, Opt};
use crate::wire::{Class, Dialect, Flags, Name, Placement, Question, Rcode, Record, Section, Unwritten, Writer};

/// IPv6 and UDP headers.
const OVERHEAD: usize = 48;
const LARGEST: usize = super::LARGEST_PACKET - OVERHEAD;
/// The EDNS option that names a server (RFC 5001).
const SERVER_ID: u16 = 3;
/// A plain DNS client hears of no change, so it must not keep a record long (RFC 6762 §6.7).
const ONE_SHOT_TTL: u32 = 10;

#[derive(Clone, Debug)]
pub struct Transmit {
    /// `None` for the group, on each address family that the link has.
    pub to: Option<SocketAddr>,
    pub bytes: Vec<u8>,
    /// Whether it has our server ID, so that nobody else can have sent the same bytes.
    pub names_sender: bool,
}

/// What every packet sent on a link at one moment has in common.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    pub size: usize,
    pub layout: TsrLayout,
    /// Two hubs with the same device would otherwise send the same bytes, and each take the other's
    /// for its own echo.
    server_id: u32,
    beacon: Option<Beacon>,
    pub now: Time,
}

impl Format {
    pub fn new(mtu: u32, layout: TsrLayout, server_id: u32, beacon: Option<Beacon>, now: Time) -> Self {
        // Some receivers read no more than an Ethernet frame, whatever the link carries.
        Self { size: mtu.clamp(576, 1500) as usize - OVERHEAD, layout, server_id, beacon, now }
    }

    /// The size of an OPT record with our ID in it, and as yet no stamp.
    pub fn trailer(self) -> usize {
        edns::EMPTY_OPT + 8 + self.beacon.map_or(0, |_| beacon::OPTION_SIZE)
    }
}

/// A query from a plain DNS client, as each reply must echo it.
#[derive(Debug)]
pub struct OneShot {
    pub id: u16,
    pub questions: Vec<Question>,
    /// The largest reply that it has asked for.
    pub size: usize,
}

#[derive(Debug)]
pub struct Outgoing {
    pub writer: Writer,
    format: Format,
    stamps: Vec<(Name, u16, TsrStamp)>,
    /// Bytes kept free for additional records.
    pub reserved: usize,
    size: usize,
    is_one_shot: bool,
    /// Whether it has an OPT record even without a stamp.
    shows_beacon: bool,
}

impl Outgoing {
    pub fn query(format: Format) -> Self {
        Self::new(Flags::NONE, format)
    }

    pub fn response(format: Format) -> Self {
        Self { shows_beacon: format.beacon.is_some(), ..Self::new(Flags::RESPONSE | Flags::AUTHORITATIVE, format) }
    }

    pub fn one_shot_reply(query: &OneShot, format: Format) -> Self {
        let mut writer = Writer::new(query.id, Flags::RESPONSE | Flags::AUTHORITATIVE, format.size, Dialect::Unicast);
        let _ = query.questions.iter().try_for_each(|question| writer.question(question));
        Self {
            writer,
            size: query.size.min(format.size),
            is_one_shot: true,
            shows_beacon: false,
            ..Self::response(format)
        }
    }

    fn new(flags: Flags, format: Format) -> Self {
        let writer = Writer::new(0, flags, format.size, Dialect::Multicast);
        Self {
            writer,
            format,
            stamps: Vec::new(),
            reserved: 0,
            size: format.size,
            is_one_shot: false,
            shows_beacon: false,
        }
    }

    /// Lets a reply to a one-shot query grow to the link's MTU.
    pub fn widen(&mut self) {
        self.size = self.format.size;
    }

    pub fn is_empty(&self) -> bool {
        self.writer.record_count() == 0
    }

    /// Adds records of one name, all or none, each with the TTL beside it. What opens a packet may
    /// pass the MTU, since it could not be sent otherwise; nothing fits after that.
    pub fn add<'a>(
        &mut self,
        section: Section,
        records: impl IntoIterator<Item = (&'a Record, u32)>,
        flush: bool,
        stamp: Option<TsrStamp>,
    ) -> Result<(), Unwritten> {
        let mut records = records.into_iter().peekable();
        let Some(name) = records.peek().map(|(record, _)| &record.name) else { return Ok(()) };
        let stamp = stamp.filter(|_| !self.is_one_shot && self.stamps.iter().all(|(stamped, ..)| stamped != name));
        let trailer = match self.stamps.len() + usize::from(stamp.is_some()) {
            0 if !self.shows_beacon => 0,
            stamps => self.format.trailer() + stamps * tsr::OPTION_SIZE,
        };
        let (largest, longest) = if self.is_one_shot { (self.format.size, ONE_SHOT_TTL) } else { (LARGEST, u32::MAX) };
        let size = if self.is_empty() { largest } else { self.size.saturating_sub(self.reserved) };
        let index = self.writer.record_count() as u16;
        let class = Class(Class::IN.0 | if flush && !self.is_one_shot { TOP_BIT } else { 0 });

        self.writer.set_limit(size.saturating_sub(trailer));
        self.writer.atomically(|writer| {
            records.try_for_each(|(record, ttl)| {
                writer.place(
                    section,
                    record,
                    Placement { class, ttl: ttl.min(longest), ..Placement::unchanged(record) },
                )
            })
        })?;
        self.stamps.extend(stamp.map(|stamp| (name.clone(), index, stamp)));
        Ok(())
    }

    pub fn finish(mut self, to: Option<SocketAddr>) -> Transmit {
        let names_sender = self.shows_beacon || !self.stamps.is_empty();
        if names_sender {
            let mut options = Vec::new();
            for (_, index, stamp) in self.stamps {
                stamp.write(&mut options, index, self.format.layout, self.format.now);
            }
            edns::push_option(&mut options, SERVER_ID, &self.format.server_id.to_be_bytes());
            self.format.beacon.into_iter().for_each(|beacon| beacon.write(&mut options));
            Opt { payload: self.format.size as u16, ..Opt::default() }.write(
                &mut self.writer,
                Rcode::NOERROR,
                &options,
            );
        }
        Transmit { to, bytes: self.writer.finish(), names_sender }
    }
}

/// About how much a record takes in a packet that already holds its owner name.
pub fn size_after_owner(record: &Record) -> usize {
    12 + record.data.len()
}
