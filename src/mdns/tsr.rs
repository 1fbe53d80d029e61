//! Time Since Received (draft-ietf-dnssd-tsr).
//!
//! When a device moves from one proxy to another, both publish its name. An EDNS option says whose
//! key the data came under and how old it is, so that the older gives way and nobody is renamed.

use std::cmp::Ordering;
use std::time::Duration;

use crate::base::Time;
use crate::config::TsrLayout;
use crate::wire::{Reader, edns};

/// The code that Apple uses. None has been assigned.
pub const OPTION: u16 = 65002;
pub const OPTION_SIZE: usize = 14;

const MAX_AGE: Duration = Duration::from_secs(7 * 24 * 3600);
/// Ages travel in whole seconds, and packets take time.
const TOLERANCE: Duration = Duration::from_secs(2);

/// Under which key, and when, a name's data reached the proxy that publishes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TsrStamp {
    pub checksum: u32,
    pub received: Time,
    /// Whether it is older than it seems, by a downtime of unknown length. It then goes out as the oldest there can be.
    pub is_understated: bool,
}

impl TsrStamp {
    pub fn new(public_key: &[u8], received: Time) -> Self {
        let word = |chunk: &[u8]| chunk.iter().fold(0, |word, byte| word << 8 | u32::from(*byte));
        Self { checksum: public_key.chunks(4).map(word).fold(0, u32::wrapping_add), received, is_understated: false }
    }

    /// `Greater` if this data is clearly the newer. `None` if the keys differ.
    pub(super) fn compare(self, other: Self, now: Time) -> Option<Ordering> {
        let (age, other_age) = (self.age(now), other.age(now));
        let order = if age.abs_diff(other_age) <= TOLERANCE { Ordering::Equal } else { other_age.cmp(&age) };
        (self.checksum == other.checksum).then_some(order)
    }

    /// The same against data of our own. Where its age is unknown and that leaves a doubt, a proxy
    /// that is still probing has missed more than one that answers; otherwise both keep their data.
    pub(super) fn compare_with_ours(self, ours: Self, are_we_probing: bool, now: Time) -> Option<Ordering> {
        match self.compare(Self { is_understated: ours.is_understated && are_we_probing, ..ours }, now)? {
            Ordering::Less if ours.is_understated => Some(Ordering::Equal),
            order => Some(order),
        }
    }

    fn age(self, now: Time) -> Duration {
        if self.is_understated { MAX_AGE } else { now.since(self.received).min(MAX_AGE) }
    }

    /// The stamp in an option, with the index of the record that it is for.
    pub(super) fn read(value: &[u8], layout: TsrLayout, now: Time) -> Option<(u16, Self)> {
        let mut reader = Reader::at(value, 0);
        let (age, checksum, index) = match layout {
            TsrLayout::Apple => (reader.u32().ok()?, reader.u32().ok()?, reader.u16().ok()?),
            TsrLayout::Draft => {
                let (index, checksum) = (reader.u16().ok()?, reader.u32().ok()?);
                (reader.u32().ok()?, checksum, index)
            }
        };
        reader
            .is_done()
            .then(|| (index, Self { checksum, received: now - Duration::from_secs(age.into()), is_understated: false }))
    }

    pub(super) fn write(self, options: &mut Vec<u8>, index: u16, layout: TsrLayout, now: Time) {
        let age = (self.age(now).as_secs() as u32).to_be_bytes();
        let (checksum, index) = (self.checksum.to_be_bytes(), index.to_be_bytes());
        let fields: [&[u8]; 3] = match layout {
            TsrLayout::Apple => [&age, &checksum, &index],
            TsrLayout::Draft => [&index, &checksum, &age],
        };
        edns::push_option(options, OPTION, &fields.concat());
    }
}
