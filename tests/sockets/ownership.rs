//! What a registration may touch.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::support::*;

#[test]
fn no_registration_takes_the_hubs_names_or_fixed_records() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let mut channel = home.channel(0);
        let fixed = |channel: &mut Channel| {
            let names = ["", "_dns-push-tls._tcp.", "_dnssd-srp._tcp.", "_dnssd-srp-tls._tcp.", "lb._dns-sd._udp."];
            let types = [RecordType::NS, RecordType::SRV, RecordType::PTR];
            let questions = names.into_iter().flat_map(|name| types.map(|rtype| (format!("{name}{SRP_ZONE}"), rtype)));
            questions.flat_map(|(name, rtype)| dns::targets(&channel.ask(&name, rtype).answers)).collect::<Vec<_>>()
        };
        let before = fixed(&mut channel);
        assert!(before.len() >= 4, "{before:?}");

        let hosts = ["hub-dnssd", "HUB-dnssd", "wpad", "localhost", "_dns-push-tls._tcp", "_dns-push-tls", ""];
        let types = ["_dns-push-tls._tcp", "_dnssd-srp._tcp", "_dnssd-srp-tls._tcp", "_dns-sd._udp"];
        let services = types.map(|kind| Device::new("lamp").with_service("lb", kind, 53));
        for device in hosts.map(Device::new).iter().chain(&services) {
            assert_eq!(device.send(&mut channel), ResponseCode::Refused, "{} {:?}", device.host, device.services);
        }
        for zone in ["home.arpa".to_owned(), link_zone("lan0"), "local".to_owned()] {
            let mut device = Device::new("lamp");
            device.zone = zone;
            assert_eq!(device.send(&mut channel), ResponseCode::NotAuth);
        }
        assert_eq!(fixed(&mut channel), before);
    });
}

#[test]
fn no_update_touches_another_keys_records() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "mdns.enabled = false");
        let (mut channel, lamp) = (home.channel(0), Device::new("lamp").with_service("Lamp", "_ipp._tcp", 631));
        lamp.register(&mut channel);

        let mut remover = Device::new("lamp");
        (remover.lease, remover.key_lease) = (0, 0);
        let mut by_other_zone = Device::new("LAMP");
        by_other_zone.zone = SRP_ZONE.to_owned();
        let thieves =
            [Device::new("lamp"), remover, by_other_zone, Device::new("x").with_service("lamp", "_ipp._tcp", 1)];
        thieves.iter().for_each(|thief| assert_eq!(thief.send(&mut channel), ResponseCode::YXDomain));
        let mut forged = lamp.update();
        let port_at = forged.windows(6).position(|bytes| bytes == [0, 0, 0, 0, 2, 0x77]).unwrap();
        forged[port_at + 5] += 1;
        assert_eq!(channel.exchange(&forged).metadata.response_code, ResponseCode::Refused);
        assert_eq!(dns::ports(&channel.ask(&format!("Lamp._ipp._tcp.{SRP_ZONE}"), RecordType::SRV).answers), [631]);

        lamp.remove(&mut channel);
        thieves.iter().for_each(|thief| assert_eq!(thief.send(&mut channel), ResponseCode::YXDomain));
    });
}

/// The device's update, with a signature that holds for ten minutes from `age` seconds ago.
fn dated_update(device: &Device, age: u32) -> Vec<u8> {
    let inception = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as u32 - age;
    device.update_valid_between(inception, inception + 600)
}

#[test]
fn a_replayed_update_undoes_no_later_one() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "mdns.enabled = false");
        let send = |update: &[u8]| home.channel(0).exchange(update).metadata.response_code;
        let address = || dns::addresses(&home.channel(0).ask(&format!("lamp.{SRP_ZONE}"), RecordType::AAAA).answers);

        let mut lamp = Device::new("lamp");
        assert_eq!(send(&dated_update(&lamp, 3600)), ResponseCode::Refused, "its signature has expired");
        let first = dated_update(&lamp, 200);
        lamp.addresses = vec!["fd77:ff::2".parse().unwrap()];
        let moved = dated_update(&lamp, 100);
        assert_eq!([send(&first), send(&moved), send(&moved)], [ResponseCode::NoError; 3]);
        assert_eq!((send(&first), address()), (ResponseCode::Refused, lamp.addresses.clone()));
        hub.restart();
        assert_eq!((send(&first), address()), (ResponseCode::Refused, lamp.addresses.clone()));

        (lamp.lease, lamp.key_lease) = (0, 0);
        assert_eq!(send(&dated_update(&lamp, 10)), ResponseCode::NoError);
        assert_eq!((send(&moved), address()), (ResponseCode::Refused, vec![]));
    });
}
