//! Updates and queries, by every transport and at every address.

use std::net::{IpAddr, SocketAddr};

use hickory_proto::op::Message;

use crate::support::mdns::Peer;
use crate::support::srp::ALIAS_ZONE;
use crate::support::*;

#[test]
fn every_port_takes_updates_and_queries_in_both_families() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let (client, router) = (&home.clients[0].host, &home.router_ports[0]);
        let mut device = Device::new("lamp").with_service("Desk", "_matter._tcp", 5540);
        for address in [IpAddr::from(router.v4), router.v6.into()] {
            for (transport, port) in LISTENERS {
                let mut channel = Channel::open(client, transport, (address, port));
                device.services[0].port += 1;
                device.register(&mut channel);
                for zone in [SRP_ZONE, ALIAS_ZONE] {
                    let reply = channel.ask(&format!("Desk._matter._tcp.{zone}"), RecordType::SRV);
                    assert_eq!(dns::ports(&reply.answers), [device.services[0].port], "{transport:?} {address} {port}");
                    assert_eq!(dns::addresses(&reply.additionals), device.addresses);
                }
                assert_eq!(Device::new("lamp").send(&mut channel), ResponseCode::YXDomain);
            }
        }
    });
}

#[test]
fn openthreads_first_registration_is_served_and_advertised_on_every_link() {
    isolated(|| {
        let home = Home::new(2);
        let peers = [Peer::v4(&home.clients[0]), Peer::v6(&home.clients[1])];
        let _hub = Hub::start(&home.router, "");
        let mut channel = Channel::open(&home.clients[0].host, Transport::Udp, (home.router_ports[0].v6, 53535));
        for update in [
            include_bytes!("../recordings/openthread/01-boot-remove-unknown-host.bin").as_slice(),
            include_bytes!("../recordings/openthread/02-matter-operational.bin"),
        ] {
            assert_eq!(channel.exchange(update).metadata.response_code, ResponseCode::NoError);
        }
        let instance = "2906C908D115D362-8FC7772401CD0696._matter._tcp";
        assert_eq!(channel.browse(&format!("_matter._tcp.{SRP_ZONE}")), [format!("{instance}.{SRP_ZONE}")]);
        for peer in peers {
            assert_eq!(dns::ports(&[peer.wait_for_record(&format!("{instance}.local"), RecordType::SRV)]), [5540]);
        }
    });
}

#[test]
fn replies_leave_from_the_address_that_was_asked() {
    isolated(|| {
        let home = Home::new(2);
        let (client, [near, far]) = (&home.clients[0], [0, 1].map(|link| &home.router_ports[link]));
        home.router
            .ip("addr add 10.77.0.200/24 dev lan0\naddr add fd77::200/64 dev lan0\naddr add fe80::200/64 dev lan0");
        client.host.ip(&format!("route add default via {}\nroute add default via {}", near.v4, near.v6));
        let _hub = Hub::start(&home.router, "");
        let device = Device::new("lamp");
        for port in [53, 53535] {
            let routed = [near.v4.into(), far.v4.into(), near.v6.into(), far.v6.into()];
            let second = ["10.77.0.200", "fd77::200"].map(|text| text.parse().unwrap());
            let link_local = [near.link_local, "fe80::200".parse().unwrap()].map(|own| client.scoped(own, port));
            for asked in routed.into_iter().chain(second).map(|own| SocketAddr::new(own, port)).chain(link_local) {
                let socket =
                    client.host.udp((if asked.is_ipv4() { client.v4.into() } else { IpAddr::from([0; 16]) }, 0));
                for request in [dns::query(SRP_ZONE, RecordType::SOA).to_vec().unwrap(), device.update()] {
                    socket.send_to(&request, asked).unwrap();
                    let mut reply = [0; 1500];
                    let (length, source) = socket.recv_from(&mut reply).unwrap();
                    assert_eq!(source, asked);
                    assert_eq!(
                        Message::from_vec(&reply[..length]).unwrap().metadata.response_code,
                        ResponseCode::NoError
                    );
                }
            }
        }
    });
}

#[test]
fn a_device_that_first_asks_for_the_soa_on_the_srp_port_can_register() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let mut channel = home.channel_by(0, Transport::Udp, 53535);
        let reply = channel.ask(ALIAS_ZONE, RecordType::SOA);
        assert!(matches!(&reply.answers[..], [soa] if soa.record_type() == RecordType::SOA));
        assert!(reply.edns.is_none());
        Device::new("plug").with_service("Plug", "_matterc._udp", 5540).register(&mut channel);
    });
}

#[test]
fn a_browse_too_large_for_udp_is_whole_over_tcp_at_the_same_address() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let mut stream = home.channel_by(0, Transport::Tcp, 53);
        for host in 0..4 {
            let add = |device: Device, index| device.with_service(format!("Light {host}-{index}"), "_hap._udp", 80);
            (0..50).fold(Device::new(&format!("bridge{host}")), add).register(&mut stream);
        }
        let service_type = format!("_hap._udp.{SRP_ZONE}");
        assert!(home.channel(0).ask(&service_type, RecordType::PTR).metadata.truncation);
        assert_eq!(stream.browse(&service_type).len(), 200);
    });
}

#[test]
fn queries_are_answered_throughout_a_burst_of_bad_signatures() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let (mut queries, mut updates) = (home.channel(0), home.channel_by(0, Transport::Udp, 53535));
        let lamp = Device::new("lamp");
        lamp.register(&mut queries);
        let mut spoiled = Device::new("spoiled").update();
        *spoiled.last_mut().unwrap() ^= 1;
        assert_eq!(updates.exchange(&spoiled).metadata.response_code, ResponseCode::Refused);

        for id in 0..3000_u16 {
            spoiled[..2].copy_from_slice(&id.to_be_bytes());
            updates.send(&spoiled).unwrap();
            if id % 50 == 0 {
                let reply = queries.ask(&format!("lamp.{SRP_ZONE}"), RecordType::AAAA);
                assert_eq!(dns::addresses(&reply.answers), lamp.addresses);
            }
        }
        assert!(queries.ask(&format!("spoiled.{SRP_ZONE}"), RecordType::AAAA).answers.is_empty());
        lamp.register(&mut home.channel_by(0, Transport::Tcp, 53));
    });
}

#[test]
fn more_srp_sockets_make_up_for_a_capped_buffer_and_all_are_read() {
    isolated(|| {
        let cap: usize = std::fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap().trim().parse().unwrap();
        let home = Home::new(1);
        let hub = Hub::new(&home.router, "mdns.enabled = false");
        let mut command = home.router.command("setpriv");
        command.args(["--bounding-set", "-net_admin", BINARY, "run", "--state-dir"]).arg(&hub.state_dir);
        let mut process = Process::spawn(command.arg("--config").arg(&hub.config_file));
        process.wait_for_line("Try:");

        let table = Process::output_of(home.router.command("cat").arg("/proc/net/udp6"));
        assert_eq!(table.matches(&format!(":{:X} ", 53535)).count(), (8_usize << 20).div_ceil(cap).min(8));
        // Each comes from a port of its own, by which the kernel picks the socket.
        for number in 0..64 {
            let server = (home.router_ports[0].v6, 53535);
            Device::new(&format!("lamp-{number}")).register(&mut Channel::open(
                &home.clients[0].host,
                Transport::Udp,
                server,
            ));
        }
    });
}
