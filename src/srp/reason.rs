//! Why an update was turned away, in words for the operator.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use crate::base::{Limit, Time, shell_word};
use crate::mdns::Rival;
use crate::wire::{Name, Rcode};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    NotServed,
    /// A datagram whose source may be forged, where that would matter.
    OtherLink,
    RegistrationOff,
    Malformed(&'static str),
    WrongZone(Name),
    OutsideZone(Name),
    NotSrp(&'static str),
    Barred(Name),
    BadSignature,
    /// The signer's clock is this many seconds ahead of ours.
    WrongTime(i64),
    Replayed,
    HeldByKey {
        name: Name,
        host: Name,
        key_tag: u16,
        source: IpAddr,
        until: Time,
    },
    HeldOnLink {
        name: Name,
        link: String,
        rival: Rival,
    },
    /// The device has since registered with the proxy at this address.
    Moved(IpAddr),
    LimitReached(Limit),
    NotStored,
}

impl Reason {
    pub fn rcode(&self) -> Rcode {
        match self {
            Self::Malformed(_) => Rcode::FORMERR,
            Self::WrongZone(_) => Rcode::NOTAUTH,
            Self::OutsideZone(_) => Rcode::NOTZONE,
            Self::HeldByKey { .. } | Self::HeldOnLink { .. } => Rcode::YXDOMAIN,
            Self::LimitReached(Limit::ServicesPerHost | Limit::BytesPerHost) => Rcode::REFUSED,
            Self::Moved(_) | Self::LimitReached(_) | Self::NotStored => Rcode::SERVFAIL,
            _ => Rcode::REFUSED,
        }
    }

    /// The name in dispute, if it is about one.
    pub fn disputed_name(&self) -> Option<&Name> {
        match self {
            Self::HeldByKey { name, .. } | Self::HeldOnLink { name, .. } | Self::Barred(name) => Some(name),
            _ => None,
        }
    }

    pub fn holder(&self) -> Option<String> {
        match self {
            Self::HeldByKey { host, key_tag, source, .. } => {
                Some(format!("host {} with key {key_tag}, registered from {source}", host.without_local()))
            }
            Self::HeldOnLink { link, rival, .. } if rival.has_key => {
                Some(format!("a device with another key, published by {} on {link}", rival.address))
            }
            Self::HeldOnLink { link, rival, .. } => Some(format!("the mDNS device at {} on {link}", rival.address)),
            _ => None,
        }
    }

    /// Until when the holder has the name, unless it renews it. `time` is that of the refusal.
    pub fn held_until(&self, time: Time) -> Option<Time> {
        match self {
            Self::HeldByKey { until, .. } => Some(*until),
            Self::HeldOnLink { rival, .. } => Some(time + Duration::from_secs(rival.ttl.into())),
            _ => None,
        }
    }

    pub fn remedy(&self) -> String {
        match self {
            Self::NotServed => {
                "If the device is yours, add its interface to `interfaces` or its prefix to `allow`, and reload."
            }
            Self::RegistrationOff => {
                "To let devices register there, set `register = true` in that link's table, and reload."
            }
            Self::OtherLink => "Have the device register by TCP, or at the hub's address on its own link.",
            Self::WrongZone(_) => "Have the device register in default.service.arpa or in the hub's SRP zone.",
            Self::Malformed(_) | Self::OutsideZone(_) | Self::NotSrp(_) | Self::BadSignature => {
                "The fault is in the device's software: look for an update, or tell its maker."
            }
            Self::Barred(_) => {
                "Give the device another name, or take it out of `srp.barred-names` if it is there, and reload."
            }
            Self::WrongTime(_) => "Set the clock of the device, or of this machine, whichever is wrong.",
            Self::Replayed => "Nothing, unless the device's clock was set back: then it gets through within an hour.",
            // The host takes all its services along, so the device does not run into them one by one.
            Self::HeldByKey { host, .. } => {
                let host = shell_word(host.without_local());
                return format!("If the holder was reset or is gone, free its names with: dnssd-hub forget {host}");
            }
            Self::HeldOnLink { .. } => "Rename one of the two devices, or free the name at its other holder.",
            Self::Moved(_) => "Nothing: the device will try again if it needs to.",
            Self::LimitReached(limit) => {
                return format!("Raise `limits.{}` and reload, unless the device is misbehaving.", limit.key());
            }
            Self::NotStored => {
                "Free some space in the state folder, or make it writable. Devices try again by themselves."
            }
        }
        .to_owned()
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotServed => f.write_str("the source is not on a served link"),
            Self::OtherLink => f.write_str("it arrived on another link, which has fewer rights than its source's"),
            Self::RegistrationOff => f.write_str("registration is switched off on that link"),
            Self::Malformed(why) => write!(f, "the update is malformed: {why}"),
            Self::WrongZone(zone) => write!(f, "{zone} is not a zone that takes registrations here"),
            Self::OutsideZone(name) => write!(f, "{name} is outside the zone being updated"),
            Self::NotSrp(why) => write!(f, "the update is not valid SRP: {why}"),
            Self::Barred(name) => write!(f, "the name {} is reserved", name.without_local()),
            Self::BadSignature => f.write_str("the signature does not match the host's key"),
            Self::WrongTime(ahead) => {
                let gap = humantime::format_duration(Duration::from_secs(ahead.unsigned_abs() / 60 * 60));
                write!(
                    f,
                    "the signature's time is about {gap} {} this machine's",
                    if *ahead > 0 { "ahead of" } else { "behind" }
                )
            }
            Self::Replayed => f.write_str("the update is older than the host's last one"),
            Self::HeldByKey { name, .. } => write!(f, "the name {} belongs to another key", name.without_local()),
            Self::HeldOnLink { name, link, .. } => write!(f, "the name {} is in use on {link}", name.without_local()),
            Self::Moved(proxy) => write!(f, "the device has since registered with {proxy}"),
            Self::LimitReached(limit) => write!(f, "the limit `{}` is reached", limit.key()),
            Self::NotStored => f.write_str("the registration could not be written to disk"),
        }
    }
}
