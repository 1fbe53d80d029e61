//! What is acknowledged is never forgotten, however the hub ends.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use hickory_proto::op::Message;

use crate::support::mdns::{Heard, Peer};
use crate::support::*;

fn sensor(number: usize) -> Device {
    Device::new(&format!("sensor{number}")).with_service(format!("Sensor {number}"), "_matter._tcp", 5540)
}

fn lease_left(hub: &Hub) -> u64 {
    hub.status()["hosts"].as_array().unwrap().iter().map(|host| host["lease_seconds"].as_u64().unwrap()).max().unwrap()
}

#[test]
fn after_sigkill_fifty_silent_devices_are_advertised_again_with_their_leases_and_keys() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        let devices: Vec<Device> = (0..50).map(sensor).collect();
        Device::register_all(&devices, &mut home.channel(0));
        let before = wait_for("the leases to run down", || Some(lease_left(&hub)).filter(|left| *left <= 7197));
        hub.process().kill();

        let peers = [Peer::v4(&home.clients[0]), Peer::v6(&home.clients[0])];
        hub.run();
        for peer in &peers {
            wait_until("all to be announced", || {
                let hosts = peer.records().into_iter().filter(|record| record.record_type() == RecordType::SRV);
                dns::targets(&hosts.collect::<Vec<_>>()).into_iter().collect::<BTreeSet<_>>().len() == 50
            });
            assert!(peer.heard().iter().any(|heard| heard.is_probe_for("sensor49.local")));
            assert_eq!(peer.goodbyes(), []);
        }
        // The store's wall clock counts whole seconds.
        assert!((7000..=before + 1).contains(&lease_left(&hub)));
        assert_eq!(sensor(7).send(&mut home.channel(0)), ResponseCode::YXDomain);
        devices[7].register(&mut home.channel(0));
    });
}

/// A device under load. Its state is its service's port, or `None` while only its name is held.
struct Tracked {
    device: Device,
    acknowledged: Option<Option<u16>>,
    in_flight: Option<Option<u16>>,
}

impl Tracked {
    fn next_update(&mut self, random: &mut fastrand::Rng) -> Vec<u8> {
        let removes = matches!(self.acknowledged, Some(Some(_))) && random.u8(..10) == 0;
        self.device.services[0].port += 1;
        let mut device = self.device.clone();
        if removes {
            device.lease = 0;
            device.services.clear();
        }
        self.in_flight = Some(device.services.first().map(|service| service.port));
        device.update()
    }

    fn check_after_restart(&mut self, channel: &mut Channel) {
        let instance = dns::text(&self.device.services[0].name_in(SRP_ZONE));
        let served = dns::ports(&channel.ask(&instance, RecordType::SRV).answers).pop();
        let allowed = [Some(self.acknowledged.flatten()), self.in_flight.take()];
        assert!(allowed.contains(&Some(served)), "{instance} has {served:?}, not one of {allowed:?}");
        if self.acknowledged.is_some() || served.is_some() {
            self.acknowledged = Some(served);
            assert_eq!(Device::new(&self.device.host).send(channel), ResponseCode::YXDomain, "{instance} is not held");
        }
    }
}

/// Keeps one update in flight for each device, and kills the hub after `lifetime`. Returns how many it acknowledged.
fn load_and_kill(
    home: &Home,
    hub: &mut Hub,
    fleet: &mut [Tracked],
    random: &mut fastrand::Rng,
    lifetime: Duration,
) -> usize {
    let socket = home.clients[0].host.udp((home.clients[0].v4, 0));
    socket.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    let (mut senders, mut acknowledged) = (HashMap::new(), 0);
    let start = Instant::now();
    loop {
        let is_running = hub.process().is_running();
        if is_running && start.elapsed() >= lifetime {
            hub.process().kill();
        } else if is_running && let Some(index) = fleet.iter().position(|tracked| tracked.in_flight.is_none()) {
            let update = fleet[index].next_update(random);
            senders.insert(u16::from_be_bytes([update[0], update[1]]), index);
            socket.send_to(&update, (home.router_ports[0].v4, 53535)).unwrap();
            continue;
        }
        let mut reply = [0; 512];
        match socket.recv(&mut reply) {
            Ok(length) => {
                let reply = Message::from_vec(&reply[..length]).unwrap().metadata;
                assert_eq!(reply.response_code, ResponseCode::NoError);
                let tracked = &mut fleet[senders.remove(&reply.id).unwrap()];
                tracked.acknowledged = tracked.in_flight.take();
                acknowledged += 1;
            }
            Err(_) if !is_running => {
                assert!(start.elapsed() >= lifetime, "the hub died by itself");
                return acknowledged;
            }
            Err(_) => {}
        }
    }
}

#[test]
fn no_acknowledged_update_is_lost_to_sigkill_at_random_moments_under_load() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        let (mut random, mut fleet) = (fastrand::Rng::with_seed(9665), Vec::new());
        let (mut kills, mut acknowledged) = (0, 0);
        while kills < 25 || acknowledged < 1000 {
            assert!(kills < 200, "only {acknowledged} updates were acknowledged");
            for number in fleet.len()..(fleet.len() + 3).min(60) {
                fleet.push(Tracked { device: sensor(number), acknowledged: None, in_flight: None });
            }
            let lifetime = Duration::from_micros(random.u64(..1_400_000));
            acknowledged += load_and_kill(&home, &mut hub, &mut fleet, &mut random.fork(), lifetime);
            kills += 1;
            hub.run();
            let mut channel = home.channel(0);
            fleet.iter_mut().for_each(|tracked| tracked.check_after_restart(&mut channel));
        }
        println!("{kills} kills, {acknowledged} updates acknowledged");

        hub.process().kill();
        let peer = Peer::v4(&home.clients[0]);
        hub.run();
        for tracked in &fleet {
            if let Some(Some(port)) = tracked.acknowledged {
                let instance = dns::text(&tracked.device.services[0].name_in("local"));
                assert_eq!(dns::ports(&[peer.wait_for_record(&instance, RecordType::SRV)]), [port]);
            }
        }
    });
}

#[test]
fn a_lease_that_was_running_at_a_kill_still_ends_and_the_name_stays_held() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "srp.min-lease = '1s'\nsrp.min-ttl = '1s'");
        let mut brief = sensor(1);
        brief.lease = 3;
        Device::register_all(&[sensor(0), brief], &mut home.channel(0));
        hub.process().kill();
        hub.run();
        let mut channel = home.channel(0);
        let lasting = [format!("Sensor 0._matter._tcp.{SRP_ZONE}")];
        wait_until("the brief lease to end", || channel.browse(&format!("_matter._tcp.{SRP_ZONE}")) == lasting);
        assert_eq!(sensor(1).send(&mut channel), ResponseCode::YXDomain);
    });
}

#[test]
fn a_clean_restart_says_no_goodbye_unless_the_hub_is_being_retired() {
    isolated(|| {
        let home = Home::new(1);
        let peer = Peer::v4(&home.clients[0]);
        let mut hub = Hub::start(&home.router, "");
        sensor(0).register(&mut home.channel(0));
        peer.wait_for_record("sensor0.local", RecordType::AAAA);

        hub.arguments.push("--withdraw-on-exit".into());
        hub.process().terminate();
        let stopped = Instant::now();
        hub.run();
        // Packets arrive in order, so the new run's probes come after all that the old run sent.
        wait_until("the new run to probe and announce", || {
            let is_new_probe = |heard: &Heard| heard.at > stopped && heard.is_probe_for("sensor0.local");
            let since = peer.heard().into_iter().skip_while(|heard| !is_new_probe(heard));
            since.flat_map(|heard| heard.message.answers).any(|record| record.name == dns::name("sensor0.local"))
        });
        assert_eq!(peer.goodbyes(), []);

        peer.forget_heard();
        peer.ask_until_answered("lb._dns-sd._udp.local", RecordType::PTR);
        hub.process().terminate();
        for name in ["_matter._tcp.local", "Sensor 0._matter._tcp.local", "sensor0.local", "lb._dns-sd._udp.local"] {
            peer.wait_for_goodbye(name);
        }
    });
}
