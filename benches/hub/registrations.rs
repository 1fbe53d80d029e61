//! New hosts, on a fresh hub in each round. No update is sent twice.
//!
//! Time runs from the first update to the last acknowledgement. The cost of a host is the hub's CPU
//! time until it is idle again, announcements included. The hub is then killed and started again,
//! and every name must still be served.

use std::collections::HashMap;
use std::fs;
use std::iter;
use std::net::UdpSocket;
use std::time::Duration;

use hickory_proto::op::{Message, MessageType};

use crate::fleet::{self, DEVICES, Delivery, LARGEST, UPDATES, WINDOW};
use crate::report::{Report, Samples, micros_each, millis};
use crate::sockets;
use crate::subject::{SRP_PORT, Subject};
use crate::support::dns::name;
use crate::support::mdns;

const ROUNDS: usize = 3;
const BURST: usize = 1000;
/// What a 1500-byte IPv6 packet leaves for mDNS. The hub sends the same payload on both families.
const MDNS_PAYLOAD: f64 = 1452.0;
/// A name's records are not split between packets, so some room is always left.
const FULL_PERCENT: f64 = 80.0;
/// How much dearer a host may be among 10,000 for the cost to count as flat.
const FLAT: f64 = 1.25;

struct Round {
    delivery: Delivery,
    micros_per_host: f64,
    srp_drops: u64,
    mdns_drops: u64,
    /// Until the first answer after a restart.
    restart: Duration,
    /// Served after that restart.
    stored: usize,
}

impl Round {
    /// With one socket the updates are paced. Otherwise each has its own.
    fn run(mut subject: Subject, hosts: usize, sockets: usize, before_restart: impl FnOnce()) -> Self {
        let (updates, usage) = (&UPDATES[..hosts], subject.usage());
        let sockets: Vec<UdpSocket> = (0..sockets).map(|_| subject.srp_socket()).collect();
        let before = usage.cpu();
        let delivery = match &sockets[..] {
            [socket] => fleet::deliver(socket, updates.iter(), WINDOW),
            sockets => fleet::deliver_at_once(sockets, updates),
        };
        usage.settle();
        let micros_per_host = micros_each(usage.cpu() - before, hosts);
        let (srp_drops, mdns_drops) = (usage.drops(SRP_PORT), usage.drops(mdns::PORT));
        before_restart();
        subject.process.kill();
        // The first update is the one that no full buffer can have dropped.
        let restart = subject.revive(&DEVICES[0]);
        let stored = subject.count_served(&DEVICES[..hosts]);
        Self { delivery, micros_per_host, srp_drops, mdns_drops, restart, stored }
    }
}

/// A hub that has finished claiming its own name.
fn quiet_hub() -> Subject {
    let subject = Subject::empty();
    subject.usage().settle();
    subject
}

fn judge_time(report: &mut Report, work: &str, rounds: &[Round], hosts: usize, limit_seconds: f64) {
    let seconds: Samples = rounds.iter().map(|round| round.delivery.elapsed.as_secs_f64()).collect();
    let acknowledged = rounds.iter().map(|round| round.delivery.acknowledged).min().unwrap();
    let stored = rounds.iter().map(|round| round.stored).min().unwrap();
    let figure = format!("{} s; at worst {acknowledged} acknowledged, {stored} stored", seconds.spread(2));
    let is_met = seconds.median() <= limit_seconds && acknowledged == hosts && stored == hosts;
    report.judge(work, figure, &format!("all within {limit_seconds} s"), is_met);
}

/// What a neighbour heard on IPv4 in one round.
struct Traffic {
    probe_sizes: Vec<usize>,
    announcement_sizes: Vec<usize>,
    /// Hosts whose host and instance names were both in three probes.
    probed: usize,
}

impl Traffic {
    fn read(listener: &UdpSocket) -> Self {
        listener.set_nonblocking(true).unwrap();
        let (mut probe_sizes, mut announcement_sizes) = (Vec::new(), Vec::new());
        let mut probes = HashMap::<_, usize>::new();
        for (packet, _) in iter::from_fn(|| sockets::receive(listener)) {
            let message = Message::from_vec(&packet).unwrap();
            if message.metadata.message_type == MessageType::Response {
                announcement_sizes.push(packet.len());
            } else if !message.authorities.is_empty() {
                probe_sizes.push(packet.len());
                message.queries.into_iter().for_each(|query| *probes.entry(query.name).or_default() += 1);
            }
        }
        let names = DEVICES[..BURST]
            .iter()
            .map(|device| [name(&format!("{}.local", device.host)), device.services[0].name_in("local")]);
        let probed = names.filter(|names| names.iter().all(|name| probes.get(name) >= Some(&3))).count();
        Self { probe_sizes, announcement_sizes, probed }
    }
}

pub fn burst(report: &mut Report) {
    let mut traffic = Vec::new();
    let round = |_| {
        let subject = quiet_hub();
        let listener = sockets::join_mdns(subject.client());
        Round::run(subject, BURST, 1, || traffic.push(Traffic::read(&listener)))
    };
    let rounds: Vec<Round> = (0..ROUNDS).map(round).collect();
    judge_time(report, "Burst of 1,000 new hosts", &rounds, BURST, 1.8);

    let probed = traffic.iter().map(|heard| heard.probed).min().unwrap();
    report.judge("Burst: hosts probed three times", format!("at worst {probed}"), "all", probed == BURST);
    let srp: u64 = rounds.iter().map(|round| round.srp_drops).sum();
    let mdns: u64 = rounds.iter().map(|round| round.mdns_drops).sum();
    let figure = format!("{srp} updates and {mdns} mDNS packets in {ROUNDS} rounds");
    report.judge("Burst: socket-buffer drops", figure, "none", srp + mdns == 0);

    let probes: Vec<_> = traffic.iter().map(|heard| &heard.probe_sizes[..]).collect();
    let announcements: Vec<_> = traffic.iter().map(|heard| &heard.announcement_sizes[..]).collect();
    for (work, rounds) in [("Burst: probe packets", probes), ("Burst: announcement packets", announcements)] {
        let mean = |sizes: &[usize]| sizes.iter().sum::<usize>() as f64 / sizes.len() as f64;
        let percent: Samples = rounds.iter().map(|sizes| 100.0 * mean(sizes) / MDNS_PAYLOAD).collect();
        let packets: Samples = rounds.iter().map(|sizes| sizes.len() as f64).collect();
        let figure = format!("{} on each family, {}% full", packets.spread(0), percent.spread(0));
        report.judge(work, figure, &format!("full, taken as {FULL_PERCENT}%"), percent.median() >= FULL_PERCENT);
    }
}

/// The cap is the whole machine's, so it is left to the operator to set.
pub fn burst_with_stock_buffers(report: &mut Report) {
    if fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap().trim() != "212992" {
        eprintln!("The scenario `stock` is skipped. It needs: sysctl net.core.rmem_max=212992");
        return;
    }
    let round = |_| {
        let subject = Subject::confined();
        subject.usage().settle();
        Round::run(subject, BURST, BURST, || ())
    };
    let rounds: Vec<Round> = (0..ROUNDS).map(round).collect();
    judge_time(report, "1,000 devices at once, with 208 KiB buffers", &rounds, BURST, 1.8);
}

pub fn crowd(report: &mut Report) {
    let run = |hosts| Round::run(quiet_hub(), hosts, 1, || ());
    let (small, large): (Vec<Round>, Vec<Round>) = (0..ROUNDS).map(|_| (run(BURST), run(LARGEST))).unzip();
    judge_time(report, "10,000 new hosts", &large, LARGEST, 10.0);

    let [few, many] =
        [&small, &large].map(|rounds| rounds.iter().map(|round| round.micros_per_host).collect::<Samples>());
    let growth = many.median() / few.median();
    let figure = format!("{} µs at 1,000, {} at 10,000: {growth:.2} times", few.spread(0), many.spread(0));
    report.judge("CPU per new host", figure, &format!("flat, taken as {FLAT} times"), growth <= FLAT);

    let restart: Samples = large.iter().map(|round| millis(round.restart)).collect();
    let figure = format!("{} ms to the first answer", restart.spread(0));
    report.judge("Restart with 10,000 hosts", figure, "1 s", restart.median() <= 1000.0);
}
