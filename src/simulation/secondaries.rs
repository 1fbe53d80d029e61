//! The SRP zone as a secondary gets it. `tests/interop` has real ones, and TSIG.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::world::*;
use crate::hub::{Client, Datagram};
use crate::wire::{Dialect, Flags, Message, Opcode, Question, Rcode, Record, Section, Transport, Type, Writer};

/// It is host 100 of LAN.
const SECONDARY: &str = "transfer.secondaries = ['fd02::64']\n";

fn serial_of(soa: &Record) -> u32 {
    u32::from_be_bytes(*soa.data.last_chunk::<20>().unwrap().first_chunk().unwrap())
}

fn serial(world: &mut World) -> u32 {
    serial_of(&world.ask(IOT, SRP_ZONE, Type::SOA).answers()[0])
}

fn transfer(world: &mut World, from: Net, since: Option<&Record>) -> Result<Vec<Record>, Rcode> {
    let mut writer = Writer::new(9, Flags::NONE, 512, Dialect::Unicast);
    writer.question(&Question::new(name(SRP_ZONE), since.map_or(Type::AXFR, |_| Type::IXFR))).unwrap();
    since.into_iter().for_each(|soa| writer.record(Section::Authority, soa).unwrap());
    let stream = world.connect(from, Transport::Tcp);
    world.write(stream, &writer.finish());
    let messages: Vec<_> = world.drain(stream).iter().map(|bytes| Message::parse(bytes).unwrap()).collect();
    world.disconnect(stream);
    match messages[0].header.flags.rcode() {
        Rcode::NOERROR => Ok(messages.into_iter().flat_map(|message| message.answers).collect()),
        rcode => Err(rcode),
    }
}

fn text(record: &Record) -> String {
    format!("{} {} {} {:?}", record.name, record.ttl, record.rtype, record.data)
}

struct Copy {
    soa: Record,
    records: BTreeSet<String>,
}

impl Copy {
    fn whole(answers: &[Record]) -> Self {
        let [soa, records @ .., last] = answers else { panic!("{answers:?}") };
        let copy = Self { soa: soa.clone(), records: records.iter().map(text).collect() };
        assert!(soa == last && copy.records.len() == records.len(), "a record comes twice");
        copy
    }

    /// As strict as BIND. Says whether the transfer was incremental.
    fn refresh(&mut self, world: &mut World) -> bool {
        let answers = transfer(world, LAN, Some(&self.soa)).unwrap();
        if answers.get(1).is_some_and(|second| second.rtype != Type::SOA) {
            assert!(serial_of(&answers[0]) > serial_of(&self.soa));
            *self = Self::whole(&answers);
            return false;
        }
        let mut is_adding = true;
        for record in answers.get(1..answers.len() - 1).unwrap_or_default() {
            match (record.rtype, is_adding) {
                (Type::SOA, true) => assert_eq!(*record, self.soa),
                (Type::SOA, false) => {
                    assert!(serial_of(record) > serial_of(&std::mem::replace(&mut self.soa, record.clone())))
                }
                (_, true) => assert!(self.records.insert(text(record)), "{record:?} is there already"),
                (_, false) => assert!(self.records.remove(&text(record)), "{record:?} is not there"),
            }
            is_adding ^= record.rtype == Type::SOA;
        }
        assert_eq!(self.soa, answers[0]);
        true
    }
}

fn notifies(world: &mut World) -> usize {
    let (peer, asked) = (SocketAddr::new(LAN.ipv6(100), 53), SocketAddr::new(LAN.ipv6(1), 53));
    let messages = world.replies((0, Client::Datagram(Datagram { peer, asked, arrival: crate::base::LinkId(0) })));
    assert!(messages.iter().all(|it| Message::parse(it).unwrap().header.flags.opcode() == Opcode::NOTIFY));
    messages.len()
}

#[test]
fn without_the_setting_nothing_is_transferred_and_with_it_only_to_those_named() {
    let mut world = World::home("");
    assert_eq!((transfer(&mut world, LAN, None), serial(&mut world)), (Err(Rcode::REFUSED), 0));
    world.reload(0, SECONDARY);
    world.settle();
    assert!(transfer(&mut world, LAN, None).is_ok());
    assert_eq!(transfer(&mut world, IOT, None), Err(Rcode::REFUSED));

    world.reload(0, &format!("{SECONDARY}transfer.key-name = 'hub'\ntransfer.key-file = 'key'"));
    assert_eq!(transfer(&mut world, LAN, None), Err(Rcode::REFUSED));
    assert!(world.snapshot(0).problems()[0].what.ends_with("it does not sign its requests"));
}

#[test]
fn increments_always_lead_to_the_whole_zone_and_no_kill_takes_the_serial_back() {
    let mut world = World::home(SECONDARY);
    let mut copy = Copy::whole(&transfer(&mut world, LAN, None).unwrap());
    let mut devices: Vec<_> = (0..4).map(|number| SrpDevice::new(&format!("d{number}"), IOT.ipv6(9))).collect();
    let mut increments = 0;
    for _ in 0..300 {
        let (number, kind) = (world.random.usize(..devices.len()), world.random.u8(..12));
        let device = &mut devices[number];
        device.update.services =
            SrpDevice::lamp().offering(&format!("i{number}._t{}._tcp", kind % 3)).update.services.split_off(1);
        (device.update.ttl, device.update.lease.records) = (world.random.u32(118..121), world.random.u32(30..200));
        match kind {
            0 => _ = device.remove(&mut world, IOT),
            1 => _ = world.edit(0, |hub, now| hub.forget(&name(&format!("d{number}")), now)),
            2 => world.run_for(seconds(60)),
            3 => world
                .reload(0, &format!("{SECONDARY}{}", ["", "links.iot.visible-to = ['lan']"][usize::from(number == 0)])),
            4 => {
                world.kill(0);
                world.set_wall_clock(0, 30);
                world.start(0, true);
                world.run_for(millis(5));
            }
            _ => _ = device.register(&mut world, IOT),
        }
        if world.random.bool() {
            increments += usize::from(copy.refresh(&mut world));
            assert_eq!(copy.records, Copy::whole(&transfer(&mut world, LAN, None).unwrap()).records);
            assert_eq!(serial(&mut world), serial_of(&copy.soa));
        }
    }
    assert!(increments > 100);
}

#[test]
fn a_secondary_gets_nothing_of_a_link_that_is_hidden_from_anybody_nor_an_address_that_it_cannot_use() {
    let mut world = World::home(&format!("{SECONDARY}links.iot.visible-to = ['lan']"));
    SrpDevice::lamp().settled(&mut world, IOT);
    let mut fan = SrpDevice::new("fan", LAN.ipv6(8)).offering("Fan._hap._tcp");
    fan.update.addresses.push("fe80::8".parse().unwrap());
    fan.settled(&mut world, LAN);
    let records = transfer(&mut world, LAN, None).unwrap();
    assert_eq!(records.iter().filter_map(Record::address).collect::<Vec<_>>(), [LAN.ipv6(8)]);
    let shown: String = records.iter().map(|it| format!("{} {:?}", it.name, it.target())).collect();
    assert!(shown.contains("Fan._hap") && !shown.contains("_matter") && !shown.contains("lamp"));
}

#[test]
fn a_secondary_is_notified_until_it_has_fetched_and_not_of_a_renewal() {
    let mut world = World::home(SECONDARY);
    world.run_for(seconds(3600));
    assert!((10..25).contains(&notifies(&mut world)));
    assert!(world.snapshot(0).problems()[0].what.contains("has not fetched"));
    let mut copy = Copy::whole(&transfer(&mut world, LAN, None).unwrap());

    let mut lamp = SrpDevice::lamp();
    lamp.register(&mut world, IOT);
    assert!(notifies(&mut world) == 1 && copy.refresh(&mut world));
    lamp.register(&mut world, IOT);
    world.run_for(seconds(3600));
    assert_eq!((notifies(&mut world), serial(&mut world)), (0, serial_of(&copy.soa)));
    assert!(world.snapshot(0).problems().is_empty());
}

#[test]
fn a_serial_that_could_not_be_stored_is_not_given_out() {
    let mut world = World::home(SECONDARY);
    SrpDevice::lamp().settled(&mut world, IOT);
    let before = serial(&mut world);
    world.nodes[0].is_disk_writable = false;
    world.edit(0, |hub, now| hub.forget(&name("lamp"), now));
    world.settle();
    assert_eq!(serial(&mut world), before);
    world.nodes[0].is_disk_writable = true;
    world.run_for(seconds(15));
    assert_eq!(serial(&mut world), before + 1);
}

#[test]
fn a_list_is_cut_to_one_message_and_filled_up_again_as_devices_go() {
    let mut world = World::home(SECONDARY);
    let mut copy = Copy::whole(&transfer(&mut world, LAN, None).unwrap());
    let crowded = |host: usize| {
        let offer = |device: SrpDevice, number| device.offering(&format!("{host:030}-{number:030}._hap._tcp"));
        (0..16).fold(SrpDevice::new(&format!("d{host}"), IOT.ipv6(9)), offer)
    };
    let mut devices: Vec<_> = (0..40).map(crowded).collect();
    let mut listed = |world: &mut World| {
        assert!(copy.refresh(world));
        assert_eq!(copy.records, Copy::whole(&transfer(world, LAN, None).unwrap()).records);
        let is_cut = world.snapshot(0).problems().iter().any(|it| it.what.contains("do not fit"));
        (copy.records.iter().filter(|record| record.starts_with("_hap._tcp.")).count(), is_cut)
    };
    devices.iter_mut().for_each(|device| _ = device.register(&mut world, IOT));
    let (most, is_cut) = listed(&mut world);
    assert!((500..600).contains(&most) && is_cut, "{most}");
    for at in [0, 39] {
        devices[at].remove(&mut world, IOT);
        assert_eq!(listed(&mut world), (most, true));
    }
    devices[1..9].iter_mut().for_each(|device| _ = device.remove(&mut world, IOT));
    assert_eq!(listed(&mut world), (30 * 16, false));
}
