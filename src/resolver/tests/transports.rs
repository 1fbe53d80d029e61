//! UDP and TCP to an upstream.

use super::super::reply::without_records;
use super::*;

#[tokio::test]
async fn a_large_answer_is_fetched_by_tcp_and_cut_to_each_requesters_size() {
    let upstream = Mock::with((0..200).map(|last| address("big.example", last)).collect()).await;
    let resolver = resolver(&[&upstream]);
    for query in ask("big.example", Type::A).both_ways() {
        let cut = query.of(&resolver).await;
        assert!(cut.header.flags.has(Flags::TRUNCATED) && cut.answers.is_empty());
        let roomy = Ask { opt: query.opt.map(|opt| Opt { payload: 4096, ..opt }), ..query.clone() };
        for query in [roomy, Ask { transport: Transport::Tcp, ..query }] {
            assert_eq!(query.at_once(&resolver, Instant::now()).unwrap().answers.len(), 200);
        }
    }
}

#[tokio::test]
async fn a_query_that_came_by_tcp_goes_on_by_tcp() {
    let upstream = Mock::with(vec![]).await;
    Ask { transport: Transport::Tcp, ..ask("a.example", Type::A) }.of(&resolver(&[&upstream])).await;
    assert_eq!(upstream.queries().into_iter().map(|query| query.1).collect::<Vec<_>>(), [Transport::Tcp]);
}

#[tokio::test]
async fn truncation_that_tcp_cannot_mend_is_passed_on() {
    let upstream = Mock::raw(|message, transport| match transport {
        Transport::Udp => vec![without_records(&parse(message), Flags::TRUNCATED)],
        _ => vec![vec![0]],
    })
    .await;
    let resolver = resolver(&[&upstream]);
    for query in ask("a.example", Type::A).both_ways() {
        assert!(query.of(&resolver).await.header.flags.has(Flags::TRUNCATED));
        assert!(query.at_once(&resolver, Instant::now()).is_none());
    }
}

#[tokio::test]
async fn replies_to_other_queries_are_ignored() {
    let upstream = Mock::raw(|message, transport| {
        let wrong = recurse(&[address("a.example", 66)], message, transport);
        let altered = |at: usize, bits: u8| [&wrong[..at], &[wrong[at] ^ bits], &wrong[at + 1..]].concat();
        let (id, not_a_response, name, rtype) = (altered(0, 1), altered(2, 0x80), altered(13, 2), altered(24, 2));
        vec![id, not_a_response, name, rtype, vec![], recurse(&[address("a.example", 1)], message, transport)]
    })
    .await;
    for query in ask("a.example", Type::A).both_ways() {
        assert_eq!(query.of(&resolver(&[&upstream])).await.answers, [address("a.example", 1)]);
    }
}

fn a_hundred_by_tcp() -> impl Iterator<Item = Ask> {
    (0..100).map(|index| Ask { transport: Transport::Tcp, ..ask(&format!("n{index}.example"), Type::A) })
}

#[tokio::test]
async fn queries_by_tcp_share_a_connection() {
    let upstream = Mock::with(vec![]).await;
    let replies = all_at_once(&resolver(&[&upstream]), a_hundred_by_tcp()).await;
    assert!(replies.iter().all(|reply| reply.header.flags.rcode() == Rcode::NXDOMAIN));
    assert_eq!(upstream.connections.load(Ordering::Relaxed), 1);
}

#[tokio::test]
async fn when_one_transport_is_silent_the_other_answers_and_then_leads() {
    for silent in [Transport::Tcp, Transport::Udp] {
        let answer = move |message: &[u8], by| Vec::from_iter((by != silent).then(|| recurse(&[], message, by)));
        let upstream = Mock::raw(answer).await;
        let resolver = resolver(&[&upstream]);
        for name in ["a.example", "b.example"] {
            let reply = Ask { transport: silent, ..ask(name, Type::A) }.of(&resolver).await;
            assert_eq!(reply.header.flags.rcode(), Rcode::NXDOMAIN);
        }
        let first_for_b = upstream.queries().into_iter().find(|(message, _)| parse(message).name.first_label() == b"b");
        assert_ne!(first_for_b.unwrap().1, silent);
    }
}

#[tokio::test]
async fn a_socket_that_is_used_again_has_a_new_port() {
    let socket = UdpSocket::bind((REQUESTER, 0)).await.unwrap();
    let mut config = config(&[]);
    config.resolver.upstreams = vec![Upstream { address: socket.local_addr().unwrap(), tls_name: None }];
    let resolver = Resolver::new(&config, Own::default());
    let mut ports = crate::base::Set::default();
    for index in 0..20 {
        let query = ask(&format!("n{index}.example"), Type::A);
        let serve = async {
            let mut buffer = [0; 512];
            while let Ok((length, source)) = socket.recv_from(&mut buffer).await {
                ports.insert(source.port());
                socket.send_to(&recurse(&[], &buffer[..length], Transport::Udp), source).await.unwrap();
            }
        };
        tokio::select! { _ = query.of(&resolver) => {}, () = serve => {} }
    }
    assert!(ports.len() > 15, "{ports:?}");
}
