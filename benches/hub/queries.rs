//! Query rates beside the peers'. Registered hosts are asked for in the SRP zone, which involves no link.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::Duration;

use hickory_proto::rr::{RData, Record};

use crate::fleet::{self, DEVICES, LARGEST, SERVICE_TYPE};
use crate::peers::{ECHO, FORWARDED_ZONE, Peer, forwarding_settings};
use crate::race::{Entrant, Question, Score, new_names, race};
use crate::report::Report;
use crate::sockets;
use crate::subject::Subject;
use crate::support::dns::name;
use crate::support::{Device, Home, Host, RecordType, SRP_ZONE, Transport, link_zone, mdns};
use crate::variety::Variety;

const HOSTS: usize = 100;

/// An answer must bring the host's address along.
pub fn srv_questions(devices: &[Device], zone: &str) -> Vec<Question> {
    let question = |device| {
        let mut records = fleet::records(device, zone);
        let answers = records.extract_if(.., |record| record.record_type() == RecordType::SRV).collect();
        records.retain(|record| record.record_type() == RecordType::AAAA);
        Question { answers, additionals: records }
    };
    devices.iter().map(question).collect()
}

fn zone_records(devices: &[Device], zone: &str) -> Vec<Record> {
    devices.iter().flat_map(|device| fleet::records(device, zone)).collect()
}

struct Match {
    hub: Score,
    fastest_peer: Score,
}

impl Match {
    fn play(report: &mut Report, work: &str, hub: Entrant, peers: &[Peer]) -> Self {
        let mut entrants: Vec<Entrant> = peers.iter().map(|peer| hub.aimed_at(peer)).collect();
        entrants.insert(0, hub);
        let mut scores = race(report, work, &entrants).into_iter();
        let hub = scores.next().unwrap();
        let fastest_peer =
            scores.filter(|score| score.name != ECHO).max_by(|a, b| a.rate.median().total_cmp(&b.rate.median()));
        let played = Self { hub, fastest_peer: fastest_peer.expect("some peer can do it") };
        let (figure, is_met) = (compare(&played.hub, &played.fastest_peer), played.lead() >= 1.0);
        report.judge(work, figure, "the fastest peer's rate", is_met && played.hub.faults == 0);
        played
    }

    fn lead(&self) -> f64 {
        self.hub.rate.median() / self.fastest_peer.rate.median()
    }
}

fn compare(ours: &Score, other: &Score) -> String {
    let (rate, cpu) = (ours.rate.median(), ours.cpu.median());
    let faults = if ours.faults == 0 { String::new() } else { format!("; {} lost or failed", ours.faults) };
    let ratio = rate / other.rate.median();
    format!("{rate:.1} thousand a second, {ratio:.2} times {}; {cpu:.2} µs a query{faults}", other.name)
}

pub fn srv(report: &mut Report) {
    let subject = Subject::with_hosts(HOSTS);
    let (link, records) = (&subject.home.links[0], zone_records(&DEVICES[..HOSTS], SRP_ZONE));
    let peers = Peer::all(link, SRP_ZONE, &records);
    let questions = srv_questions(&DEVICES[..HOSTS], SRP_ZONE);
    let work = "SRV, 100 hosts";
    let played = Match::play(report, work, Entrant::hub(&subject, &questions, Transport::Udp), &peers);
    let (peer, cost) = (&played.fastest_peer.name, played.hub.cpu.median() / played.fastest_peer.cpu.median());
    let figure = format!("{cost:.2} times {peer}");
    report.judge(&format!("{work}: CPU per query"), figure, "no more than the fastest peer", cost <= 1.0);
}

/// No query's bytes come twice.
pub fn varied(report: &mut Report) {
    let subject = Subject::with_hosts(HOSTS);
    let (link, records) = (&subject.home.links[0], zone_records(&DEVICES[..HOSTS], SRP_ZONE));
    let peers = [Peer::knot(link, SRP_ZONE, &records), Peer::nsd(link, SRP_ZONE, &records), Peer::echo(link)];
    let questions = srv_questions(&DEVICES[..HOSTS], SRP_ZONE);
    for (work, variety) in [("SRV in random case", Variety::LetterCase), ("SRV with a new cookie", Variety::Cookie)] {
        let hub = Entrant { variety, ..Entrant::hub(&subject, &questions, Transport::Udp) };
        let played = Match::play(report, work, hub, &peers);
        let figure = format!("{:.2} times {}", played.lead(), played.fastest_peer.name);
        report.judge(&format!("{work}: the lead"), figure, "1.1 times the fastest peer's rate", played.lead() >= 1.1);
    }
}

/// One hub takes turns with itself, on queries in random case. In its busy turns, 20 registered devices a second change
/// their TXT records, and 100 mDNS devices a second announce a change.
pub fn busy(report: &mut Report) {
    let subject = Subject::with_hosts(2 * HOSTS);
    let (link, zone) = (&subject.home.links[0], link_zone(&subject.port().name));
    let heard = &DEVICES[2 * HOSTS..3 * HOSTS];
    let neighbour = mdns::Peer::v4(&Host::new().plug("eth0", link));
    heard.iter().for_each(|device| neighbour.publish(&device.services[0], &device.host, &device.addresses));

    let changed = |first: usize, number: usize| {
        let mut device = DEVICES[first + number % HOSTS].clone();
        device.services[0].txt.push(format!("n={number}"));
        device
    };
    let updates: Vec<_> = (0..4 * HOSTS).map(|number| changed(HOSTS, number).update()).collect();
    let chatter: Vec<_> = (0..20 * HOSTS).map(|number| fleet::announcement(&changed(3 * HOSTS, number))).collect();
    let (registrar, group, ticks) = (subject.srp_socket(), sockets::mdns_sender(subject.client()), AtomicUsize::new(0));
    let churn = || {
        let tick = ticks.fetch_add(1, Ordering::Relaxed);
        group.send(&chatter[tick % chatter.len()]).unwrap();
        if tick.is_multiple_of(5) {
            registrar.send(&updates[tick / 5 % updates.len()]).unwrap();
        }
        sleep(Duration::from_millis(10));
    };
    for (work, questions) in
        [("SRV", srv_questions(&DEVICES[..HOSTS], SRP_ZONE)), ("Link-zone SRV", srv_questions(heard, &zone))]
    {
        let quiet = Entrant {
            name: "the quiet hub",
            variety: Variety::LetterCase,
            ..Entrant::hub(&subject, &questions, Transport::Udp)
        };
        let scores = race(report, work, &[Entrant { name: "the busy hub", meanwhile: Some(&churn), ..quiet }, quiet]);
        let is_met = scores[0].rate.median() >= 0.9 * scores[1].rate.median() && scores[0].faults == 0;
        report.judge(&format!("{work} amid changes"), compare(&scores[0], &scores[1]), "0.90 times", is_met);
    }
}

/// The PTRs of 100 Matter instances take 4.9 KB, so those are asked for by TCP. For UDP the
/// instance names are cut to 16 bytes, and the answer comes in three fragments. A server may add
/// the instances' other records, as the reply sizes show.
pub fn browse(report: &mut Report) {
    let mut short_named = DEVICES[..HOSTS].to_vec();
    for service in short_named.iter_mut().flat_map(|device| &mut device.services) {
        service.instance = service.instance.split_off(service.instance.len() - 16);
    }
    for (work, devices, transport) in [
        ("Browse of 100, UDP", &short_named[..], Transport::Udp),
        ("Browse of 100, TCP", &DEVICES[..HOSTS], Transport::Tcp),
    ] {
        let subject = Subject::empty();
        subject.register(&fleet::sign(devices));
        let mut records = zone_records(devices, SRP_ZONE);
        let peers = Peer::all(&subject.home.links[0], SRP_ZONE, &records);
        records.retain(|record| record.name == name(&format!("{SERVICE_TYPE}.{SRP_ZONE}")));
        let questions = [Question { answers: records, additionals: Vec::new() }];
        Match::play(report, work, Entrant::hub(&subject, &questions, transport), &peers);
    }
}

/// A neighbour announces 100 services by mDNS, and goes on answering for them.
pub fn link(report: &mut Report) {
    let subject = Subject::empty();
    let (link, zone) = (&subject.home.links[0], link_zone(&subject.port().name));
    let neighbour = mdns::Peer::v4(&Host::new().plug("eth0", link));
    for device in &DEVICES[..HOSTS] {
        neighbour.publish(&device.services[0], &device.host, &device.addresses);
    }
    let peers = Peer::all(link, &zone, &zone_records(&DEVICES[..HOSTS], &zone));
    let questions = srv_questions(&DEVICES[..HOSTS], &zone);
    Match::play(report, "Cached link-zone SRV", Entrant::hub(&subject, &questions, Transport::Udp), &peers);
}

/// The upstream is Knot, with a wildcard. For uncached names it shares the cores with the forwarder and the load.
/// For cached ones it is ended before the timing, so every answer comes from a cache.
pub fn forwarded(report: &mut Report) {
    let record = |owner: &str| Record::from_rdata(name(owner), 3600, RData::from(Ipv4Addr::new(192, 0, 2, 1)));
    let home = Home::new(1);
    let upstream = Peer::knot(&home.links[0], FORWARDED_ZONE, &[record(&format!("*.{FORWARDED_ZONE}"))]);
    let peers = Peer::forwarders(&home.links[0], &upstream);
    let subject = Subject::start(home, &forwarding_settings(&upstream));
    let question = |owner: String| Question { answers: vec![record(&owner)], additionals: Vec::new() };
    let questions: Vec<Question> = new_names().take(HOSTS).map(question).collect();
    let hub = Entrant::hub(&subject, &questions, Transport::Udp);
    Match::play(report, "Uncached forwarded name", Entrant { variety: Variety::NewName, ..hub }, &peers);

    hub.check().unwrap();
    for peer in &peers {
        hub.aimed_at(peer).check().unwrap();
    }
    drop(upstream);
    Match::play(report, "Cached forwarded name", hub, &peers);
}

/// Two hubs take turns. The large one is asked for the same 100 names, and for all that it has.
pub fn scale(report: &mut Report) {
    let (small, large) = (Subject::with_hosts(HOSTS), Subject::with_hosts(LARGEST));
    let questions = srv_questions(&DEVICES, SRP_ZONE);
    let entrant =
        |name, subject, count: usize| Entrant { name, ..Entrant::hub(subject, &questions[..count], Transport::Udp) };
    let entrants = [
        entrant("the hub with 100 hosts", &small, HOSTS),
        entrant("10,000 hosts, 100 of them asked for", &large, HOSTS),
        entrant("10,000 hosts, all asked for", &large, LARGEST),
    ];
    let scores = race(report, "SRV", &entrants);
    assert_eq!(scores.len(), entrants.len(), "the large hub's answers are wrong");
    for score in &scores[1..] {
        let is_met = score.rate.median() >= 0.9 * scores[0].rate.median() && score.faults == 0;
        report.judge(&format!("SRV, {}", score.name), compare(score, &scores[0]), "0.90 times", is_met);
    }
}
