//! What an upstream says reaches the requester.

use proptest::prelude::*;

use super::super::answer::Answer;
use super::super::request::{AUTHENTIC_DATA, Lookup};
use super::*;

#[tokio::test]
async fn a_cname_chain_arrives_whole_however_it_ends() {
    let chain = [alias("www.example", "edge.example"), alias("edge.example", "host.example")];
    let dangling = alias("old.example", "gone.example");
    let host = address("host.example", 1);
    let cases = [
        (ask("www.example", Type::A), Rcode::NOERROR, [&chain[..], std::slice::from_ref(&host)].concat(), vec![]),
        (ask("www.example", Type::AAAA), Rcode::NOERROR, chain.to_vec(), vec![soa()]),
        (ask("old.example", Type::A), Rcode::NXDOMAIN, vec![dangling.clone()], vec![soa()]),
        (ask("host.example", Type::AAAA), Rcode::NOERROR, vec![], vec![soa()]),
        (ask("gone.example", Type::A), Rcode::NXDOMAIN, vec![], vec![soa()]),
    ];
    let upstream = Mock::with([&chain[..], &[dangling, host]].concat()).await;
    let resolver = resolver(&[&upstream]);
    for (query, rcode, answers, authorities) in &cases {
        for query in query.clone().both_ways() {
            let reply = query.of(&resolver).await;
            assert_eq!(
                reply.header.flags,
                Flags::RESPONSE | Flags::RECURSION_DESIRED | Flags::RECURSION_AVAILABLE | *rcode
            );
            assert_eq!((&reply.answers, &reply.authorities), (answers, authorities));
        }
    }
    assert_eq!(upstream.queries().len(), 2 * cases.len(), "no target is asked for by itself");
}

#[tokio::test]
async fn odd_names_and_unknown_types_pass() {
    let records = vec![
        Record::new("Caf\\195\\169 v1\\.2.*.example".parse().unwrap(), Type(65280), 300, [0xc0, 12, 0, 1]),
        Record::new(Name::root(), Type(65281), 300, []),
        Record::new(Name::known("broken.example"), Type(65), 300, [0xff]),
        Record::from_target(Name::known("1.0.0.127.in-addr.arpa"), Type::PTR, 300, &Name::known("router.lan")),
    ];
    let resolver = resolver(&[&Mock::with(records.clone()).await]);
    for record in records {
        for query in ask(&record.name.to_string(), record.rtype).both_ways() {
            assert_eq!(query.of(&resolver).await.answers, std::slice::from_ref(&record));
        }
    }
}

#[tokio::test]
async fn the_denial_of_an_soa_keeps_the_zones_soa_and_is_kept() {
    let resolver = resolver(&[&Mock::with(vec![address("www.example", 1)]).await]);
    let (query, before) = (ask("www.example", Type::SOA), Instant::now());
    assert_eq!(query.of(&resolver).await.authorities, [soa()]);
    assert_eq!(query.at_once(&resolver, before).unwrap().authorities, [soa()]);
}

#[tokio::test]
async fn equal_queries_in_flight_share_one_whatever_their_flags_and_transport() {
    let plain = ask("a.example", Type::A);
    let flagged = |flag| Ask { flags: plain.flags | flag, ..plain.clone() };
    let kinds = [
        vec![plain.clone(), flagged(AUTHENTIC_DATA), Ask { opt: None, ..ask("A.Example", Type::A) }],
        vec![plain.clone().with_dnssec(), flagged(AUTHENTIC_DATA).with_dnssec()],
        vec![flagged(Flags::CHECKING_DISABLED)],
        vec![plain.clone().with_option(65001, b"x")],
    ];
    for kind in kinds {
        // With a TTL of zero, the cache has no part in it.
        let upstream = Mock::with(vec![address("a.example", 1).with_ttl(0)]).await;
        let transports = [Transport::Udp, Transport::Tcp, Transport::Tls];
        let queries = kind.iter().flat_map(|query| transports.map(|transport| Ask { transport, ..query.clone() }));
        let replies = all_at_once(&resolver(&[&upstream]), queries.cycle().take(100)).await;
        assert!(replies.iter().all(|reply| reply.answers.len() == 1));
        assert_eq!(upstream.queries().len(), 1);
    }
}

#[tokio::test]
async fn dnssec_bits_go_up_and_the_verdict_comes_back_to_those_who_ask() {
    let upstream = Mock::raw(|message, transport| {
        let mut reply = recurse(&[address("a.example", 1)], message, transport);
        reply[3] |= AUTHENTIC_DATA.0 as u8;
        vec![reply]
    })
    .await;
    let resolver = resolver(&[&upstream]);
    let plain = ask("a.example", Type::A);
    let flagged = |flag| Ask { flags: plain.flags | flag, ..plain.clone() };
    let cases = [
        (plain.clone().with_dnssec(), true),
        (flagged(AUTHENTIC_DATA), true),
        (flagged(Flags::CHECKING_DISABLED), false),
        (Ask { flags: Flags::NONE, ..plain.clone() }, false),
        (plain.clone(), false),
    ];
    for (query, is_authentic) in cases {
        assert_eq!(query.of(&resolver).await.header.flags.has(AUTHENTIC_DATA), is_authentic);
    }
    let sent = upstream.queries().into_iter().map(|(message, _)| parse(&message));
    let bits: Vec<_> = sent.map(|sent| (sent.header.flags.0, sent.dnssec_ok())).collect();
    assert_eq!(bits, [(0x0100, true), (0x0120, false), (0x0130, false), (0x0020, false)]);
}

#[tokio::test]
async fn what_we_do_not_understand_is_relayed_byte_for_byte_and_not_kept() {
    let echo = |message: &[u8]| [&message[..2], &[message[2] | 0x84], &message[3..]].concat();
    let upstream = Mock::raw(move |message, _| vec![echo(message)]).await;
    let resolver = resolver(&[&upstream]);
    let plain = ask("MiXed.example", Type::A);
    let mut signed = plain.bytes();
    signed[11] += 1;
    signed.extend(b"\x03key\0\0\xfa\0\xff\0\0\0\0\0\x03mac");
    let mut unknown_edns_flag = plain.bytes();
    *unknown_edns_flag.iter_mut().nth_back(2).unwrap() = 1;
    let messages = [
        signed,
        unknown_edns_flag,
        Ask { class: Class(3), ..plain.clone() }.bytes(),
        Ask { flags: Flags(0x0140), ..plain.clone() }.bytes(),
        Ask { rtype: Type::ANY, ..plain.clone() }.bytes(),
        plain.clone().with_option(65001, b"x").bytes(),
    ];
    for message in &messages {
        assert_eq!(exchange(&resolver, message, Transport::Udp).await, echo(message));
        assert_eq!(upstream.queries().last().unwrap().0[2..], message[2..]);
        assert!(resolver.answer_now(&parse(message), message, Transport::Udp, Instant::now()).is_none());
    }
    assert!(upstream.queries().iter().any(|(message, _)| parse(message).header.id != ID));
}

#[tokio::test]
async fn an_upstream_without_edns_is_asked_without() {
    let upstream = Mock::raw(|message, transport| match parse(message) {
        Query { opt: Some(_), header, .. } => vec![header.bare_reply(Rcode::FORMERR)],
        _ => vec![recurse(&[address("a.example", 1)], message, transport)],
    })
    .await;
    assert_eq!(ask("a.example", Type::A).of(&resolver(&[&upstream])).await.answers.len(), 1);
}

#[tokio::test]
async fn an_error_keeps_its_rcode_and_explanation() {
    let upstream = Mock::raw(|message, _| {
        let mut writer = parse(message).start_reply(Rcode::REFUSED.into(), 512);
        Opt::default().write(&mut writer, Rcode::REFUSED, b"\0\x0f\0\x02\0\x0f");
        vec![writer.finish()]
    })
    .await;
    for query in ask("ads.example", Type::A).both_ways() {
        let reply = query.of(&resolver(&[&upstream])).await;
        assert_eq!((reply.header.flags.rcode(), option(&reply, 15)), (Rcode::REFUSED, Some(vec![0, 15])));
    }
}

#[tokio::test]
async fn transfers_are_never_sent_on() {
    let resolver = resolver(&[&Mock::silent().await]);
    let reply = ask("example", Type::AXFR).at_once(&resolver, Instant::now()).unwrap();
    assert_eq!(reply.header.flags.rcode(), Rcode::REFUSED);
}

fn with_types(query: Ask, types: &[Type]) -> Ask {
    query.with_option(edns::MULTI_TYPE_QUERY, &types.iter().flat_map(|rtype| rtype.0.to_be_bytes()).collect::<Vec<_>>())
}

#[tokio::test]
async fn several_types_are_joined_without_repeats_as_far_as_they_fit() {
    let host = Name::known("host.example");
    let small = [
        alias("www.example", "host.example"),
        address("host.example", 1),
        Record::new(host.clone(), Type::AAAA, 9, [1; 16]),
    ];
    let large = Record::from_strings(host, 300, [[b'x'; 255]; 6]).unwrap();
    let resolver = resolver(&[&Mock::with([&small[..], &[large]].concat()).await]);

    let reply = with_types(ask("www.example", Type::A), &[Type::TXT, Type::AAAA, Type::MX]).of(&resolver).await;
    assert_eq!((&reply.answers[..], &reply.authorities[..]), (&small[..], &[soa()][..]));
    assert_eq!(option(&reply, edns::MULTI_TYPE_RESPONSE), Some(vec![0, 28, 0, 15]));
    assert!(!reply.header.flags.has(Flags::TRUNCATED));

    let reply = with_types(ask("www.example", Type::TXT), &[Type::A]).of(&resolver).await;
    assert!(reply.header.flags.has(Flags::TRUNCATED));
    assert_eq!(option(&reply, edns::MULTI_TYPE_RESPONSE), Some(vec![]));
}

#[tokio::test]
async fn a_type_that_fails_is_not_listed_but_the_list_is_always_there() {
    let upstream = Mock::raw(|message, transport| match parse(message) {
        query if query.rtype == Type::AAAA => vec![query.empty_reply(Rcode::SERVFAIL)],
        _ => vec![recurse(&[address("a.example", 1)], message, transport)],
    })
    .await;
    let query = with_types(ask("a.example", Type::A), &[Type::AAAA]).with_option(65001, b"");
    for (resolver, answers) in [(resolver(&[&upstream]), 1), (resolver(&[]), 0)] {
        let reply = query.of(&resolver).await;
        assert_eq!((reply.answers.len(), option(&reply, edns::MULTI_TYPE_RESPONSE)), (answers, Some(vec![])));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(5625),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2000)
    })]

    #[test]
    fn a_damaged_reply_is_rejected_or_fits(
        count in 0..60_u8,
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4),
        payload in prop::option::of(0..1500_u16),
    ) {
        let asked = Ask { opt: payload.map(|payload| Opt { payload, ..Opt::default() }), ..ask("a.example", Type::A) };
        let query = parse(&asked.bytes());
        let lookup = Lookup::new(query.name.clone(), Type::A);
        let records: Vec<_> = (0..count).map(|last| address("a.example", last)).collect();
        let mut reply = recurse(&records, &lookup.to_message(1232), Transport::Tcp);
        for (at, byte) in &damage {
            *at.get_mut(&mut reply) = *byte;
        }
        match Answer::parse(&reply, &lookup) {
            Ok(answer) => prop_assert!(answer.reply(&query, Transport::Udp, 7).len() <= query.reply_limit(Transport::Udp)),
            Err(_) => prop_assert!(!damage.is_empty()),
        }
    }
}
