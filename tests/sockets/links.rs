//! Links that come, go and change while the hub runs, as the kernel reports them.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::mdns::Peer;
use crate::support::*;

fn lamp() -> Device {
    Device::new("lamp").with_service("Desk", "_hap._udp", 80)
}

fn loopback(host: &Host) -> Channel {
    Channel::open(host, Transport::Udp, (Ipv4Addr::LOCALHOST, 53))
}

#[track_caller]
fn wait_for_links(hub: &Hub, interfaces: &[&str]) {
    let mut expected: Vec<String> = interfaces.iter().map(|name| link_zone(name)).chain([SRP_ZONE.into()]).collect();
    expected.sort();
    let mut channel = loopback(&hub.host);
    wait_until(&format!("the zones {expected:?}"), || channel.browse("lb._dns-sd._udp.home.arpa") == expected);
}

/// Publishes `Printer <name>` from `port`, by IPv6 unless the link has none.
fn printer(port: &Port, stack: Stack, name: &str) -> Peer {
    let (peer, addresses): (Peer, Vec<IpAddr>) = match stack {
        Stack::V4Only => (Peer::v4(port), vec![port.v4.into()]),
        _ => (Peer::v6(port), vec![port.v6.into(), port.link_local.into()]),
    };
    peer.publish(&Service::new(format!("Printer {name}"), "_ipp._tcp", 631), "printer", &addresses);
    peer
}

/// A browse gathers for a fixed time, which a busy machine may miss.
#[track_caller]
fn wait_for_printer(channel: &mut Channel, interface: &str, name: &str) {
    let service_type = format!("_ipp._tcp.{}", link_zone(interface));
    let expected = [format!("Printer {name}.{service_type}")];
    wait_until(&expected[0], || channel.browse(&service_type) == expected);
}

#[test]
fn zones_bootstrap_records_and_advertisements_follow_a_link_that_comes_and_goes() {
    isolated(|| {
        let home = Home::new(1);
        let on_first = Peer::v4(&home.clients[0]);
        let hub = Hub::start(&home.router, "");
        lamp().register(&mut home.channel(0));
        on_first.wait_for_record(&link_zone("lan0"), RecordType::NS);

        let link = Link::new();
        let newcomer = printer(&Host::new().plug("eth0", &link), Stack::Dual, "new");
        home.router.plug("lan1", &link);
        wait_for_links(&hub, &["lan0", "lan1"]);
        newcomer.wait_for_record("Desk._hap._udp.local", RecordType::SRV);
        on_first.wait_for_record(&link_zone("lan1"), RecordType::NS);
        wait_for_printer(&mut home.channel(0), "lan1", "new");

        home.router.ip("link del lan1");
        wait_for_links(&hub, &["lan0"]);
        assert_eq!(dns::targets(&[on_first.wait_for_goodbye("lb._dns-sd._udp.local")]), [link_zone("lan1")]);
        assert!(home.channel(0).browse(&format!("_ipp._tcp.{}", link_zone("lan1"))).is_empty());

        newcomer.forget_heard();
        home.router.plug("lan1", &link);
        newcomer.wait_for_record("Desk._hap._udp.local", RecordType::SRV);
    });
}

#[test]
fn a_link_that_returns_with_a_new_address_hears_everything_again() {
    isolated(|| {
        let home = Home::with_stacks(&[Stack::V4Only]);
        let (peer, router) = (Peer::v4(&home.clients[0]), &home.router_ports[0]);
        let hub = Hub::start(&home.router, "");
        lamp().register(&mut home.channel(0));
        router.set_carrier(false);
        wait_for_links(&hub, &[]);
        Device::new("meanwhile").register(&mut loopback(&home.router));

        let moved = Ipv4Addr::new(10, 77, 0, 99);
        home.router.ip(&format!("addr flush dev lan0\naddr add {moved}/24 dev lan0"));
        peer.forget_heard();
        router.set_carrier(true);
        assert_eq!(dns::addresses(&[peer.wait_for_record("hub-dnssd.local", RecordType::A)]), [moved]);
        for host in ["lamp.local", "meanwhile.local"] {
            peer.wait_for_record(host, RecordType::AAAA);
            assert!(peer.heard().iter().any(|heard| heard.is_probe_for(host)));
        }
    });
}

#[test]
fn a_changed_address_is_announced_and_served_in_place_of_the_old() {
    isolated(|| {
        let home = Home::with_stacks(&[Stack::V4Only]);
        let (peer, client) = (Peer::v4(&home.clients[0]), &home.clients[0].host);
        let _hub = Hub::start(&home.router, "");
        peer.wait_for_record("hub-dnssd.local", RecordType::A);

        let moved = IpAddr::from([10, 78, 0, 1]);
        client.ip("addr add 10.78.0.2/24 dev eth0");
        home.router.ip(&format!("addr add {moved}/24 dev lan0\naddr del {}/24 dev lan0", home.router_ports[0].v4));
        wait_until("the new address", || dns::addresses(&peer.live("hub-dnssd.local", RecordType::A)).contains(&moved));
        let mut channel = Channel::open(client, Transport::Udp, (moved, 53));
        let server = dns::targets(&channel.ask(SRP_ZONE, RecordType::NS).answers).remove(0);
        wait_until("the old address to go", || dns::addresses(&channel.ask(&server, RecordType::A).answers) == [moved]);
    });
}

#[test]
fn a_missing_and_an_addressless_interface_are_adopted_when_they_are_ready() {
    isolated(|| {
        let (router, links) = (Host::new(), [Link::new(), Link::new()]);
        let ports = links.each_ref().map(|link| Host::new().plug("eth0", link));
        let peers = [Peer::v4(&ports[0]), Peer::v6(&ports[0]), Peer::v4(&ports[1]), Peer::v6(&ports[1])];
        let bare = router.plug_with("bare0", &links[0], Stack::NoAddress);
        router.plug("unnamed0", &Link::new());
        let hub = Hub::start(&router, "interfaces = ['bare0', 'late0']");
        wait_for_links(&hub, &["bare0"]);
        lamp().register(&mut loopback(&router));

        bare.add_addresses(Stack::V4Only);
        peers[0].wait_for_record("Desk._hap._udp.local", RecordType::SRV);
        bare.add_addresses(Stack::V6Only);
        router.plug("late0", &links[1]);
        wait_for_links(&hub, &["bare0", "late0"]);
        for peer in &peers {
            peer.wait_for_record("Desk._hap._udp.local", RecordType::SRV);
        }
    });
}

#[test]
fn bridge_members_public_addresses_and_tentative_addresses_are_left_out() {
    isolated(|| {
        let (router, link) = (Host::new(), Link::new());
        let rival = Host::new().plug("eth0", &link);
        router.plug_with("port0", &link, Stack::NoAddress);
        router.plug_with("wan0", &Link::new(), Stack::NoAddress);
        router.ip("addr add 198.51.100.7/24 dev wan0\nlink add br-lan up type bridge\nlink set port0 master br-lan");
        router.enter(|| fs::write("/proc/sys/net/ipv6/conf/br-lan/accept_dad", "1").unwrap());
        router.ip(&format!("addr add {}/64 dev br-lan\naddr add fd77::99/64 dev br-lan", rival.v6));
        let hub = Hub::start(&router, "");
        wait_for_links(&hub, &["br-lan"]);
        wait_until("the duplicate to be found", || router.ip("addr show dev br-lan").contains("dadfailed"));
        wait_until("the other address", || hub.status()["links"][0]["addresses"] == serde_json::json!(["fd77::99/64"]));
    });
}

#[test]
fn a_prefix_that_is_only_routed_to_a_link_counts_as_that_links_but_not_through_a_gateway() {
    isolated(|| {
        let home = Home::new(1);
        let client = &home.clients[0];
        client.host.ip("addr add 10.80.0.2/24 dev eth0\naddr add 10.81.0.2/24 dev eth0");
        let _hub = Hub::start(&home.router, "");
        home.router.ip(&format!("route add 10.81.0.0/24 via {}\nroute add 10.80.0.0/24 dev lan0", client.v4));
        let answer_to = |source: [u8; 4]| {
            let socket = client.host.udp((source, 0));
            socket.connect((home.router_ports[0].v4, 53)).unwrap();
            Channel::Datagrams(socket).ask(SRP_ZONE, RecordType::SOA).metadata.response_code
        };
        wait_until("the routed prefix to be served", || answer_to([10, 80, 0, 2]) == ResponseCode::NoError);
        assert_eq!(answer_to([10, 81, 0, 2]), ResponseCode::Refused);
    });
}

#[test]
fn two_interfaces_on_one_link_cause_no_conflict() {
    isolated(|| {
        let home = Home::new(1);
        home.router.plug_with("lan1", &home.links[0], Stack::NoAddress);
        home.router.ip("addr add 10.77.0.200/24 dev lan1\naddr add fe80::200/64 dev lan1");
        let peer = Peer::v6(&home.clients[0]);
        let hub = Hub::start(&home.router, "");
        lamp().register(&mut home.channel(0));
        peer.wait_for_record("Desk._hap._udp.local", RecordType::SRV);
        peer.wait_for_silence(Duration::from_secs(3));

        let status = hub.status();
        assert_eq!(status["mdns_name"].as_str().unwrap().trim_end_matches(".local"), "hub-dnssd");
        assert_eq!(status["refusals"], serde_json::json!([]));
        assert_eq!(peer.goodbyes(), []);
        peer.forget_heard();
        peer.ask_until_answered("lamp.local", RecordType::AAAA);
    });
}

#[test]
fn on_twelve_links_of_every_kind_each_printer_resolves_from_each_link() {
    isolated(|| {
        let stacks = [Stack::Dual, Stack::V6Only, Stack::V4Only].repeat(4);
        let home = Home::with_stacks(&stacks);
        let printers: Vec<Peer> =
            (0..12).map(|link| printer(&home.clients[link], stacks[link], &link.to_string())).collect();
        let _hub = Hub::start(&home.router, "");
        lamp().register(&mut home.channel(0));
        let address = |port: &Port, link: usize| -> IpAddr {
            if stacks[link] == Stack::V4Only { port.v4.into() } else { port.v6.into() }
        };
        for (from, client) in home.clients.iter().enumerate() {
            printers[from].wait_for_record("Desk._hap._udp.local", RecordType::SRV);
            let mut channel =
                Channel::open(&client.host, Transport::Udp, (address(&home.router_ports[from], from), 53));
            for (to, target) in home.clients.iter().enumerate() {
                let (interface, zone) = (format!("lan{to}"), link_zone(&format!("lan{to}")));
                wait_for_printer(&mut channel, &interface, &to.to_string());
                let service = channel.ask(&format!("Printer {to}._ipp._tcp.{zone}"), RecordType::SRV);
                assert_eq!(dns::targets(&service.answers), [format!("printer.{zone}")]);
                let rtype = if stacks[to] == Stack::V4Only { RecordType::A } else { RecordType::AAAA };
                let mut expected = vec![address(target, to)];
                expected.extend((from == to && rtype == RecordType::AAAA).then_some(IpAddr::from(target.link_local)));
                let found = dns::addresses(&channel.ask(&format!("printer.{zone}"), rtype).answers);
                assert_eq!(found, expected, "from lan{from} to lan{to}");
            }
        }
    });
}

#[test]
fn two_hundred_container_interfaces_come_and_go_unnoticed() {
    isolated(|| {
        let mut home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        wait_for_links(&hub, &["lan0"]);
        let descriptors = hub.process().open_descriptors();
        let create = |n| format!("link add veth{n}a up group 7 type veth peer name veth{n}b\nlink set veth{n}b up\n");
        home.router.ip(&(0..200).map(create).collect::<String>());
        // A real link shows that the hub has caught up, however many events it lost.
        home.add_link(Stack::Dual);
        wait_for_links(&hub, &["lan0", "lan1"]);

        home.router.ip("link del group 7\nlink del lan1");
        wait_for_links(&hub, &["lan0"]);
        wait_until("the descriptors to be as before", || hub.process().open_descriptors() <= descriptors);
        lamp().register(&mut home.channel(0));
    });
}

#[test]
fn a_link_is_found_even_if_the_kernel_had_no_room_to_tell_of_it() {
    isolated(|| {
        let mut home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        let router = home.router.clone();
        let lost_events = || -> u64 {
            let table = router.enter(|| fs::read_to_string("/proc/thread-self/net/netlink").unwrap());
            table.lines().filter_map(|line| line.split_whitespace().nth(8)?.parse::<u64>().ok()).sum()
        };
        hub.process().signal(Signal::SIGSTOP);
        // The hub takes no notice of routes through a gateway, so only the loss itself can make it look.
        let route = format!("route add 10.90.0.0/16 via {}\nroute del 10.90.0.0/16\n", home.clients[0].v4);
        wait_until("the hub's socket to overflow", || (router.ip(&route.repeat(500)), lost_events()).1 > 0);
        home.add_link(Stack::V4Only);
        hub.process().signal(Signal::SIGCONT);
        wait_for_links(&hub, &["lan0", "lan1"]);
    });
}

#[test]
fn an_idle_hub_sends_nothing_and_writes_nothing() {
    isolated(|| {
        let home = Home::new(1);
        let peers = [Peer::v4(&home.clients[0]), Peer::v6(&home.clients[0])];
        let hub = Hub::start(&home.router, "");
        lamp().register(&mut home.channel(0));
        let files = || -> Vec<_> {
            let entries = fs::read_dir(&hub.state_dir).unwrap().map(|entry| entry.unwrap());
            entries.map(|entry| (entry.file_name(), entry.metadata().unwrap().modified().unwrap())).collect()
        };
        let before = files();
        for peer in &peers {
            peer.wait_for_record("lamp.local", RecordType::AAAA);
        }
        // Longer than any pause between announcements.
        peers[0].wait_for_silence(Duration::from_secs(12));
        assert!(peers[1].heard().last().unwrap().at.elapsed() > Duration::from_secs(8));
        assert_eq!(files(), before);
    });
}
