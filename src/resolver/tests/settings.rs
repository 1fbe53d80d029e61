//! Domains, TLS, reloads, and a resolv.conf that changes.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio_rustls::TlsAcceptor;

use super::super::watch::Watch;
use super::*;

#[tokio::test]
async fn a_domain_goes_to_its_own_server_and_to_no_other() {
    let (general, router) = (Mock::with(vec![]).await, Mock::with(vec![address("nas.home.arpa", 1)]).await);
    let refusing = Mock::failing(Rcode::REFUSED).await;
    let mut config = config(&[&general]);
    config.resolver.domains.0.insert(Name::known("home.arpa"), vec![router.upstream()]);
    config.resolver.domains.0.insert(Name::known("lab.home.arpa"), vec![refusing.upstream()]);
    let resolver = Resolver::new(&config, Own::default());

    assert_eq!(ask("nas.home.arpa", Type::A).of(&resolver).await.answers.len(), 1);
    assert_eq!(ask("x.lab.home.arpa", Type::A).of(&resolver).await.header.flags.rcode(), Rcode::REFUSED);
    assert_eq!((general.queries().len(), router.queries().len()), (0, 1));

    ask("home.arpa", Type::DS).with_dnssec().of(&resolver).await;
    assert_eq!((general.queries().len(), router.queries().len()), (1, 1));
}

#[tokio::test]
async fn a_reload_keeps_cache_and_health_unless_the_servers_change() {
    let (first, second) = (Mock::with(vec![]).await, Mock::with(vec![]).await);
    let resolver = resolver(&[&first]);
    let (query, before) = (ask("a.example", Type::A), Instant::now());
    query.of(&resolver).await;

    resolver.reconfigure(&config(&[&first]), Own { addresses: vec![REQUESTER.into()], ports: vec![53] }).unwrap();
    let mut broken = config(&[&second]);
    broken.resolver.ca_file = Some("/dev/null".into());
    let error = resolver.reconfigure(&broken, Own::default()).unwrap_err();
    assert_eq!(error, "resolver.ca-file /dev/null cannot be used: it holds no certificate in PEM form");
    assert!(query.at_once(&resolver, before).is_some());

    resolver.reconfigure(&config(&[&second, &first]), Own::default()).unwrap();
    assert!(query.at_once(&resolver, before).is_none());
    assert_eq!(states(&resolver), [UpstreamState::Untried, UpstreamState::Working]);
}

#[test]
fn switched_off_it_has_no_upstreams_and_no_problems() {
    let mut config = config(&[]);
    config.resolver.enabled = false;
    config.resolver.domains.0.insert(Name::known("lan"), vec!["127.0.0.1".parse().unwrap()]);
    let resolver = Resolver::new(&config, Own::default());
    assert!(resolver.upstreams().is_empty() && resolver.problems().is_empty());
}

/// A TLS server for `dns.example` that hangs up after three queries. Returns its count of connections.
async fn tls_upstream(config: &mut Config, ca_file: &Path) -> Arc<AtomicUsize> {
    let made = rcgen::generate_simple_self_signed(["dns.example".to_owned()]).unwrap();
    fs::write(ca_file, made.cert.pem()).unwrap();
    let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    let builder = rustls::ServerConfig::builder_with_provider(crate::net::tls::provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let acceptor = TlsAcceptor::from(Arc::new(builder.with_single_cert(vec![made.cert.into()], key.into()).unwrap()));
    let listener = TcpListener::bind((REQUESTER, 0)).await.unwrap();
    config.resolver.upstreams = vec![format!("tls://{}#dns.example", listener.local_addr().unwrap()).parse().unwrap()];
    config.resolver.ca_file = Some(ca_file.to_owned());

    let connections = Arc::new(AtomicUsize::new(0));
    let count = connections.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            count.fetch_add(1, Ordering::Relaxed);
            let Ok(mut stream) = acceptor.accept(stream).await.map(Framed::new) else { continue };
            let mut queries = Vec::new();
            for _ in 0..3 {
                queries.push(stream.receive().await.unwrap());
            }
            for query in queries.iter().rev() {
                let records = [address(&parse(query).name.to_string(), 1)];
                stream.send(&recurse(&records, query, Transport::Tls)).await.unwrap();
            }
        }
    });
    connections
}

#[tokio::test]
async fn tls_queries_share_a_connection_and_outlive_it() {
    let (folder, mut config) = (tempfile::tempdir().unwrap(), config(&[]));
    let connections = tls_upstream(&mut config, &folder.path().join("ca.pem")).await;
    let resolver = Resolver::new(&config, Own::default());
    for round in 1..=2 {
        let [a, b, c] = ["a", "b", "c"].map(|label| ask(&format!("{label}{round}.example"), Type::A));
        let (b, c) = (b.with_dnssec(), c.with_option(65001, b""));
        let replies = <[_; 3]>::from(tokio::join!(a.of(&resolver), b.of(&resolver), c.of(&resolver)));
        assert_eq!(replies.map(|reply| reply.answers[0].name.clone()), [a.name, b.name, c.name]);
        assert_eq!(connections.load(Ordering::Relaxed), round);
    }
}

#[tokio::test]
async fn a_tls_upstream_that_cannot_prove_its_name_is_not_believed() {
    let (folder, mut good) = (tempfile::tempdir().unwrap(), config(&[]));
    tls_upstream(&mut good, &folder.path().join("ca.pem")).await;
    let [mut other_name, mut built_in_roots, mut missing_file] = [good.clone(), good.clone(), good];
    other_name.resolver.upstreams[0].tls_name = Some("other.example".to_owned());
    built_in_roots.resolver.ca_file = None;
    missing_file.resolver.ca_file = Some(folder.path().join("missing.pem"));
    for config in [other_name, built_in_roots, missing_file] {
        let resolver = Resolver::new(&config, Own::default());
        assert_eq!(ask("a.example", Type::A).of(&resolver).await.header.flags.rcode(), Rcode::SERVFAIL);
        let problem = resolver.problems().pop().unwrap();
        assert!(problem.what.contains("invalid peer certificate"), "{problem:?}");
    }
}

#[tokio::test]
async fn resolv_conf_is_followed_however_it_is_changed() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let write = |name: &str, last: u8| fs::write(at(name), format!("nameserver 127.0.0.{last}\n")).unwrap();
    let mut config = config(&[]);
    config.resolver.resolv_conf = at("resolv.conf");
    // With these as our own addresses, no probe goes to the machine's port 53.
    let own = Own { addresses: (1..10).map(|last| [127, 0, 0, last].into()).collect(), ports: vec![53] };
    let resolver = Resolver::new(&config, own);
    tokio::spawn(resolver.clone().run());
    let follows = async |how: &str, last: Option<u8>| {
        let expected = Vec::from_iter(last.map(|last| format!("127.0.0.{last}:53")));
        wait_until(how, || resolver.upstreams().into_iter().map(|up| up.server).eq(expected.clone())).await;
    };

    write("resolv.conf", 1);
    follows("created", Some(1)).await;
    write("resolv.conf", 2);
    follows("written in place", Some(2)).await;
    write("new", 3);
    fs::rename(at("new"), at("resolv.conf")).unwrap();
    follows("renamed over", Some(3)).await;
    fs::hard_link(at("resolv.conf"), at("alias")).unwrap();
    write("alias", 4);
    follows("written under another name", Some(4)).await;
    fs::remove_file(at("resolv.conf")).unwrap();
    symlink("run/resolve/stub.conf", at("resolv.conf")).unwrap();
    follows("a dangling link", None).await;
    fs::create_dir_all(at("run/resolve")).unwrap();
    write("run/resolve/stub.conf", 5);
    follows("the link's target made", Some(5)).await;
    write("new", 6);
    fs::rename(at("new"), at("run/resolve/stub.conf")).unwrap();
    follows("the link's target renamed over", Some(6)).await;
    fs::remove_dir_all(at("run")).unwrap();
    follows("the target's folder removed", None).await;
}

#[tokio::test]
async fn a_link_to_itself_can_be_watched_until_it_is_mended() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("resolv.conf");
    symlink(&path, &path).unwrap();
    let watch = Watch::new(&path).unwrap();
    fs::remove_file(&path).unwrap();
    tokio::time::timeout(Duration::from_secs(60), watch.changed()).await.unwrap().unwrap();
}
