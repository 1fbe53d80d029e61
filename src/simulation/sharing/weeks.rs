//! Two hubs that share three links in a ring, through weeks of moves, power cuts, loss and restarts.

use std::net::IpAddr;

use super::*;
use crate::base::Time;

const NETS: [Net; 3] = [LAN, IOT, GUEST];
const HUBS: usize = 2;
/// A sleepy one, a terse one, two plain ones that move, and one that is on every link.
const DEVICES: usize = 5;
const EVERYWHERE: usize = 4;

/// The link that is shared to a link.
fn upstream(net: Net) -> Net {
    NETS[(NETS.iter().position(|other| *other == net).unwrap() + 1) % NETS.len()]
}

#[derive(Clone, Copy, Debug)]
struct Device {
    place: Option<Net>,
    since: Time,
    /// By link, when it was last there.
    left: [Time; 3],
    version: u32,
}

struct Run {
    world: World,
    devices: [Device; DEVICES],
    /// When packets were last lost, or no hub was running.
    troubled_until: Time,
    offers_checked: usize,
}

fn host_number(device: usize) -> u16 {
    20 + device as u16
}

fn responder(number: usize, net: Net, version: u32) -> Responder {
    let mut device = Responder::service(net, host_number(number), &format!("p{number}._ipp._tcp"));
    device.records[3] = Record::from_strings(device.records[3].name.clone(), 4500, [format!("v={version}")]).unwrap();
    device
        .records
        .extend(Responder::service(net, 100 + host_number(number), &format!("secret{number}._ssh._tcp")).records);
    Responder {
        wakes_every: (number == 0).then_some(millis(1024)),
        answers_only: (number == 1).then_some(Type::PTR),
        ..device
    }
}

fn device_at(address: IpAddr) -> Option<(usize, Net)> {
    let places = (0..DEVICES).flat_map(|number| NETS.map(|net| (number, net)));
    places
        .into_iter()
        .find(|(number, net)| [net.ipv4(host_number(*number)), net.ipv6(host_number(*number))].contains(&address))
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut world = World::new(seed);
        let share =
            |to: Net| format!("[[share]]\nfrom = '{}'\nto = '{}'\nservices = ['print']\n", upstream(to).1, to.1);
        let device =
            |number| Device { place: Some(NETS[number % 3]), since: world.now, left: [Time::LONG_AGO; 3], version: 0 };
        let devices = std::array::from_fn(device);
        for hub in 0..HUBS {
            world.add_hub(&format!("hub{hub}"), &NETS.map(share).concat(), &NETS);
        }
        for (net, stack) in NETS.into_iter().zip([Stack::Apple, Stack::Avahi, Stack::Apple]) {
            world.add_browser(net, stack, "_ipp._tcp");
        }
        let mut run = Self { world, devices, troubled_until: Time::LONG_AGO, offers_checked: 0 };
        run.place_responders();
        run.world.settle();
        run
    }

    fn place_responders(&mut self) {
        let places = |(number, device): (usize, &Device)| {
            let nets = NETS.into_iter().filter(|net| number == EVERYWHERE || device.place == Some(*net));
            nets.map(|net| responder(number, net, device.version)).collect::<Vec<_>>()
        };
        self.world.responders = self.devices.iter().enumerate().flat_map(places).collect();
    }

    fn unplug(&mut self, number: usize) {
        let (device, now) = (&mut self.devices[number], self.world.now);
        let Some(net) = device.place.take() else { return };
        // A sleepy device's last answer is still on its way.
        device.left[NETS.iter().position(|other| *other == net).unwrap()] = now + millis(1100);
        device.since = now;
        let version = device.version;
        self.place_responders();
        self.world.run_for(millis(1100));
        if self.world.random.bool() {
            let goodbyes: Vec<_> = responder(number, net, version).records.iter().map(|it| it.with_ttl(0)).collect();
            self.world.multicast(net, host_number(number), mdns_response(&goodbyes));
        }
    }

    /// A device that moves is never renamed: no hub says a word about it while it probes.
    fn plug_in(&mut self, number: usize) {
        let net = NETS[self.world.random.usize(..3)];
        let records = responder(number, net, self.devices[number].version).records;
        let mut start = None;
        for _ in 0..3 {
            self.world.multicast(net, host_number(number), mdns_probe(&records[2..6]));
            self.world.run_for(millis(2));
            start.get_or_insert(self.world.packets.len());
            self.world.run_for(millis(248));
        }
        let said = self.world.packets[start.unwrap()..].iter().filter(|it| it.hub.is_some() && it.net == net);
        let rival = said
            .flat_map(Packet::published)
            .find(|it| it.ttl > 0 && records[2..6].iter().any(|own| own.name == it.name));
        assert!(rival.is_none() || self.world.weather.loss > 0.0, "device {number} is renamed by {rival:?}");
        (self.devices[number].place, self.devices[number].since) = (Some(net), self.world.now);
        self.announce(number);
    }

    fn announce(&mut self, number: usize) {
        self.place_responders();
        let Device { place: Some(net), version, .. } = self.devices[number] else { return };
        for _ in 0..2 {
            self.world.multicast(net, host_number(number), mdns_response(&responder(number, net, version).records));
            self.world.run_for(seconds(1));
        }
    }

    fn disturb(&mut self) {
        let (number, hub) = (self.world.random.usize(..EVERYWHERE), self.world.random.usize(..HUBS));
        match self.world.random.u8(..12) {
            0 => self.unplug(number),
            1..=4 => {
                self.unplug(number);
                self.check_packets();
                let pause = self.world.random.u64(..40);
                self.world.run_for(seconds(pause));
                self.check_packets();
                self.plug_in(number);
            }
            5 => {
                self.devices[number].version += 1;
                self.announce(number);
            }
            6 | 7 => {
                self.world.kill(hub);
                let downtime = self.world.random.u64(..100);
                self.world.run_for(seconds(downtime));
                self.world.start(hub, true);
            }
            8 => {
                self.world.weather =
                    Weather { loss: self.world.random.f64() * 0.4, max_delay: millis(200), isolated: vec![] }
            }
            _ => {
                let net = NETS[self.world.random.usize(..3)];
                self.world.browse(net, IPP);
                self.world.browse(net, "_ssh._tcp.local");
            }
        }
        let pause =
            if self.world.random.bool() { self.world.random.u64(1..40) } else { self.world.random.u64(40..8000) };
        self.world.run_for(seconds(pause));
    }

    /// Nothing unshared crosses, and nothing is offered 30 s after it has gone.
    fn check_packets(&mut self) {
        for packet in std::mem::take(&mut self.world.packets).into_iter().filter(|packet| packet.hub.is_some()) {
            assert!(!packet.bytes.windows(4).any(|bytes| bytes == b"_ssh"));
            let addresses =
                packet.published().into_iter().filter(|it| it.ttl > 0 && it.name.first_label().starts_with(b"device"));
            for address in addresses.filter_map(|record| record.address()) {
                let (number, net) = device_at(address).expect("the address of a shared host");
                let device = self.devices[number];
                let left = device.left[NETS.iter().position(|other| *other == net).unwrap()];
                assert_eq!(net, upstream(packet.net));
                let is_recent = packet.time < left + millis(30_500);
                assert!(
                    number == EVERYWHERE || device.place == Some(net) || is_recent,
                    "{address} is offered: {device:?} {packet:?}"
                );
                self.offers_checked += 1;
            }
        }
    }

    /// No browser loses a device that has been there all along.
    fn check_browsers(&mut self) {
        if self.world.weather.loss > 0.0 {
            self.troubled_until = self.world.now;
        }
        for browser in &mut self.world.browsers {
            for removal in browser.removals.drain(..) {
                let number = usize::from(removal.record.target().unwrap().first_label()[1] - b'0');
                let device = self.devices[number];
                let is_there = number == EVERYWHERE
                    || device.place.is_some_and(|net| net == browser.net || net == upstream(browser.net));
                let is_calm =
                    self.troubled_until.max(device.since) + seconds(30) < removal.time.min(removal.doubted_since);
                assert!(!is_there || !is_calm, "a browser on {} has lost {device:?}: {removal:?}", browser.net.1);
            }
        }
    }

    /// Each link is offered just the devices of the link before it, as they are now.
    fn heal_and_check(&mut self) {
        self.world.weather = Weather::default();
        self.troubled_until = self.world.now;
        for _ in 0..2 {
            self.world.run_for(seconds(31));
            NETS.into_iter().for_each(|net| drop(self.world.browse(net, IPP)));
        }
        self.world.run_for(seconds(31));
        for net in NETS {
            let replies = self.world.replies_to(net, PORT, mdns_query(&[(IPP, Type::PTR)], &[]), 3000);
            let texts: Set<Record> = replies.into_iter().filter(|it| it.rtype == Type::TXT && it.ttl > 0).collect();
            let there =
                self.devices[..EVERYWHERE].iter().enumerate().filter(|(_, device)| device.place == Some(upstream(net)));
            let expected: Set<Record> =
                there.map(|(number, it)| responder(number, net, it.version).records[3].clone()).collect();
            assert_eq!(texts, expected, "on {}: {:#?}", net.1, self.world.withheld());
        }
    }
}

#[test]
fn weeks_of_faults_rename_no_host_leak_nothing_and_end_in_silence() {
    for seed in seeds() {
        let mut run = Run::new(seed);
        while run.world.now < Time::default() + seconds(2 * 7 * 86400) {
            for _ in 0..12 {
                run.disturb();
                run.check_packets();
                run.check_browsers();
            }
            run.heal_and_check();
            run.check_packets();
        }
        assert!(run.offers_checked > 1000);
        run.world.browsers.clear();
        run.world.assert_falls_silent();
    }
}
