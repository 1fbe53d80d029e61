//! Dead upstreams and loops.

use UpstreamState::{Failing, Looping, Untried, Working};

use super::*;

#[tokio::test]
async fn with_no_upstream_the_answer_is_servfail_at_once() {
    let resolver = resolver(&[]);
    let reply = ask("a.example", Type::A).at_once(&resolver, Instant::now()).unwrap();
    assert_eq!(reply.header.flags.rcode(), Rcode::SERVFAIL);
    assert_eq!(resolver.problems()[0].what, "there is no upstream resolver: /dev/null names no server");
}

#[tokio::test]
async fn a_silent_upstream_is_waited_for_once_and_then_comes_last() {
    let relayed = ask("a.example", Type::A).with_option(65001, b"");
    for query in [ask("a.example", Type::A), relayed] {
        let (dead, alive) = (Mock::silent().await, Mock::with(vec![address("a.example", 1)]).await);
        let resolver = resolver(&[&dead, &alive]);
        assert_eq!(query.of(&resolver).await.answers.len(), 1);
        assert_eq!(states(&resolver), [Failing, Working]);
        assert!(resolver.problems()[0].what.ends_with("it does not answer in time"));

        // Were it asked first again, it would now have the first word.
        dead.behave_like(&Mock::with(vec![address("b.example", 1)]).await);
        assert_eq!(ask("b.example", Type::A).of(&resolver).await.header.flags.rcode(), Rcode::NXDOMAIN);
    }
}

#[tokio::test]
async fn any_error_makes_way_for_the_next_upstream() {
    for rcode in [Rcode::SERVFAIL, Rcode::REFUSED, Rcode::NOTIMP, Rcode::FORMERR, Rcode::NOTAUTH] {
        let unwilling = Mock::failing(rcode).await;
        let resolver = resolver(&[&unwilling, &Mock::with(vec![address("a.example", 1)]).await]);
        assert_eq!(ask("a.example", Type::A).of(&resolver).await.answers.len(), 1);
    }
}

#[tokio::test]
async fn silence_all_round_ends_in_servfail() {
    let resolver = resolver(&[&Mock::silent().await]);
    assert_eq!(ask("a.example", Type::A).of(&resolver).await.header.flags.rcode(), Rcode::SERVFAIL);
    assert_eq!(states(&resolver), [Failing]);
}

#[tokio::test]
async fn a_lost_datagram_is_sent_again() {
    let lost = Mutex::new(false);
    let upstream = Mock::raw(move |message, transport| {
        let is_second = std::mem::replace(&mut *lost.lock(), true);
        Vec::from_iter(is_second.then(|| recurse(&[address("a.example", 1)], message, transport)))
    })
    .await;
    assert_eq!(ask("a.example", Type::A).of(&resolver(&[&upstream])).await.answers.len(), 1);
}

#[tokio::test]
async fn an_upstream_at_our_own_address_is_never_asked() {
    let (ourselves, other) = (Mock::with(vec![]).await, Mock::with(vec![]).await);
    let own = Own { addresses: vec![REQUESTER.into()], ports: vec![ourselves.address.port()] };
    let resolver = Resolver::new(&config(&[&ourselves, &other]), own);
    assert_eq!(states(&resolver), [Looping, Untried]);
    tokio::spawn(resolver.clone().run());
    wait_until("the other is probed", || states(&resolver) == [Looping, Working]).await;
    ask("a.example", Type::A).of(&resolver).await;
    assert!(ourselves.seen.lock().is_empty());
    assert!(resolver.problems()[0].what.ends_with("is this hub itself, and is not used"));
}

#[tokio::test]
async fn a_loop_through_a_stub_is_not_used_until_it_is_undone() {
    let stub = Mock::silent().await;
    let resolver = resolver(&[&stub]);
    let hub = resolver.clone();
    let send_back =
        move |message: &[u8], by| Vec::from_iter(hub.answer_now(&parse(message), message, by, Instant::now()));
    stub.behave_like(&Mock::raw(send_back).await);
    tokio::spawn(resolver.clone().run());
    wait_until("the loop is found", || states(&resolver) == [Looping]).await;
    assert!(resolver.problems()[0].what.contains("sends our queries back"));

    stub.behave_like(&Mock::with(vec![address("a.example", 1)]).await);
    let query = ask("a.example", Type::A);
    assert_eq!(query.at_once(&resolver, Instant::now()).unwrap().header.flags.rcode(), Rcode::SERVFAIL);
    wait_until("the stub is used again", || states(&resolver) == [Working]).await;
    assert_eq!(query.of(&resolver).await.answers.len(), 1);
    assert!(resolver.problems().is_empty());
}

#[tokio::test]
async fn another_hubs_probe_is_an_ordinary_query() {
    let resolver = resolver(&[&Mock::with(vec![]).await]);
    tokio::spawn(resolver.clone().run());
    wait_until("the upstream is probed", || states(&resolver) == [Working]).await;
    assert!(ask("dnssd-hub-probe-0123456789abcdef.example", Type::TXT).at_once(&resolver, Instant::now()).is_none());
    assert_eq!(states(&resolver), [Working]);
}
