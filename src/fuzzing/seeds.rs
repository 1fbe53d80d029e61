//! Sound inputs for the fuzzer to start from: recordings, and messages that suit the rig.

use std::fs;
use std::time::Duration;

use super::rig::{Rig, requester};
use super::samples::{CHANGES, QUESTIONS, announcement, question, questions, subscriptions};
use super::script::{script, step, then_wait};
use crate::wire::{Header, Opcode, Transport, Type, dso};

pub fn recordings() -> Vec<Vec<u8>> {
    let entries = |folder| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let makers = entries(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/recordings").into());
    let mut files: Vec<_> = makers.filter(|path| path.is_dir()).flat_map(entries).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "bin"));
    files.sort();
    files.iter().map(|path| fs::read(path).unwrap()).collect()
}

fn recorded(opcode: Opcode) -> impl Iterator<Item = Vec<u8>> {
    let has_opcode = move |message: &Vec<u8>| Header::parse(message).is_some_and(|head| head.flags.opcode() == opcode);
    recordings().into_iter().filter(has_opcode)
}

pub fn queries() -> Vec<Vec<u8>> {
    let messages = questions().into_iter().chain(recorded(Opcode::QUERY));
    messages.zip((0..8).cycle()).map(|(message, requester)| script(&[(requester, &message)])).collect()
}

pub fn updates() -> Vec<Vec<u8>> {
    let updates: Vec<_> = CHANGES.iter().cloned().chain(recorded(Opcode::UPDATE)).collect();
    updates.windows(2).map(|pair| script(&[(then_wait(3), &pair[0]), (0, &pair[1])])).collect()
}

pub fn sessions() -> Vec<Vec<u8>> {
    let keepalive = dso::request(9, dso::KEEPALIVE, &dso::keepalive(15_000, 15_000));
    let doubted = [&question(QUESTIONS[4].0, Type::A)[Header::LENGTH..], &[10, 0, 0, 7]].concat();
    let (reconfirm, unsubscribe) =
        (dso::request(0, dso::RECONFIRM, &doubted), dso::request(0, dso::UNSUBSCRIBE, &[0, 1]));
    let session = |message: Vec<u8>| {
        let heard = (16 | then_wait(2), announcement(120));
        script(&[(0, &keepalive), (0, &message), (heard.0, &heard.1), (then_wait(4), &reconfirm), (0, &unsubscribe)])
    };
    subscriptions().chain(recorded(Opcode::DSO)).chain(questions().into_iter().take(2)).map(session).collect()
}

pub fn mdns() -> Vec<Vec<u8>> {
    let (hello, goodbye) = (announcement(120), announcement(0));
    let mut seeds = vec![script(&[(then_wait(5), &hello), (step::RELINK | 1, &[]), (then_wait(3), &goodbye)])];
    let after_probing = |control, body: &[u8]| script(&[(then_wait(4), &hello), (control | then_wait(3), body)]);
    for name in ["_ipp._tcp.local", "lamp.local", "lamp._ipp._tcp.local", "hub-dnssd.local", "lb._dns-sd._udp.local"] {
        let ways = [step::MULTICAST, step::UNICAST, step::LEGACY];
        seeds.extend(ways.map(|way| after_probing(way, &question(name, Type::ANY))));
    }
    seeds.extend(questions().iter().take(10).map(|query| after_probing(step::QUERY, query)));
    seeds.extend((0..CHANGES.len()).map(|which| after_probing(step::REGISTER, &vec![0; which])));
    for (wait, from_end) in (1..=4).flat_map(|wait| [0, 3, 7, 40, 90].map(|from_end| (wait, from_end))) {
        let reflect = (step::REFLECT | then_wait(3), &[0, 0, from_end, 4][..]);
        seeds.push(script(&[(step::REGISTER | then_wait(wait), &[]), reflect]));
    }
    let is_response = |message: &Vec<u8>| message[2] & 0x80 != 0;
    seeds.extend(recorded(Opcode::QUERY).filter(is_response).map(|packet| after_probing(step::MULTICAST, &packet)));
    seeds
}

/// What a hub sends to a client that browses it, by queries and by Push.
pub fn replies() -> Vec<Vec<u8>> {
    let mut rig = Rig::with_hosts();
    rig.hear_neighbour(&announcement(120));
    questions().iter().step_by(2).take(8).for_each(|query| rig.ask(query, requester(0)));
    rig.wait(Duration::from_secs(3));
    let answers = std::mem::take(&mut rig.replies);
    let id = rig.connect(0, Transport::Tls);
    subscriptions().for_each(|subscription| rig.write(id, &subscription));
    rig.hear_neighbour(&announcement(0));
    rig.wait(Duration::from_secs(3));
    let in_turn = |messages: Vec<Vec<u8>>| script(&messages.iter().map(|each| (0, &each[..])).collect::<Vec<_>>());
    [answers, rig.replies, recorded(Opcode::DSO).collect()].map(in_turn).into()
}

/// Queries with their replies, for which a hub stands in as the upstream.
pub fn exchanges() -> Vec<Vec<u8>> {
    let mut rig = Rig::with_hosts();
    let exchange = |query: Vec<u8>| {
        rig.ask(&query, requester(0));
        rig.wait(Duration::from_secs(3));
        Some(script(&[(0, &query), (1, &rig.replies.pop()?)]))
    };
    questions().into_iter().filter_map(exchange).collect()
}

pub fn texts() -> Vec<Vec<u8>> {
    let texts =
        ["Café\\.\\007._ipp._tcp", "\x03a.b\x02\x1b[\0", "1h 30m", "wlan*", "[::1]:80", "tls://192.0.2.1#a.example"];
    texts.map(Vec::from).into()
}

pub fn configs() -> Vec<Vec<u8>> {
    let defaults = serde_json::to_value(crate::config::Config::default()).unwrap();
    let table = |(name, table): (&String, &serde_json::Value)| {
        let set = table.as_object()?.iter().filter(|(_, value)| !value.is_null() && !value.is_object());
        Some(set.fold(format!("[{name}]\n"), |text, (key, value)| text + &format!("{key} = {value}\n")))
    };
    let others = [
        "hostname = 'hub'\ninterfaces = ['eth*']\nallow = ['10.0.0.0/8']\nsearch-domain = 'lan'\n",
        "[links.lan0]\nvisible-to = ['lo']\nallow-types = ['_ipp._tcp']\nregister = false\n",
        "[resolver]\nupstreams = ['tls://192.0.2.1#a.example']\ndomains = { 'b.example' = ['192.0.2.2:53'] }\n",
    ];
    defaults.as_object().unwrap().iter().filter_map(table).map(Vec::from).chain(others.map(Vec::from)).collect()
}

pub fn resolv_confs() -> Vec<Vec<u8>> {
    vec![b"# a\nnameserver 192.0.2.1\nnameserver fe80::1%1 ; b\ndomain c\nsearch lan d.example.\n".into()]
}
