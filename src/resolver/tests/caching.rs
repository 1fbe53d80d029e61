//! What is kept, for how long, and within which bounds.

use super::*;

#[tokio::test]
async fn a_kept_answer_counts_down_and_expires_with_its_shortest_ttl() {
    let resolver = resolver(&[&Mock::with(vec![alias("www.example", "a.example"), address("a.example", 1)]).await]);
    let query = ask("www.example", Type::A);
    let (later, started) = (after(40), Instant::now());
    query.of(&resolver).await;
    let slack = started.elapsed().as_secs() as u32 + 1;

    let answers = query.at_once(&resolver, later).unwrap().answers;
    assert!((60..=60 + slack).contains(&answers[0].ttl), "{answers:?}");
    assert_eq!(answers[1].ttl, answers[0].ttl + 200);
    assert!(query.at_once(&resolver, after(100)).is_none());
}

#[tokio::test]
async fn a_kept_answer_takes_each_requesters_spelling_and_edns() {
    let resolver = resolver(&[&Mock::with(vec![address("a.example", 1)]).await]);
    ask("a.example", Type::A).of(&resolver).await;

    let classic = Ask { opt: None, ..ask("A.eXample", Type::A) }.at_once(&resolver, after(0)).unwrap();
    assert_eq!(classic.questions[0].name.to_string(), "A.eXample");
    assert_eq!((classic.answers.len(), classic.additionals.len()), (1, 0));

    let with_cookie = ask("a.example", Type::A).with_option(10, &[7; 8]).at_once(&resolver, after(0)).unwrap();
    assert_eq!(
        with_cookie.additionals.iter().map(|opt| (opt.class.0, opt.ttl)).collect::<Vec<_>>(),
        [(Opt::default().payload, 0)]
    );
    assert!(ask("a.example", Type::A).with_dnssec().at_once(&resolver, after(0)).is_none());
}

#[tokio::test]
async fn a_denial_is_kept_for_its_soa_minimum() {
    let resolver = resolver(&[&Mock::with(vec![]).await]);
    for query in ask("gone.example", Type::A).both_ways() {
        let soon = after(59);
        assert_eq!(query.of(&resolver).await.authorities[0].ttl, 60);
        assert_eq!(query.at_once(&resolver, soon).unwrap().header.flags.rcode(), Rcode::NXDOMAIN);
        assert!(query.at_once(&resolver, after(60)).is_none());
    }
}

#[tokio::test]
async fn bare_denials_and_zero_ttls_are_not_kept() {
    let upstreams = [
        Mock::failing(Rcode::NXDOMAIN).await,
        Mock::with(vec![address("a.example", 1).with_ttl(0)]).await,
        Mock::with(vec![address("a.example", 1).with_ttl(1 << 31)]).await,
    ];
    for upstream in upstreams {
        let resolver = resolver(&[&upstream]);
        let (query, before) = (ask("a.example", Type::A), Instant::now());
        query.of(&resolver).await;
        assert!(query.at_once(&resolver, before).is_none());
    }
}

/// Asks for 20 names in turn, and for the first again after each. Returns which are then kept.
async fn kept_of_twenty(cache_size: usize, record_bytes: usize) -> Vec<usize> {
    let queries: Vec<_> = (0..20).map(|index| ask(&format!("n{index}.example"), Type::NULL)).collect();
    let records = queries.iter().map(|query| Record::new(query.name.clone(), Type::NULL, 300, vec![0; record_bytes]));
    let mut config = config(&[&Mock::with(records.collect()).await]);
    config.resolver.cache_size = cache_size;
    let resolver = Resolver::new(&config, Own::default());
    for query in &queries {
        assert_eq!(query.of(&resolver).await.answers.len(), 1);
        queries[0].at_once(&resolver, after(0));
    }
    (0..20).filter(|index| queries[*index].at_once(&resolver, after(0)).is_some()).collect()
}

#[tokio::test]
async fn a_full_cache_keeps_what_is_in_use() {
    let kept = kept_of_twenty(8, 4).await;
    assert!(kept.len() == 8 && kept.contains(&0) && kept.contains(&19), "{kept:?}");
}

#[tokio::test]
async fn the_cache_is_bounded_in_bytes_too() {
    assert_eq!(kept_of_twenty(8, 950).await.len(), 4);
    assert!(kept_of_twenty(0, 4).await.is_empty());
}
