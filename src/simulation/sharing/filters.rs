//! `only` and `except` go by the device, under any name that its owner would write.

use super::*;

/// Adds a service on a host of its own name, at the address of host number 20.
fn add_service(records: &mut Vec<Record>, instance: &str, host: &str, txt: &str) {
    let (instance, host) = (name(&format!("{instance}.local")), name(&format!("{host}.local")));
    let all = [
        Record::from_target(name("_services._dns-sd._udp.local"), Type::PTR, 4500, &instance.parent()),
        Record::from_target(instance.parent(), Type::PTR, 4500, &instance),
        Record::from_service(instance.clone(), 120, 80, &host),
        Record::from_strings(instance, 4500, [txt]).unwrap(),
        Record::from_address(host, 120, IOT.ipv4(20)),
    ];
    for record in all {
        if !records.contains(&record) {
            records.push(record);
        }
    }
}

fn device(services: &[(&str, &str, &str)]) -> Responder {
    let mut records = Vec::new();
    for (instance, host, txt) in services {
        add_service(&mut records, instance, host, txt);
    }
    Responder { sends_all: false, ..Responder::new(IOT, 20, records) }
}

fn speaker() -> Responder {
    device(&[
        ("RINCON_0001@My Study._sonos._tcp", "Sonos-0001", "a=1"),
        ("sonosRINCON_0001._spotify-connect._tcp", "Sonos-0001", "a=1"),
        ("4f2a._hap._tcp", "4f2a", "a=1"),
    ])
}

fn other_speaker() -> Responder {
    Responder::service(IOT, 21, "Other._spotify-connect._tcp")
}

fn offered(settings: &str, devices: Vec<Responder>) -> Vec<String> {
    let mut world = home(settings, devices);
    world.settle();
    world.shares().into_iter().flat_map(|share| share.offered).map(|offer| offer.name).collect()
}

#[test]
fn a_filter_covers_all_services_of_a_device_whichever_of_its_names_it_has() {
    let names = [
        "My Study",
        "my study ",
        "RINCON_0001@My Study",
        "RINCON_0001@My Study._sonos._tcp.local.",
        r"RINCON_0001\@My\032Study._sonos._tcp.hub-iot.home.arpa.",
        "sonos-0001",
        "Sonos-0001.local.",
        "Sonos-0001.hub-iot.home.arpa",
        "4f2a@iot",
        "10.3.0.20",
    ];
    let own = ["4f2a._hap._tcp", "RINCON_0001@My Study._sonos._tcp", "sonosRINCON_0001._spotify-connect._tcp"];
    for typed in names {
        let with = |key: &str| {
            let settings = format!("{}{key} = ['{typed}']", sharing("['sonos', 'homekit']"));
            offered(&settings, vec![speaker(), other_speaker()])
        };
        assert_eq!(with("except"), ["Other._spotify-connect._tcp"], "{typed}");
        assert_eq!(with("only"), own, "{typed}");
    }
}

#[test]
fn a_name_counts_although_only_a_service_of_an_unshared_type_tells_it() {
    let named = [
        ("Cast-1._googlecast._tcp", "FN=Bedroom"),
        ("node-1._esphomelib._tcp", "friendly_name=Bedroom"),
        ("0A1B._matterc._udp", "DN=Bedroom"),
    ];
    for (instance, txt) in named {
        let tv = device(&[(instance, "uuid", txt), ("x._spotify-connect._tcp", "Android", "a=1")]);
        let mut world = World::new(1);
        world.responders.extend([tv, other_speaker()]);
        world.add_hub("hub", &(sharing("['spotify']") + "except = 'bedroom'"), &[LAN, IOT]);
        world.run_for(seconds(10));
        assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["Other"], "{txt}");
        assert!(world.published_by(0, LAN).iter().all(|record| record.name != name("Android.local")), "{txt}");
    }
}

#[test]
fn the_queues_of_one_print_server_are_filtered_one_by_one() {
    let queues = ["Office._ipp._tcp", "Office._ipps._tcp", "Secret._ipp._tcp", "Secret._ipps._tcp"];
    let server = device(&queues.map(|queue| (queue, "server", "a=1")));
    for filter in ["only = 'Office'", "except = 'Secret'"] {
        assert_eq!(offered(&(sharing("['print']") + filter), vec![server.clone()]), queues[..2]);
    }
}

#[test]
fn nothing_of_an_excepted_device_crosses_while_its_name_is_still_to_come() {
    let tv =
        device(&[("x._spotify-connect._tcp", "uuid", "a=1"), ("Cast-1._googlecast._tcp", "uuid", "fn=Bedroom TV")]);
    let is_cast = |record: &Record| format!("{record:?}").contains("_googlecast");
    for (is_only_txt_late, delay) in [(true, 1), (true, 8), (false, 1)] {
        let is_late = |record: &Record| is_cast(record) && (record.rtype == Type::TXT || !is_only_txt_late);
        let mut world = home(&(sharing("['cast', 'spotify']") + "except = ['*bedroom*']"), []);
        let (late, early): (Vec<Record>, Vec<Record>) = tv.records.iter().cloned().partition(is_late);
        world.multicast(IOT, 20, mdns_response(&early));
        world.run_for(seconds(delay));
        world.multicast(IOT, 20, mdns_response(&late));
        world.add_responder(tv.clone());
        world.run_for(seconds(20));
        assert_eq!(world.sent_by(0, LAN).count(), 0, "{delay} s: {:?}", world.published_by(0, LAN));

        world.arrive(other_speaker());
        assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["Other"]);
    }
}

#[test]
fn a_device_without_a_txt_record_gets_past_except_in_the_end() {
    let mut bare = printer();
    bare.records.remove(3);
    let mut world = home(&(sharing("['print']") + "except = 'camera'"), [bare]);
    world.run_for(seconds(20));
    assert_eq!(world.browse(LAN, IPP), ["Office"]);
}

#[test]
fn a_pattern_that_matches_no_device_is_a_problem_until_one_comes() {
    let settings = sharing("['sonos']") + "only = ['my study', 'Kitchn']\nexcept = ['other']\nhosts = ['nas*']";
    let mut world = home(&settings, [speaker()]);
    assert_eq!(world.problems(), [""; 0], "the link has not yet had time to answer");
    world.run_for(seconds(30));
    let problem =
        |pattern, key| format!("[[share]] number 1 has \"{pattern}\" in `{key}`, which matches no device on iot");
    let (only, hosts) = (problem("Kitchn", "only"), problem("nas*", "hosts"));
    assert_eq!(world.problems(), [only.clone(), problem("other", "except"), hosts.clone()]);
    world.arrive(other_speaker());
    assert_eq!(world.problems(), [only, hosts]);
}

fn excepted_tv() -> (World, Responder) {
    let tv =
        device(&[("Cast-1._googlecast._tcp", "uuid", "fn=Bedroom"), ("x._spotify-connect._tcp", "Android", "a=1")]);
    let mut world = home(&(sharing("['spotify']") + "except = 'bedroom'"), [other_speaker()]);
    world.arrive(tv.clone());
    (world, tv)
}

#[test]
fn an_excepted_device_stays_hidden_while_its_hosts_take_a_new_address_one_by_one() {
    for (first, second) in [("Android.local", "uuid.local"), ("uuid.local", "Android.local")] {
        let (mut world, _) = excepted_tv();
        for host in [first, second] {
            let new = Record::from_address(name(host), 120, IOT.ipv4(77));
            world.responders[1].records.retain(|record| record.name != new.name);
            world.responders[1].records.push(new.clone());
            world.multicast(IOT, 77, mdns_response(&[new]));
            world.run_for(seconds(3));
        }
        assert_eq!(described(world.published_by(0, LAN)), [""; 0]);
        assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["Other"]);
    }
}

#[test]
fn a_device_that_is_given_an_excepted_devices_old_address_does_not_take_its_name() {
    let (mut world, mut tv) = excepted_tv();
    tv.records
        .iter_mut()
        .filter(|record| record.rtype == Type::A)
        .for_each(|record| record.data = [10, 3, 0, 77].into());
    world.responders[1] = tv;
    world.announce(1);
    world.run_for(seconds(60));
    world.arrive(device(&[("New._spotify-connect._tcp", "new", "a=1")]));
    assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["New", "Other"]);
}

#[test]
fn an_excepted_device_stays_hidden_however_many_names_it_has_used_up() {
    let (mut world, _) = excepted_tv();
    for number in 0..80 {
        let passing = device(&[(&format!("n{number}._adb._tcp"), "Android", "a=1")]).records;
        world.multicast(IOT, 20, mdns_response(&passing));
        world.run_for(seconds(1000));
        if number % 2 == 0 {
            world.multicast(IOT, 20, mdns_response(&[passing[1].with_ttl(0)]));
        }
    }
    world.announce(1);
    world.run_for(seconds(3));
    assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["Other"]);
}

#[test]
fn a_queue_does_not_take_another_queues_name_by_way_of_a_type_that_only_it_has() {
    let queues = ["Office._ipp._tcp", "Office._http._tcp", "Secret._ipp._tcp", "Secret._ipps._tcp"];
    let server = device(&queues.map(|queue| (queue, "server", "a=1")));
    assert_eq!(offered(&(sharing("['print']") + "only = 'Office'"), vec![server]), queues[..1]);
}

#[test]
fn an_excepted_tv_stays_hidden_when_a_service_is_renamed_without_a_goodbye() {
    let mut world = home(&(sharing("['airplay']") + "except = 'Bedroom'"), []);
    world.arrive(device(&[("Cast-1._googlecast._tcp", "tv", "fn=Bedroom"), ("Bedroom._airplay._tcp", "tv", "a=1")]));
    world.arrive(device(&[("Bedroom (2)._airplay._tcp", "tv", "a=1")]));
    assert_eq!(world.withheld().len(), 2);
}

#[test]
fn a_known_device_that_takes_over_an_unplugged_ones_address_does_not_take_its_name() {
    let (mut world, _) = excepted_tv();
    world.responders[1].records.clear();
    world.run_for(seconds(600));
    world.responders[0].records[4].data = [10, 3, 0, 20].into();
    world.announce(0);
    world.run_for(seconds(30));
    assert_eq!(world.browse(LAN, "_spotify-connect._tcp.local"), ["Other"]);
}

#[test]
fn a_device_that_is_excepted_by_address_stays_hidden_while_it_has_only_its_other_address() {
    let mut world = home(&(sharing("['print']") + "except = '10.3.0.20'"), [printer()]);
    world.retire(0);
    world.settle();
    let mut returned = printer();
    returned.records.remove(4);
    world.arrive(returned);
    assert_eq!(world.withheld(), ["Office._ipp._tcp: `only` or `except` leaves it out"]);
}
