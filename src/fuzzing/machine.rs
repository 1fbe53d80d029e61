//! Targets that take a whole hub through several steps.

use std::sync::LazyLock;
use std::time::Duration;

use super::rig::{self, Rig, requester};
use super::samples::{self, neighbour};
use super::script::{Effort, step, steps, wait_after};
use crate::hub::Saved;
use crate::mdns::{self, Arrival};
use crate::wire::{Header, Message, Rcode, Transport, Type, sig0};

/// The message with one of our keys in its KEY records, and that key's signature in place of its own.
fn signed_anew(message: &[u8], key: usize) -> Option<Vec<u8>> {
    let (parsed, pair) = (Message::parse(message).ok()?, &samples::KEYS[key]);
    let signature = sig0::Signature::read(message, parsed.last_record_at).ok()??;
    let mut header = parsed.header;
    header.counts[3] = header.counts[3].checked_sub(1)?;
    let mut unsigned = [&header.to_bytes(), &message[Header::LENGTH..parsed.last_record_at]].concat();
    let ours = sig0::key_data(pair);
    for old in parsed.authorities.iter().filter(|record| record.rtype == Type::KEY && record.data.len() == ours.len()) {
        if let Some(at) = unsigned.windows(ours.len()).position(|window| *window == *old.data) {
            unsigned[at..at + ours.len()].copy_from_slice(&ours);
        }
    }
    sig0::sign(&mut unsigned, &signature.signer, pair, signature.validity).ok()?;
    Some(unsigned)
}

/// Each step is an update, sent as it is or signed anew. In the end every lease must have run out.
pub fn update(input: &[u8]) {
    let mut rig = Rig::new(Saved::default()).suited_to(input);
    for (control, message) in steps(input).take(6) {
        let signed = (control & 16 == 0 && rig.effort == Effort::Thorough)
            .then(|| signed_anew(message, usize::from(control >> 3 & 1)))
            .flatten();
        rig.ask(signed.as_deref().unwrap_or(message), requester(control));
        rig.wait(wait_after(control));
    }
    rig.wait(Duration::from_secs(15));
    rig.report();
    super::files::check_stored(&rig);
    // A quick input's update may still be probing.
    if rig.effort == Effort::Quick {
        return;
    }
    rig.wait(rig::CONFIG.srp.max_key_lease.0);
    assert!(rig.stored.is_empty() && rig.snapshot().levels(&[]).hosts == 0, "a host outlives its key lease");
}

/// Each step is a message on a connection, or an mDNS packet that may change what it subscribes to.
pub fn session(input: &[u8]) {
    let mut rig = Rig::with_hosts().suited_to(input);
    let mut id = rig.connect(0, Transport::Tls);
    for (control, message) in steps(input) {
        if rig.has_ended_connection {
            id = rig.connect(usize::from(control & 1), if control & 2 == 0 { Transport::Tls } else { Transport::Tcp });
        }
        match control & 16 {
            0 => rig.write(id, message),
            _ => rig.hear_neighbour(message),
        }
        rig.wait(wait_after(control));
    }
    rig.report();
    rig.hub.close_connection(id, rig.now);
    rig.settle();
    let levels = rig.snapshot().levels(&[]);
    assert_eq!((levels.connections, levels.push_sessions, levels.subscriptions), (0, 0, 0));
}

/// A hub with registrations and subscriptions, fed packets and time.
pub fn mdns(input: &[u8]) {
    let mut rig = Rig::with_hosts().suited_to(input);
    let id = rig.connect(1, Transport::Tls);
    static SUBSCRIPTIONS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| samples::subscriptions().collect());
    let is_chosen = |at: usize| Effort::of(input) == Effort::Thorough || at == input.len() % SUBSCRIPTIONS.len();
    for (_, subscription) in SUBSCRIPTIONS.iter().enumerate().filter(|(at, _)| is_chosen(*at)) {
        rig.write(id, subscription);
        assert!(!rig.replies.is_empty(), "a subscription is not answered");
        assert!(rig.replies.drain(..).all(|reply| Header::parse(&reply).unwrap().flags.rcode() == Rcode::NOERROR));
    }
    for (control, body) in steps(input) {
        let link = usize::from(control & 1);
        let sender = neighbour(link, 7 + (control >> 4 & 1));
        let from = |port, multicast| Arrival { source: (sender, port).into(), multicast };
        match control & 14 {
            step::UNICAST => rig.hear(link, body, from(mdns::PORT, false)),
            step::LEGACY => rig.hear(link, body, from(4000, true)),
            step::REFLECT => rig.hear(link, &reflected(&rig.multicast, body), from(mdns::PORT, true)),
            step::QUERY => rig.ask(body, requester(control & 1)),
            step::REGISTER => rig.ask(&samples::CHANGES[body.len() % samples::CHANGES.len()], requester(control & 1)),
            step::RELINK => rig.hub.set_interfaces(rig::interfaces().split_off(link), rig.now),
            _ => rig.hear(link, body, from(mdns::PORT, true)),
        }
        rig.wait(wait_after(control));
    }
    rig.report();
    assert!(rig.snapshot().levels(&[]).cached_records <= rig::LINKS.len() * rig::CONFIG.limits.cached_records);
}

/// `recipe` says how far back the packet is, then for each change its distance from the end and the bits to flip.
fn reflected(sent: &[Vec<u8>], recipe: &[u8]) -> Vec<u8> {
    let (back, changes) = recipe.split_first().unwrap_or((&0, &[]));
    let mut packet = sent.iter().rev().nth(usize::from(*back)).cloned().unwrap_or_default();
    for [high, low, bits] in changes.as_chunks().0 {
        if let Some(byte) = packet.iter_mut().nth_back(u16::from_be_bytes([*high, *low]).into()) {
            *byte ^= bits;
        }
    }
    packet
}
