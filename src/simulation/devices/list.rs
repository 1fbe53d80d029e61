//! Services joined into devices.

use super::*;
use crate::devices::State;

fn described(world: &World) -> Vec<String> {
    let line = |it: DeviceStatus| {
        let (maker, model) = (it.maker.unwrap_or_default(), it.model.unwrap_or_default());
        format!("{}|{maker}|{model}|{}|{}", it.name, it.link.unwrap_or_default(), it.services.len())
    };
    world.devices().into_iter().map(line).collect()
}

#[test]
fn devices_go_by_the_names_that_people_know() {
    let mut world = World::home("");
    world.responders.extend([
        printer(),
        device(
            LAN,
            21,
            &[
                ("Group-1f._googlecast._tcp", &["fn=All speakers", "md=Google Cast Group"]),
                ("Nest-9c._googlecast._tcp", &["FN=Kitchen", "md=Nest Mini"]),
            ],
        ),
        device(IOT, 22, &[("Front Door._hap._tcp", &["md=Lock 2"])]),
        device(IOT, 23, &[("A1B2C3D4E5F60718._matterc._udp", &["VP=4874+77", "DT=266"])]),
        device(IOT, 24, &[("0A1B2C3D4E5F6071._matterc._udp", &["VP=1234"])]),
        device(LAN, 25, &[("AABBCCDDEEFF@Bedroom._raop._tcp", &["am=Speaker1,1"])]),
    ]);
    let fabrics = ["2906C908D115D362-000000000000002A._matter._tcp", "87E1B004E235A130-8FC7772401CD0696._matter._tcp"];
    SrpDevice::new("6A1F", IOT.ipv6(9)).offering(fabrics[0]).offering(fabrics[1]).settled(&mut world, IOT);
    world.watch(2);
    let expected = [
        "Bedroom||Speaker1,1|lan|1",
        "Eve Plug|Eve|Plug|iot|1",
        "Front Door||Lock 2|iot|1",
        "Kitchen||Nest Mini|lan|2",
        "Matter node 42 in fabric 2906|||iot|2",
        "Office|Acme|Laser 400|iot|3",
        "Vendor 0x04D2 device|Vendor 0x04D2||iot|1",
    ];
    assert_eq!(described(&world), expected);
    let devices = world.devices();
    assert_eq!(devices[4].matter[1].node, "8FC7772401CD0696");
    assert_eq!(devices[5].url.as_deref(), Some("http://10.3.0.20:80/admin"));
}

#[test]
fn hosts_with_one_address_are_one_device_unless_one_has_gone() {
    let mut world = World::home("");
    let mut cast = device(LAN, 31, &[("TV-1._googlecast._tcp", &["fn=Television"])]);
    readdress(&mut cast, "10.2.0.30");
    let airplay = world.arrive(device(LAN, 30, &[("Television._airplay._tcp", &["manufacturer=Acme"])]));
    world.arrive(cast);
    assert_eq!(described(&world), ["Television|Acme||lan|2"]);
    assert_eq!(world.devices()[0].hosts, ["device-30", "device-31"]);

    world.retire(airplay);
    world.settle();
    assert_eq!(described(&world), ["Television|Acme||lan|1", "Television|||lan|1"]);
}

#[test]
fn a_link_local_address_joins_nothing_across_links() {
    let mut world = World::home("");
    for (net, host) in [(LAN, 30), (IOT, 31)] {
        let mut lonely = device(net, host, &[(&format!("On {}._ssh._tcp", net.1), &["a=1"])]);
        readdress(&mut lonely, "fe80::1");
        world.arrive(lonely);
    }
    assert_eq!(world.devices().len(), 2);
}

#[test]
fn what_another_hub_shares_is_the_same_device() {
    let mut world = World::home("");
    world.arrive(printer());
    world.add_hub("attic", "[[share]]\nfrom = 'iot'\nto = 'lan'\nservices = ['print']", &[LAN, IOT]);
    world.watch(5);
    let devices: Vec<_> = world.devices().into_iter().filter(|device| device.name == "Office").collect();
    assert!(matches!(&devices[..], [only] if only.link.as_deref() == Some("iot") && only.services.len() == 5));
    assert!(world.why("office", Some("lan")).findings[0].links[0].mdns.found);
}

#[test]
fn a_device_that_nobody_asks_for_is_quiet_and_has_not_left() {
    let mut world = World::home("");
    world.arrive(printer());
    world.run_for(seconds(3 * 3600));
    let [device] = &world.devices()[..] else { panic!() };
    assert_eq!((device.state, device.addresses.len(), device.last_seen_seconds), (State::Quiet, 2, Some(10804)));
    assert!(world.packets.is_empty());

    world.watch(1);
    assert_eq!(world.devices()[0].state, State::Present);
    assert_eq!(world.events(), ["Office was first heard"]);
}

#[test]
fn the_links_fall_silent_once_the_page_is_closed() {
    let mut world = World::home("");
    let unplugged = world.arrive(device(IOT, 22, &[("Front Door._hap._tcp", &["md=Lock 2"])]));
    world.arrive(printer());
    world.responders[unplugged].records.clear();
    world.watch(300);
    world.why("door", None);
    assert!(!world.packets.is_empty());
    world.run_for(seconds(30));
    world.packets.clear();
    world.run_for(seconds(86400));
    assert_eq!(world.packets.len(), 0);
}

#[test]
fn a_reader_on_a_link_is_told_only_what_that_link_may_see() {
    let settings = "links.lan.visible-to = []\nlinks.guest.allow-types = ['_printer._tcp']";
    let mut world = World::with_hub(settings, &[LAN, IOT, GUEST]);
    world.arrive(printer());
    world.arrive(device(LAN, 21, &[("Secret._printer._tcp", &["a=1"])]));
    SrpDevice::lamp().settled(&mut world, IOT);
    let guest = Some(GUEST.id());
    let why = |text| world.why_for(guest, text, None, world.time_of(0)).0.findings.remove(0);
    let told = serde_json::json!([
        world.devices_for(guest),
        world.snapshot(0).events(guest),
        why("office"),
        why("Secre").hindrance
    ]);
    assert!(told.to_string().contains("Office._printer._tcp"));
    for hidden in ["Secret", "secret", "device-21", "lamp", "Desk", "_ipp", "_http", "\"lan\""] {
        assert!(!told.to_string().contains(hidden), "{hidden} in {told}");
    }
    assert_eq!(world.devices_for(Some(LAN.id())).len(), 3);
}

#[test]
fn a_flood_of_names_is_bounded_and_costs_only_its_sender() {
    let mut world = World::home("limits.cached-records = 256");
    world.arrive(printer());
    for number in 0..1500 {
        let records = Responder::service(LAN, 1000 + number, &format!("Junk {number}._junk._tcp")).records;
        world.multicast(LAN, 66, mdns_response(&records));
        world.run_for(millis(5));
    }
    assert!(world.devices().len() <= 256 && world.events().len() == 1000);
    assert!(world.devices().iter().any(|device| device.name == "Office"));
    assert_eq!(world.events()[0], "Office was first heard");
}

#[test]
fn a_host_with_a_crowd_of_services_and_addresses_makes_a_list_of_bounded_size() {
    let mut world = World::home("");
    let host = name("device-20.local");
    let addresses: Vec<Record> = (0..900).map(|it| Record::from_address(host.clone(), 120, IOT.ipv6(it))).collect();
    for some in addresses.chunks(300) {
        world.multicast(IOT, 20, mdns_response(some));
    }
    for number in 0..1000 {
        let records = Responder::service(IOT, 20, &format!("s{number}._http._tcp")).records;
        world.multicast(IOT, 20, mdns_response(&records[1..4]));
    }
    world.run_for(millis(10));
    let [device] = &world.devices()[..] else { panic!("the host is not one device") };
    assert_eq!(device.services.len(), 1000);
    for reply in [serde_json::to_vec(device), serde_json::to_vec(&world.services())] {
        assert!(reply.unwrap().len() < 500_000);
    }
}
