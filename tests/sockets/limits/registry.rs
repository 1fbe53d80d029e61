//! The limits on registrations.

use super::*;

fn devices(prefix: &str, count: usize) -> Vec<Device> {
    (0..count).map(|number| Device::new(&format!("{prefix}-{number}"))).collect()
}

#[test]
fn hosts_are_limited_for_each_source_and_in_all() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}limits = {{ hosts = 3, hosts-per-source = 2 }}"));
        let (mut greedy, mut other, hosts) = (home.channel(0), home.channel(1), devices("host", 4));
        Device::register_all(&hosts[..2], &mut greedy);
        assert_eq!(hub.times_reached("hosts-per-source"), 0);
        assert_eq!(hosts[2].send(&mut greedy), ResponseCode::ServFail);
        hub.expect_reached("hosts-per-source", home.clients[0].v4);

        hosts[2].register(&mut other);
        assert_eq!(hub.times_reached("hosts"), 0);
        assert_eq!(hosts[3].send(&mut other), ResponseCode::ServFail);
        hub.expect_reached("hosts", home.clients[1].v4);

        hosts[0].register(&mut greedy);
        let mut leaving = hosts[1].clone();
        leaving.key_lease = 0;
        leaving.remove(&mut greedy);
        hosts[3].register(&mut other);
    });
}

#[test]
fn a_service_too_many_is_refused_and_the_others_stay() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}limits.services-per-host = 2"));
        let mut channel = home.channel(0);
        let mut device = Device::new("lamp").with_service("A", "_ipp._tcp", 1).with_service("B", "_ipp._tcp", 2);
        device.register(&mut channel);
        assert_eq!(hub.times_reached("services-per-host"), 0);

        device.services = vec![Service::new("C", "_ipp._tcp", 3)];
        assert_eq!(device.send(&mut channel), ResponseCode::Refused);
        hub.expect_reached("services-per-host", home.clients[0].v4);
        assert_eq!(channel.browse(&format!("_ipp._tcp.{SRP_ZONE}")).len(), 2);
    });
}

#[test]
fn a_host_may_grow_up_to_its_bytes_and_no_further() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}limits.bytes-per-host = 4096"));
        let (mut channel, device) = (home.channel(0), Device::new("lamp").with_service("Lamp", "_ipp._tcp", 1));
        // Text counts twice: in the signed message, and as a record.
        let mut replies = (1500..2048).step_by(8).map(|size| (size, with_text(&device, size, 'a').send(&mut channel)));
        let (too_large, rcode) = replies.find(|(_, rcode)| *rcode != ResponseCode::NoError).unwrap();
        assert!(too_large > 1500 && rcode == ResponseCode::Refused, "{rcode} at {too_large}");
        hub.expect_reached("bytes-per-host", home.clients[0].v4);
        assert_eq!(hub.times_reached("bytes-per-host"), 1);
        assert!(is_served(&mut channel, "lamp"));
        with_text(&device, too_large - 8, 'b').register(&mut channel);
    });
}

#[test]
fn a_full_registry_takes_renewals_but_no_new_host() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}limits.registered-bytes = 65536"));
        let (mut channel, mut other) = (home.channel(0), home.channel(1));
        // Each counts as about 15,000 bytes.
        let large = |name| with_text(&Device::new(name).with_service(name, "_ipp._tcp", 1), 7000, 'a');
        let hosts = ["a", "b", "c", "d", "e"].map(large);
        Device::register_all(&hosts[..3], &mut channel);
        assert_eq!(hub.times_reached("registered-bytes"), 0);
        assert_eq!(hosts[3].send(&mut channel), ResponseCode::ServFail, "past the source's share");
        hub.expect_reached("registered-bytes", home.clients[0].v4);
        hosts[3].register(&mut other);
        assert_eq!(hosts[4].send(&mut other), ResponseCode::ServFail, "past the whole");

        hosts[0].register(&mut channel);
        hosts[1].remove(&mut channel);
        hosts[4].register(&mut other);
    });
}

#[test]
fn a_host_cannot_creep_past_a_full_registry_in_small_steps() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = CappedHub::start(&home, &format!("{NO_MDNS}limits.registered-bytes = 4000"));
        let (mut channel, lamp) = (home.channel(0), Device::new("lamp").with_service("Lamp", "_ipp._tcp", 1));
        // Its text counts twice, and the source's share is 3,000 bytes.
        let mut sizes = (1000..1500).step_by(10);
        let refused = sizes.find(|size| with_text(&lamp, *size, 'a').send(&mut channel) == ResponseCode::ServFail);
        hub.expect_reached("registered-bytes", home.clients[0].v4);
        with_text(&lamp, refused.unwrap() - 10, 'b').register(&mut channel);

        let mut bloated_removal = with_text(&lamp, 7000, 'c');
        bloated_removal.lease = 0;
        assert_eq!(bloated_removal.send(&mut channel), ResponseCode::ServFail);
        lamp.remove(&mut channel);
    });
}

#[test]
fn one_source_has_three_quarters_of_the_updates_in_progress() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = CappedHub::start(&home, "limits.updates-in-progress = 4");
        let (mut greedy, mut other) = (home.channel_by(0, Transport::Tcp, 53), home.channel(1));
        let mut round = 0;
        let mut refusals_among = |count| {
            round += 1;
            let updates: Vec<_> = devices(&format!("round-{round}"), count).iter().map(Device::update).collect();
            send_together(&mut greedy, &updates);
            Device::new(&format!("other-{round}")).register(&mut other);
            let rcodes = updates.iter().map(|_| rcode_of(&greedy.receive().unwrap()));
            rcodes.filter(|rcode| *rcode != ResponseCode::NoError).collect::<Vec<_>>()
        };
        assert_eq!((refusals_among(3), hub.times_reached("updates-in-progress")), (vec![], 0));
        // On a slow machine the first may have been probed before the last is checked.
        let refusals = wait_for("a refusal", || Some(refusals_among(4)).filter(|rcodes| !rcodes.is_empty()));
        assert_eq!(refusals, [ResponseCode::ServFail]);
        hub.expect_reached("updates-in-progress", home.clients[0].v4);
    });
}

#[test]
fn a_flood_evicts_no_registration_and_fills_no_log() {
    isolated(|| {
        let home = Home::new(2);
        let settings = "limits = { hosts = 40, hosts-per-source = 30, updates-in-progress = 64, cached-records = 64 }";
        let mut hub = CappedHub::start(&home, settings);
        // By TCP, because the flood may overflow the hub's UDP buffer.
        let (mut flood, channel) = (home.channel(0), || home.channel_by(1, Transport::Tcp, 53));
        let lamp = Device::new("lamp").with_service("Lamp", "_ipp._tcp", 631);
        lamp.register(&mut channel());

        let peer = mdns::Peer::v4(&home.clients[0]);
        for (number, device) in devices("flood", 500).iter().enumerate() {
            let update = device.update();
            flood.send(&update).unwrap();
            flood.send(&update[..number % update.len()]).unwrap();
            flood.send(&question(&format!("absent-{number}.{}", link_zone("lan1")), RecordType::A)).unwrap();
            if number % 10 == 0 {
                peer.publish(&Service::new(&device.host, "_http._tcp", 80), &device.host, &[]);
            }
            if number % 100 == 0 {
                lamp.register(&mut channel());
            }
        }
        Device::new("latecomer").register(&mut channel());
        assert!(hub.times_reached("hosts-per-source") + hub.times_reached("updates-in-progress") > 0);
        let lines = hub.process().log().lines().count();
        assert!(lines < 500, "{lines} lines were logged");

        hub.restart();
        assert_eq!(channel().browse(&format!("_ipp._tcp.{SRP_ZONE}")), [format!("Lamp._ipp._tcp.{SRP_ZONE}")]);
    });
}
