//! What one more device costs the hub among 300 and among 3,000, while a client subscribes to its type.
//!
//! Devices arrive one at a time. The figure is the hub's CPU time from one arrival to the next, so it holds all that an
//! arrival sets off later too. The subscriber must hear of each.

use std::io::{Read, Write};
use std::thread::sleep;
use std::time::Duration;

use crate::fleet::{self, DEVICES, SERVICE_TYPE, UPDATES};
use crate::mdns_crowd::ROOMY;
use crate::report::{Report, Samples, millis};
use crate::sockets;
use crate::subject::Subject;
use crate::subscriber::Subscriber;
use crate::support::dns::name;
use crate::support::{Device, Home, RecordType, SRP_ZONE, link_zone};

const CROWDS: [usize; 2] = [300, 3000];
const ARRIVALS: usize = 40;
/// Longer than the hub gathers changes for.
const GAP: Duration = Duration::from_millis(130);
/// How much dearer an arrival may be in the larger crowd for the cost to count as flat.
const FLAT: f64 = 1.25;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    OnALink,
    Registration,
    Shared,
    /// The page's list of devices was fetched just before, which has the link surveyed.
    WithThePage,
}

pub fn measure(report: &mut Report) {
    let ways = [
        (Way::OnALink, "A device arrives on a link"),
        (Way::Registration, "A device registers"),
        (Way::Shared, "A device arrives on a link that is shared"),
        (Way::WithThePage, "A device arrives while the page surveys"),
    ];
    for (way, work) in ways {
        let [few, many] = CROWDS.map(|crowd| cost(way, crowd));
        let growth = many.median() / few.median();
        let figure = format!("{} ms among 300, {} among 3,000: {growth:.2} times", few.spread(2), many.spread(2));
        report.judge(work, figure, &format!("flat, taken as {FLAT} times"), growth <= FLAT);
    }
}

fn cost(way: Way, crowd: usize) -> Samples {
    let home = Home::new(2);
    let (from, to) = (&home.router_ports[0].name, &home.router_ports[1].name);
    let share = format!("share = {{ from = '{from}', to = '{to}', services = '{SERVICE_TYPE}' }}");
    let zone = if way == Way::Registration { SRP_ZONE.to_owned() } else { link_zone(from) };
    let subject = Subject::start(home, &format!("{ROOMY}{}", if way == Way::Shared { &share } else { "" }));
    let (group, registrar, usage) = (sockets::mdns_sender(subject.client()), subject.srp_socket(), subject.usage());
    // Only a device with an address on its link is shared.
    let announce = |device: &Device| {
        let mut local = device.clone();
        local.addresses = vec![subject.client().v6.into()];
        group.send(&fleet::announcement(&local)).unwrap();
    };
    match way {
        Way::Registration => subject.register(&UPDATES[..crowd]),
        _ => DEVICES[..crowd].iter().for_each(|device| {
            announce(device);
            sleep(Duration::from_micros(500));
        }),
    }
    let mut subscriber =
        Subscriber::new(&subject, subject.client(), name(&format!("{SERVICE_TYPE}.{zone}")), RecordType::PTR);
    if way == Way::WithThePage {
        let mut page = subject.home.router.tcp(([127, 0, 0, 1], 8053));
        page.write_all(b"GET /api/v1/devices HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
        assert!(page.read_to_end(&mut Vec::new()).unwrap() > 100 * crowd, "the page does not list the crowd");
    }
    usage.settle();

    let mut costs = Vec::new();
    for number in crowd..crowd + ARRIVALS {
        let before = usage.cpu();
        match way {
            Way::Registration => _ = registrar.send(&UPDATES[number]).unwrap(),
            _ => announce(&DEVICES[number]),
        }
        sleep(GAP);
        costs.push(millis(usage.cpu() - before));
    }
    subscriber.skip_to(str::from_utf8(&DEVICES[crowd + ARRIVALS - 1].services[0].instance).unwrap());
    if way == Way::Shared {
        let offered = || subject.files.status()["shares"][0]["offered"].as_array().unwrap().len();
        crate::support::wait_until("all to be offered", || offered() >= crowd + ARRIVALS);
    }
    // The first have no earlier one's probes and announcements in their time.
    costs.into_iter().skip(ARRIVALS / 2).collect()
}
