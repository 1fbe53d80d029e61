//! Targets for what partners and secondaries send.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ring::hmac;

use super::rig::{self, Rig, requester};
use super::samples::{self, neighbour};
use super::script::{script, steps, then_wait, wait_after};
use crate::config::{Config, Secret};
use crate::hub::Saved;
use crate::partners::Channel;
use crate::partners::message::{self, Decoder, Referral, to_json};
use crate::push::ConnectionId;
use crate::wire::{Header, Message, Name, Transport, Type, dso};
use crate::zones::PortableView;

const SECRET: &[u8] = b"for partners and secondaries alike";
const BINDING: [u8; 32] = [7; 32];

/// What a step of [`partner`] is, in bits 0 and 1 of its control byte. Bit 2 makes it a response.
const RAW: u8 = 0;
const SYNC: u8 = 1;
const QUERY: u8 = 2;
const UPDATE: u8 = 3;

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    let mut config = Config::clone(&rig::CONFIG);
    config.partners.secret = Some(Secret(SECRET.into()));
    config.transfer.secondaries = vec![(neighbour(0, 9), 53).into()];
    (config.transfer.key_name, config.transfer.key) = (Some(Name::known("hub")), Some(Secret(SECRET.into())));
    Arc::new(config)
});

/// A connection on which the secret has been proved.
fn join(rig: &mut Rig) -> (ConnectionId, Decoder) {
    let (id, mut decoder) = (rig.connect(0, Transport::Tls), Decoder::default());
    let channel = Channel { peer: (neighbour(0, 9), 4000).into(), local: neighbour(0, 1), binding: BINDING };
    rig.hub.open_partner(id, channel, false, rig.now);
    let proof = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET), &[b"dial", &BINDING[..]].concat());
    let proof = decoder.read(&dso::request(1, message::PROOF, proof.as_ref()), &CONFIG.srp);
    assert!(rig.hub.handle_partner(id, proof, rig.now), "the proof is not taken");
    rig.settle();
    (id, decoder)
}

/// Each step is a message from a partner, or a device's update. Whatever the hub takes in, it can store.
pub fn partner(input: &[u8]) {
    let mut rig = Rig::with_config(CONFIG.clone(), Saved::default()).suited_to(input);
    let (mut id, mut decoder) = join(&mut rig);
    for (control, body) in steps(input).take(8) {
        let framed = |kind| message::encode(u16::from(control >> 3 & 3) + 1, control & 4 != 0, kind, body);
        let messages = match control & 3 {
            RAW => vec![body.to_vec()],
            SYNC => framed(message::SYNC),
            QUERY => framed(message::QUERY),
            _ => {
                rig.ask(&samples::CHANGES[body.len() % samples::CHANGES.len()], requester(0));
                Vec::new()
            }
        };
        for message in messages {
            if !rig.hub.handle_partner(id, decoder.read(&message, &CONFIG.srp), rig.now) {
                rig.hub.close_connection(id, rig.now);
                (id, decoder) = join(&mut rig);
            }
        }
        rig.wait(wait_after(control));
    }
    rig.report();
    super::files::check_stored(&rig);
}

/// What one rig says to a partner that wants everything, under another name and on other subnets.
pub fn conversations() -> Vec<Vec<u8>> {
    let mut rig = Rig::with_config(CONFIG.clone(), Saved::default());
    let (id, mut decoder) = join(&mut rig);
    let said = |rig: &mut Rig| -> Vec<Vec<u8>> {
        let requests = rig.replies.drain(..).filter(|it| Header::parse(it).is_some_and(|it| !it.is_response()));
        let value = |it: Vec<u8>| {
            Some(dso::split_tlvs(&it).ok()?.first().filter(|it| it.kind == message::SYNC)?.value().to_vec())
        };
        let renamed = |json| String::from_utf8(json).unwrap().replace("\"hub", "\"two").replace("\"twos", "\"hubs");
        let moved = |json: String| {
            json.replace("10.0.0.1/", "10.0.0.9/").replace("10.0.1.", "10.0.2.").replace("fd00:1:", "fd00:2:")
        };
        let other = |json: String| json.replace("\"hello\":", "\"hello\":7,\"was\":").into_bytes();
        requests.filter_map(value).map(renamed).map(moved).map(other).collect()
    };
    let hello = said(&mut rig).remove(0);
    let mut tell = |rig: &mut Rig, message: Vec<u8>| {
        assert!(rig.hub.handle_partner(id, decoder.read(&message, &CONFIG.srp), rig.now));
        rig.settle();
    };
    tell(&mut rig, dso::request(2, message::SYNC, &hello));
    let mut conversations = Vec::new();
    let mut syncs = Vec::new();
    for (request, update) in (1..).zip(samples::CHANGES.iter()) {
        tell(&mut rig, dso::response(request, crate::wire::Rcode::NOERROR, &[(message::SYNC, b"{}")]));
        rig.ask(update, requester(0));
        rig.wait(Duration::from_secs(2));
        syncs.extend(said(&mut rig));
        let news = syncs.iter().rev().take(2).rev().map(|sync| (SYNC | then_wait(1), &sync[..]));
        let steps: Vec<_> = [(UPDATE | then_wait(3), &b""[..]), (SYNC, &hello)].into_iter().chain(news).collect();
        conversations.push(script(&steps));
    }
    let message = samples::question("_ipp._tcp.hub-lan0.home.arpa", Type::PTR);
    let referral =
        Referral { source: neighbour(2, 9), view: PortableView::Link("two/lan1".into()), is_by_udp: true, message };
    conversations.push(script(&[
        (SYNC, &hello),
        (QUERY | then_wait(4), &to_json(&referral)),
        (SYNC, b"{\"digest\":1}"),
    ]));
    conversations
}

/// A message from a secondary, by UDP or TCP.
pub fn transfer(input: &[u8]) {
    let Some((&choice, message)) = input.split_first() else { return };
    let mut rig = Rig::with_config(CONFIG.clone(), Saved { hosts: rig::REGISTERED.clone(), ..Saved::default() });
    match choice & 1 {
        0 => rig.ask(message, requester(0)),
        _ => {
            let id = rig.connect(0, Transport::Tcp);
            rig.write(id, message);
        }
    }
    let is_signed = |message: &Message| message.additionals.last().is_some_and(|record| record.rtype == Type::TSIG);
    let is_transfer =
        |reply: &Message| reply.answers.len() > 1 && matches!(reply.questions[0].rtype, Type::AXFR | Type::IXFR);
    for reply in rig.replies.iter().filter_map(|reply| Message::parse(reply).ok()).filter(is_transfer) {
        assert!(
            is_signed(&reply) && Message::parse(message).is_ok_and(|it| is_signed(&it)),
            "a transfer without the key"
        );
    }
}

pub fn requests() -> Vec<Vec<u8>> {
    let key = crate::transfer::Key::new(&Name::known("hub"), &Secret(SECRET.into())).unwrap();
    let mut requests = Vec::new();
    for rtype in [Type::SOA, Type::AXFR, Type::IXFR] {
        let mut message = samples::question("openthread.thread.home.arpa", rtype);
        if rtype == Type::IXFR {
            message[9] = 1;
            message.extend([0xc0, 12, 0, 6, 0, 1, 0, 0, 0, 0, 0, 22].into_iter().chain([0; 22]));
        }
        let mut signed = message.clone();
        key.signer().sign(&mut signed, rig::WALL as u64).unwrap();
        requests
            .extend([0, 1].into_iter().flat_map(|choice| [&message, &signed].map(|it| [&[choice], &it[..]].concat())));
    }
    requests
}
