//! Who is served, and whose mDNS is heeded.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

use hickory_proto::op::{Message, OpCode};
use nix::sys::signal::Signal;

use crate::support::*;

const OUTSIDE: Ipv4Addr = Ipv4Addr::new(10, 99, 0, 9);
const GROUP: (Ipv4Addr, u16) = (mdns::GROUP_V4, mdns::PORT);

/// A host whose packets to the router come over lan0, from prefixes that are routed there.
fn outsider(home: &Home) -> Host {
    let (port, router) = (Host::new().plug("eth0", &home.links[0]), &home.router_ports[0]);
    port.host.ip(&format!(
        "addr add {OUTSIDE}/32 dev eth0\naddr add fd99::9/128 dev eth0 nodad\n\
         route add {} dev eth0 src {OUTSIDE}\nroute add {} dev eth0 src fd99::9\nroute add 224.0.0.0/4 dev eth0",
        router.v4, router.v6
    ));
    home.router.ip(&format!("route add 10.99.0.0/24 via {}\nroute add fd99::/64 via {}", port.v4, port.v6));
    port.host
}

fn addresses_of(port: &Port) -> [IpAddr; 2] {
    [port.v4.into(), port.v6.into()]
}

fn expect_nothing_for(host: &Host, server: IpAddr) {
    let requests = [
        question(&format!("lamp.{SRP_ZONE}"), RecordType::AAAA),
        question("outside.example", RecordType::A),
        Device::new("intruder").update(),
        vec![0; 12],
    ];
    for (transport, port) in LISTENERS {
        if transport != Transport::Udp {
            assert!(is_turned_away(host, (server, port).into()), "{server} port {port}");
            continue;
        }
        let mut channel = Channel::open(host, transport, (server, port));
        for request in &requests {
            channel.send(request).unwrap();
            let reply = channel.receive().unwrap();
            assert_eq!((reply.len(), reply[3] & 0xf), (12, ResponseCode::Refused.low()), "{server} port {port}");
        }
    }
}

#[test]
fn a_source_outside_the_prefixes_gets_nothing_until_it_is_allowed() {
    isolated(|| {
        let home = Home::new(1);
        let (outsider, upstream) = (outsider(&home), Upstream::start(&home));
        let settings = format!("mdns.enabled = false\n{}", upstream.setting);
        let mut hub = Hub::start(&home.router, &settings);
        Device::new("lamp").register(&mut home.channel(0));
        let servers = addresses_of(&home.router_ports[0]);
        servers.iter().for_each(|server| expect_nothing_for(&outsider, *server));
        assert!(!is_served(&mut home.channel(0), "intruder") && !upstream.was_asked("outside.example"));
        assert_eq!(metric(&hub, "dnssd_hub_denied_total"), 2 * (2 * 4 + 2));

        hub.configure(&format!("allow = ['10.99.0.0/24', 'fd99::/64']\n{settings}"));
        hub.process().signal(Signal::SIGHUP);
        hub.process().wait_for_line("reloaded");
        let guest = Device::new("guest");
        for (server, (transport, port)) in servers.into_iter().flat_map(|server| LISTENERS.map(|way| (server, way))) {
            let mut channel = Channel::open(&outsider, transport, (server, port));
            guest.register(&mut channel);
            assert!(is_served(&mut channel, "lamp"));
            assert_eq!(channel.ask("outside.example", RecordType::A).metadata.response_code, ResponseCode::NXDomain);
        }
    });
}

#[test]
fn a_link_that_is_not_served_gets_nothing_even_with_a_served_links_address() {
    isolated(|| {
        let home = Home::new(2);
        let _hub = Hub::start(&home.router, "mdns.enabled = false\ninterfaces = ['lan0']");
        let (stranger, router) = (&home.clients[1], &home.router_ports[1]);
        stranger.host.ip(&format!("route add default via {}\nroute add default via {}", router.v4, router.v6));
        for server in home.router_ports.iter().flat_map(addresses_of) {
            expect_nothing_for(&stranger.host, server);
        }
        assert!(is_turned_away(&stranger.host, stranger.scoped(router.link_local, 53)));

        // The reply goes to the address's real holder.
        let address = (home.clients[0].v4, 4000);
        let holder = home.clients[0].host.udp(address);
        stranger.host.ip(&format!("addr add {}/32 dev lo", address.0));
        stranger.host.udp(address).send_to(&Device::new("intruder").update(), (home.router_ports[0].v4, 53)).unwrap();
        let mut reply = [0; 512];
        assert_eq!((holder.recv(&mut reply).unwrap(), reply[3] & 0xf), (12, ResponseCode::Refused.low()));
        assert!(!is_served(&mut home.channel(0), "intruder"));
    });
}

fn has_mail(socket: &UdpSocket) -> bool {
    socket.set_nonblocking(true).unwrap();
    socket.recv(&mut [0; 1500]).is_ok()
}

#[test]
fn mdns_queries_from_off_the_link_get_no_reply() {
    isolated(|| {
        let home = Home::new(1);
        let outsider = outsider(&home);
        // Being allowed to use DNS does not put a source on the link.
        let _hub = Hub::start(&home.router, "allow = ['10.99.0.0/24']");
        let (client, query) = (&home.clients[0], question("hub-dnssd.local", RecordType::A));
        mdns::Peer::v6(client).ask_until_answered("hub-dnssd.local", RecordType::A);
        let (outside, inside) = (outsider.udp((OUTSIDE, 0)), client.host.udp((client.v4, 0)));
        for destination in [(home.router_ports[0].v4, 5353), GROUP] {
            // Replies go in turn, so by the second round any to the outsider would have come.
            for socket in [&outside, &inside, &outside, &inside] {
                socket.send_to(&query, destination).unwrap();
            }
            (0..2).for_each(|_| assert!(inside.recv(&mut [0; 1500]).is_ok()));
            assert!(!has_mail(&outside));
        }
    });
}

#[test]
fn a_reply_to_a_self_assigned_address_stays_on_its_link() {
    isolated(|| {
        let home = Home::new(2);
        home.router.ip(&format!("route add default via {}", home.clients[1].v4));
        let _hub = Hub::start(&home.router, "");
        let client = &home.clients[0];
        mdns::Peer::v6(client).ask_until_answered("hub-dnssd.local", RecordType::A);
        client.host.ip("addr add 169.254.7.7/16 dev eth0");
        let socket = client.host.udp((Ipv4Addr::new(169, 254, 7, 7), 0));
        socket.send_to(&question("hub-dnssd.local", RecordType::A), GROUP).unwrap();
        assert!(socket.recv(&mut [0; 1500]).is_ok());
    });
}

#[test]
fn mdns_responses_from_off_the_link_or_another_port_are_not_believed() {
    isolated(|| {
        let home = Home::new(1);
        let outsider = outsider(&home);
        let hub = Hub::start(&home.router, "proxy.absent-after = '1s'");
        let client = &home.clients[0];
        let announce = |socket: UdpSocket, host: &str, to: SocketAddr| {
            let mut response = Message::response(0, OpCode::Query);
            response.add_answers(srp::address_records(&dns::name(&format!("{host}.local")), &[client.v4.into()]));
            socket.send_to(&response.to_vec().unwrap(), to).unwrap();
        };
        // The hub takes unicast responses only while it probes.
        let (listener, mut channel) = (mdns::Peer::v6(client), home.channel(0));
        channel.send(&Device::new("lamp").update()).unwrap();
        wait_until("a probe", || listener.heard().iter().any(|heard| heard.is_probe_for("lamp.local")));
        announce(outsider.udp((OUTSIDE, 5353)), "lamp", (home.router_ports[0].v4, 5353).into());
        announce(outsider.udp((OUTSIDE, 5353)), "routed", (home.router_ports[0].v4, 5353).into());
        announce(client.host.udp((client.v4, 4000)), "wrong-port", GROUP.into());
        announce(client.host.udp((client.v4, 5353)), "honest", GROUP.into());
        assert_eq!(channel.receive().unwrap()[3] & 0xf, ResponseCode::NoError.low());

        wait_until("the honest record", || metric(&hub, "dnssd_hub_cached_records") > 0);
        let mut is_known =
            |host| !channel.ask(&format!("{host}.{}", link_zone("lan0")), RecordType::A).answers.is_empty();
        assert_eq!(["honest", "routed", "wrong-port"].map(&mut is_known), [true, false, false]);
    });
}
