//! The API, the metrics and the health check.

use std::io;
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::browser::{Browser, Reply};
use super::subscribe;
use crate::support::mdns::Peer;
use crate::support::*;

const ADDRESS: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 8053);

fn request(hub: &Hub, method_and_path: &str, host: &str) -> Reply {
    Browser { name: host.to_owned(), ..Browser::on_machine(hub) }.send(method_and_path, "", "")
}

fn get(hub: &Hub, path: &str) -> Reply {
    Browser::on_machine(hub).get(path)
}

fn api(hub: &Hub, list: &str) -> Value {
    Browser::on_machine(hub).api(list)
}

#[test]
fn the_api_and_the_metrics_tell_what_has_happened() {
    isolated(|| {
        let home = Home::new(1);
        let hub = Hub::start(&home.router, "");
        let series = || get(&hub, "/metrics").body.lines().count();
        let series_at_start = series();
        Device::new("lamp").with_service("Desk", "_hap._udp", 80).register(&mut home.channel(0));
        assert_eq!(Device::new("lamp").send(&mut home.channel(0)), ResponseCode::YXDomain);
        home.channel(0).ask(&format!("lamp.{SRP_ZONE}"), RecordType::AAAA);
        let _session = subscribe(&home, &format!("_ipp._tcp.{SRP_ZONE}"));
        let printer = Peer::v4(&home.clients[0]);
        printer.publish(&Service::new("Laser", "_ipp._tcp", 631), "laser", &[home.clients[0].v4.into()]);

        let laser = json!({
            "instance": "Laser", "type": "_ipp._tcp", "zone": "hub-lan0.home.arpa", "link": "lan0", "registered": false,
            "host": "laser.hub-lan0.home.arpa", "port": 631, "addresses": [home.clients[0].v4], "txt": ["v=1"],
        });
        wait_until("the printer", || api(&hub, "services")[1] == laser);
        assert_eq!(api(&hub, "services")[0]["instance"], "Desk");
        let firsts = [
            ("links", "name", "lan0"),
            ("hosts", "name", "lamp"),
            ("subscribers", "link", "lan0"),
            ("refusals", "rcode", "YXDOMAIN"),
        ];
        for (list, field, value) in firsts {
            assert_eq!([&api(&hub, list)[0][field], &api(&hub, "status")[list][0][field]], [value, value]);
        }

        let metrics = get(&hub, "/metrics");
        assert_says(&metrics.head, &["application/openmetrics-text"]);
        let expected = [
            "\ndnssd_hub_registered_services 1\n",
            "\ndnssd_hub_push_subscriptions 1\n",
            "\ndnssd_hub_queries_total{source=\"local\"} 1\n",
            "\ndnssd_hub_updates_total{rcode=\"YXDOMAIN\"} 1\n",
            "\n# TYPE dnssd_hub_build_info gauge\n",
            "\n# HELP dnssd_hub_queries_total ",
            "\n# EOF\n",
        ];
        assert_says(&metrics.body, &expected);
        assert_eq!(series(), series_at_start);
    });
}

#[test]
fn health_fails_while_the_hub_cannot_use_mdns() {
    isolated(|| {
        let home = Home::new(1);
        let selfish_responder = home.router.udp((Ipv4Addr::UNSPECIFIED, 5353));
        let mut hub = Hub::start(&home.router, "");
        let health = get(&hub, "/healthz");
        assert_eq!(health.code, 503);
        assert_says(&health.body, &["cannot use mDNS"]);
        assert_says(&get(&hub, "/metrics").body, &["\ndnssd_hub_healthy 0\n"]);
        assert_says(&Process::error_of(hub.command("status").arg("--check")), &["cannot use mDNS"]);

        drop(selfish_responder);
        hub.process().signal(Signal::SIGHUP);
        wait_until("health", || get(&hub, "/healthz").code == 200);
        assert_eq!(Process::output_of(hub.command("status").arg("--check")), "ok\n");
    });
}

#[test]
fn the_page_is_read_only_on_loopback_and_under_known_names() {
    isolated(|| {
        let home = Home::new(1);
        let hub = Hub::start(&home.router, "listen.http-hosts = ['hub.lan']");
        for path in ["/", "/api/v1/status", "/metrics", "/healthz"] {
            let codes = ["127.0.0.1:8053", "hub.lan:8053", "rebound.example:8053"]
                .map(|host| request(&hub, &format!("GET {path}"), host).code);
            assert_eq!(codes, [200, 200, 403], "{path}");
        }
        assert_says(&get(&hub, "/").head, &["content-security-policy: default-src 'none'", "nosniff"]);
        assert_eq!(request(&hub, "POST /api/v1/hosts", "localhost").code, 405);
        assert_eq!(get(&hub, "/page/missing.js").code, 404);
        let from_lan = home.clients[0].host.enter(|| TcpStream::connect((home.router_ports[0].v4, 8053)));
        assert_eq!(from_lan.unwrap_err().kind(), io::ErrorKind::ConnectionRefused);
    });
}

#[test]
fn silent_connections_are_bounded_and_closed() {
    isolated(|| {
        let hub = Hub::start(&Host::new(), "");
        let silent: Vec<_> = (0..50).map(|_| hub.host.tcp(ADDRESS)).collect();
        // Its turn comes after theirs, so only once the first of them have been closed.
        assert_eq!(get(&hub, "/healthz").code, 200);
        let is_closed = |stream: &TcpStream| {
            stream.set_nonblocking(true).unwrap();
            matches!(stream.peek(&mut [0]), Ok(0))
        };
        assert!(silent.iter().any(is_closed));
    });
}

#[test]
fn a_taken_port_stops_the_start_unless_the_page_is_off() {
    isolated(|| {
        let mut hub = Hub::new(&Host::new(), "");
        let _other = hub.host.enter(|| TcpListener::bind(ADDRESS).unwrap());
        assert_says(&Process::error_of(&mut hub.run_command()), &["port 8053", "`listen.http`"]);
        hub.configure("listen.http = 'off'");
        hub.run();
    });
}
