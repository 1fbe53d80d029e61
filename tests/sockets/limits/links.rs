//! The limits on what clients can make the hub hear and ask, on the links and upstream.

use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hickory_proto::op::Message;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::*;
use crate::support::mdns::Peer;

#[test]
fn a_full_cache_drops_the_records_of_whoever_filled_it() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = CappedHub::start(&home, "limits.cached-records = 64");
        let cached = |hub: &Hub| metric(hub, "dnssd_hub_cached_records");
        let port = Host::new().plug("eth0", &home.links[0]);
        // A service is four records, and its host's addresses. The printer never speaks again.
        Peer::v4(&port).publish(&Service::new("Laser", "_ipp._tcp", 631), "laser", &[port.v4.into()]);
        let (noisy, service) = (Peer::v4(&home.clients[0]), Service::new("Noise", "_http._tcp", 80));
        let addresses: Vec<IpAddr> = (0..56).map(|number| [10, 77, 0, 100 + number].into()).collect();
        noisy.publish(&service, "noise", &addresses[..55]);
        wait_until("a full cache", || cached(&hub) == 64);
        assert_eq!(hub.times_reached("cached-records"), 0);

        noisy.publish(&service, "more-noise", &addresses[55..]);
        hub.process().wait_for_line("limits.cached-records reached");
        assert!(hub.times_reached("cached-records") > 0 && cached(&hub) <= 64);
        port.set_carrier(false);
        let reply = home.channel(0).ask(&format!("Laser._ipp._tcp.{}", link_zone("lan0")), RecordType::SRV);
        assert_eq!(dns::ports(&reply.answers), [631]);
    });
}

/// Asks about three names that nobody answers for, and expects only the third to be turned down at once.
fn expect_third_to_fail(home: &Home, zone: &str) -> Channel {
    let mut channel = home.channel_by(0, Transport::Tcp, 53);
    let queries = [1, 2, 3].map(|number| question(&format!("slow-{number}.{zone}"), RecordType::A));
    send_together(&mut channel, &queries);
    let reply = Message::from_vec(&channel.receive().unwrap()).unwrap();
    assert_eq!(dns::text(&reply.queries[0].name), format!("slow-3.{zone}"));
    assert_eq!(reply.metadata.response_code, ResponseCode::ServFail);
    channel
}

#[test]
fn one_source_starts_an_eighth_of_the_questions() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = CappedHub::start(&home, "limits.questions-in-progress = 16\nproxy.absent-after = '6s'");
        let printer = Peer::v4(&home.clients[0]);
        let _waiting = expect_third_to_fail(&home, &link_zone("lan0"));
        hub.expect_reached("questions-in-progress", home.clients[0].v4);
        assert_eq!(hub.times_reached("questions-in-progress"), 1);

        let mut other = home.channel(1);
        other.send(&question(&format!("laser.{}", link_zone("lan0")), RecordType::A)).unwrap();
        let is_for_laser =
            |heard: &mdns::Heard| heard.message.queries.iter().any(|q| q.name == dns::name("laser.local"));
        wait_until("the other source's question", || printer.heard().iter().any(is_for_laser));
    });
}

#[test]
fn one_source_has_a_quarter_of_the_forwards() {
    isolated(|| {
        let home = Home::new(2);
        let upstream = Upstream::start(&home);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}{}limits.forwards-in-progress = 8", upstream.setting));
        let _waiting = expect_third_to_fail(&home, "example");
        assert_eq!(home.channel(1).ask("quick.example", RecordType::A).metadata.response_code, ResponseCode::NXDomain);
        hub.expect_reached("forwards-in-progress", home.clients[0].v4);
        wait_until("the first two", || upstream.was_asked("slow-1.example") && upstream.was_asked("slow-2.example"));
        assert!(!upstream.was_asked("slow-3.example"));
    });
}

/// A socket for each mDNS group, which tells when the kernel received each packet.
fn stamping_listeners(port: &Port) -> [Socket; 2] {
    let (v4, v6) = (mdns::GROUP_V4, mdns::GROUP_V6);
    let sockets = [(v4, mdns::PORT).into(), port.scoped(v6, mdns::PORT)].map(|group: SocketAddr| {
        let socket = port.host.enter(|| Socket::new(Domain::for_address(group), Type::DGRAM, None).unwrap());
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();
        socket.bind(&group.into()).unwrap();
        socket
    });
    sockets[0].join_multicast_v4_n(&v4, &InterfaceIndexOrAddress::Index(port.index)).unwrap();
    sockets[1].join_multicast_v6(&v6, port.index).unwrap();
    sockets
}

/// When each query that is waiting in the socket arrived. Probes are not among them.
fn query_times(socket: &Socket) -> Vec<SystemTime> {
    let (mut times, mut packet, mut control) = (Vec::new(), [0; 1500], nix::cmsg_space!(TimeSpec));
    loop {
        let buffers = &mut [IoSliceMut::new(&mut packet)];
        let Ok(message) = recvmsg::<()>(socket.as_raw_fd(), buffers, Some(&mut control), MsgFlags::MSG_DONTWAIT) else {
            return times;
        };
        let Some(ControlMessageOwned::ScmTimestampns(time)) = message.cmsgs().unwrap().next() else { panic!() };
        if packet[2] & 0x80 == 0 && packet[8..10] == [0, 0] {
            times.push(UNIX_EPOCH + Duration::from(time));
        }
    }
}

#[test]
fn no_unicast_load_takes_queries_past_the_links_rate() {
    const RATE: usize = 6;
    isolated(|| {
        let home = Home::new(2);
        let _hub = CappedHub::start(&home, &format!("mdns.query-rate = {RATE}"));
        let listeners = stamping_listeners(&home.clients[1]);
        let mut askers = [home.channel(0), home.channel(1), home.channel_by(0, Transport::Udp, 53535)];
        let (start, mut times, mut numbers) = (SystemTime::now(), Vec::new(), 0..);
        wait_until("five seconds' worth of queries", || {
            for (number, asker) in numbers.by_ref().zip((0..askers.len()).cycle().take(30)) {
                let name = format!("{}-{number}.{}", "long".repeat(12), link_zone("lan1"));
                askers[asker].send(&question(&name, RecordType::A)).unwrap();
            }
            times.extend(listeners.iter().flat_map(query_times));
            times.len() > 5 * RATE
        });
        // A busy machine can make a packet late, which would shorten a gap, but never early.
        times.sort();
        for (count, time) in times.iter().enumerate() {
            let earliest = start + Duration::from_millis(990) * (count / RATE) as u32;
            assert!(*time >= earliest, "packet {count} came after {:?}", time.duration_since(start));
        }
    });
}

/// Replies to a neighbour that does not answer ARP wait in the kernel, and count against the socket's buffer.
#[test]
fn replies_to_a_vanished_device_do_not_crowd_out_the_others() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = CappedHub::start(&home, NO_MDNS);
        let (client, server) = (&home.clients[0], (home.router_ports[0].v4, 53535));
        // Without an end to the wait, a reply that is lost once would be lost on any machine.
        home.router.ip("ntable change name arp_cache dev lan0 retrans 100000\nneigh flush dev lan0");
        let mut channel = home.channel_by(0, Transport::Udp, 53535);
        channel.ask(SRP_ZONE, RecordType::SOA);
        client.host.ip("addr add 10.77.0.200/24 dev eth0");
        let vanishing: UdpSocket = client.host.udp((Ipv4Addr::new(10, 77, 0, 200), 0));
        let silence_arp = || std::fs::write("/proc/sys/net/ipv4/conf/eth0/arp_ignore", "8").unwrap();
        client.host.enter(silence_arp);
        for _ in 0..100 {
            for _ in 0..10 {
                vanishing.send_to(&question(SRP_ZONE, RecordType::SOA), server).unwrap();
            }
            assert_eq!(channel.ask(SRP_ZONE, RecordType::SOA).answers.len(), 1);
        }
    });
}

#[test]
fn addresses_that_swallow_replies_silence_no_other_link() {
    isolated(|| {
        let home = Home::new(2);
        let _hub = CappedHub::start(&home, NO_MDNS);
        let wait_for_ever = |table| format!("ntable change name {table} dev lan0 retrans 100000\n");
        home.router.ip(&["arp_cache", "ndisc_cache"].map(wait_for_ever).concat());
        let families: [fn(&Port) -> IpAddr; 2] = [|port| port.v4.into(), |port| port.v6.into()];
        for address_of in families {
            let open = |link: usize| {
                Channel::open(&home.clients[link].host, Transport::Udp, (address_of(&home.router_ports[link]), 53535))
            };
            let (server, mut other_link) = (SocketAddr::new(address_of(&home.router_ports[0]), 53535), open(1));
            // Having found the router, the sender need not give its absent addresses away by asking again.
            open(0).ask(SRP_ZONE, RecordType::SOA);
            for last in 100..120 {
                let absent: IpAddr = match server {
                    SocketAddr::V4(_) => [10, 77, 0, last].into(),
                    SocketAddr::V6(_) => [0xfd77, 0, 0, 0, 0, 0, 0, last.into()].into(),
                };
                let socket = socket_at_absent_address(&home.clients[0].host, absent);
                for _ in 0..8 {
                    for _ in 0..50 {
                        socket.send_to(&question(SRP_ZONE, RecordType::SOA), server).unwrap();
                    }
                    assert_eq!(other_link.ask(SRP_ZONE, RecordType::SOA).answers.len(), 1);
                }
            }
        }
    });
}

fn socket_at_absent_address(host: &Host, address: IpAddr) -> UdpSocket {
    let address = SocketAddr::new(address, 0);
    let socket = host.enter(|| Socket::new(Domain::for_address(address), Type::DGRAM, None).unwrap());
    socket.set_ip_transparent_v4(true).unwrap();
    socket.bind(&address.into()).unwrap();
    socket.into()
}
