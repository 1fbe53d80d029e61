//! DNS Stateful Operations: a session's rules and timers (RFC 8490).

use super::world::*;
use crate::hub::Hub;
use crate::wire::edns::{self, Opt};
use crate::wire::{Dialect, Flags, Header, Question, Rcode, Transport, Type, Writer, dso};

fn keepalive(id: u16) -> Vec<u8> {
    dso::request(id, dso::KEEPALIVE, &dso::keepalive(100, 100))
}

fn subscribe(id: u16, owner: &str) -> Vec<u8> {
    dso::request(id, dso::SUBSCRIBE, &question_bytes(owner, Type::PTR))
}

fn tlvs(message: &[u8]) -> Vec<(u16, Vec<u8>)> {
    dso::split_tlvs(message).unwrap().iter().map(|tlv| (tlv.kind, tlv.value().to_vec())).collect()
}

fn session(world: &mut World) -> Stream {
    let stream = world.connect(LAN, Transport::Tls);
    world.write(stream, &keepalive(9));
    world.read(stream);
    stream
}

/// Whole seconds until the hub ends a connection, and whether it does so by a reset.
fn lifetime(world: &mut World, stream: Stream) -> (u64, bool) {
    for elapsed in 0..10_000 {
        if let Some(is_reset) = world.ending(stream) {
            return (elapsed, is_reset);
        }
        world.run_for(seconds(1));
    }
    panic!("the connection never ends");
}

#[test]
fn a_keepalive_gets_our_timers_whatever_was_asked() {
    let mut world = World::home("");
    for transport in [Transport::Tcp, Transport::Tls] {
        let stream = world.connect(LAN, transport);
        let mut request = keepalive(77);
        request[3] |= 0x70;
        edns::push_option(&mut request, 0xf901, b"unknown, and skipped");
        world.write(stream, &request);
        assert_eq!(
            world.read(stream).bytes,
            dso::response(77, Rcode::NOERROR, &[(dso::KEEPALIVE, &dso::keepalive(15_000, 3_600_000))])
        );
    }
    assert_eq!(world.exchange(LAN, &keepalive(1)).rcode(), Rcode::NOTIMP, "not over UDP");
}

#[test]
fn a_faulty_request_gets_an_error_with_a_retry_delay_and_the_session_goes_on() {
    let mut with_a_count = keepalive(1);
    with_a_count[5] = 1;
    let mut cut_short = keepalive(1);
    cut_short.pop();
    let cases = [
        (with_a_count, Rcode::FORMERR, 5),
        (cut_short, Rcode::FORMERR, 5),
        (keepalive(1)[..12].to_vec(), Rcode::FORMERR, 5),
        (dso::request(1, dso::KEEPALIVE, &[0; 7]), Rcode::FORMERR, 5),
        (dso::request(1, dso::SUBSCRIBE, &[0, 0, 1]), Rcode::FORMERR, 5),
        (dso::request(1, 0xf901, b"?"), Rcode::DSOTYPENI, 60),
        (subscribe(1, "example.org"), Rcode::NOTAUTH, 5),
        (subscribe(1, "_x._tcp.nowhere.home.arpa"), Rcode::NOTAUTH, 5),
    ];
    let mut world = World::home("");
    let stream = session(&mut world);
    for (request, rcode, minutes) in cases {
        world.write(stream, &request);
        let reply = world.read(stream).bytes;
        assert_eq!(reply, dso::response(1, rcode, &[(dso::RETRY_DELAY, &(minutes * 60_000_u32).to_be_bytes())]));
    }
    assert_eq!(world.ending(stream), None);
}

#[test]
fn a_breach_of_the_protocol_resets_the_connection() {
    let mut tcp_keepalive = Writer::new(5, Flags::NONE, 512, Dialect::Unicast);
    tcp_keepalive.question(&Question::new(name(ALIAS), Type::SOA)).unwrap();
    Opt::default().write(&mut tcp_keepalive, Rcode::NOERROR, &[0, 11, 0, 0]);
    let reconfirm = |rtype| [question_bytes(&on(LAN, "nas"), rtype), vec![10, 2, 0, 20]].concat();
    let cases = [
        keepalive(0),
        subscribe(0, &srp("_y._tcp")),
        subscribe(1, &srp("_y._tcp")),
        subscribe(2, &srp("_X._TCP")),
        dso::request(0, 0xf901, b"?"),
        dso::request(0, dso::RETRY_DELAY, &[0; 4]),
        dso::request(5, dso::RETRY_DELAY, &[0; 4]),
        dso::request(0, dso::PUSH, &[]),
        dso::request(5, dso::UNSUBSCRIBE, &[0, 1]),
        dso::request(5, dso::RECONFIRM, &reconfirm(Type::A)),
        dso::request(0, dso::RECONFIRM, &reconfirm(Type::ANY)),
        dso::response(0, Rcode::NOERROR, &[]),
        dso::response(5, Rcode::NOERROR, &[(dso::SUBSCRIBE, &[])]),
        tcp_keepalive.finish(),
    ];
    let mut world = World::home("");
    for (number, message) in cases.iter().enumerate() {
        let stream = Subscriber::new(&mut world, LAN, &srp("_x._tcp"), Type::PTR).stream;
        world.write(stream, message);
        assert_eq!((world.ending(stream), world.drain(stream).len()), (Some(true), 0), "case {number}");
    }
    assert_eq!(world.snapshot(0).levels(&[]).subscriptions, 0);
}

#[test]
fn an_error_establishes_no_session_and_no_unidirectional_message_may_come_before_one() {
    let mut world = World::home("");
    let stream = world.connect(LAN, Transport::Tcp);
    world.write(stream, &subscribe(1, &srp("_x._tcp")));
    assert_eq!(world.read(stream).rcode(), Rcode::REFUSED, "Push needs TLS");
    world.write(stream, &dso::request(0, dso::UNSUBSCRIBE, &[0, 1]));
    assert_eq!(world.ending(stream), Some(true));
}

#[test]
fn a_padded_request_gets_a_padded_response() {
    let mut world = World::home("");
    let stream = world.connect(LAN, Transport::Tls);
    let mut request = subscribe(1, &srp("_x._tcp"));
    edns::push_option(&mut request, dso::PADDING, b"any bytes");
    world.write(stream, &request);
    let reply = world.read(stream);
    assert_eq!((reply.rcode(), reply.bytes.len(), tlvs(&reply.bytes)[0].0), (Rcode::NOERROR, 468, dso::PADDING));
}

#[test]
fn an_idle_connection_is_closed_and_an_idle_session_reset_though_it_sends_keepalives() {
    let mut world = World::home("");
    let plain = world.connect(LAN, Transport::Tcp);
    world.run_for(seconds(10));
    world.write(plain, &query(ALIAS, Type::SOA));
    assert_eq!(lifetime(&mut world, plain), (15, false));

    let idle = session(&mut world);
    world.run_for(seconds(20));
    world.write(idle, &keepalive(10));
    assert_eq!(lifetime(&mut world, idle), (10, true));
}

#[test]
fn a_connection_is_not_idle_while_its_update_waits() {
    let mut world = World::home("");
    world.nodes[0].write_time = seconds(40);
    let stream = world.connect(LAN, Transport::Tcp);
    world.write(stream, &SrpDevice::lamp().message());
    world.run_for(seconds(39));
    assert_eq!(world.read(stream).rcode(), Rcode::NOERROR);
    assert_eq!(lifetime(&mut world, stream), (15, false));
}

#[test]
fn a_subscription_holds_a_session_for_two_keepalive_intervals() {
    let mut world = World::home("");
    let stream = session(&mut world);
    world.write(stream, &subscribe(1, &srp("_x._tcp")));
    assert_eq!(lifetime(&mut world, stream), (7200, true));

    let stream = session(&mut world);
    world.write(stream, &subscribe(1, &srp("_x._tcp")));
    world.run_for(seconds(1000));
    world.write(stream, &dso::request(0, dso::UNSUBSCRIBE, &[0, 1]));
    assert_eq!(lifetime(&mut world, stream), (30, true));
}

#[test]
fn a_subscriber_that_never_asks_for_our_timers_is_told_them_and_kept() {
    let mut world = World::home("");
    let stream = Subscriber::new(&mut world, LAN, &srp("_x._tcp"), Type::PTR).stream;
    world.run_for(seconds(3600));
    assert_eq!(world.drain(stream), [dso::request(0, dso::KEEPALIVE, &dso::keepalive(15_000, 3_600_000))]);
    assert_eq!(world.ending(stream), None);
}

#[test]
fn a_stopping_hub_sends_its_clients_away_at_different_times_and_then_says_nothing() {
    let mut world = World::home("");
    let streams = [(); 5].map(|()| session(&mut world));
    world.edit(0, Hub::shut_down);
    world.write(streams[0], &keepalive(10));
    let mut delays = std::collections::BTreeSet::new();
    for stream in streams {
        let [farewell] = world.drain(stream).try_into().unwrap();
        let header = Header::parse(&farewell).unwrap();
        assert_eq!(
            (header.id, header.is_response(), header.flags.rcode(), tlvs(&farewell)[0].0),
            (0, false, Rcode::NOERROR, dso::RETRY_DELAY)
        );
        delays.insert(tlvs(&farewell));
    }
    assert!(delays.len() > 1);
    assert_eq!(lifetime(&mut world, streams[0]), (5, true));
}

#[test]
fn a_client_that_is_no_longer_allowed_is_sent_away() {
    let mut world = World::home("allow = ['fd99::/64']");
    let remote = Subscriber::new(
        &mut world,
        Place { source: "fd99::9".parse().unwrap(), ..LAN.into() },
        &srp("_x._tcp"),
        Type::PTR,
    );
    let near = session(&mut world);
    world.reload(0, "");
    assert_eq!(world.read(remote.stream).rcode(), Rcode::REFUSED);
    assert!(world.drain(near).is_empty());
}
