//! A hub with 10,000 hosts that is sent updates as fast as it answers them, 512 in flight.
//!
//! Each host has two signed updates, which alternate, so none repeats the one that the hub holds.
//! A bad one is the same with a bit of its signature changed, and costs a whole check.

use std::hint::black_box;
use std::iter::{self, Cycle};
use std::net::UdpSocket;
use std::slice::Iter;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use nix::time::ClockId;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED, KeyPair, UnparsedPublicKey};

use crate::fleet::{self, DEVICES, Delivery, LARGEST, UPDATES};
use crate::probes;
use crate::queries::srv_questions;
use crate::race::Question;
use crate::report::{Report, Samples, micros_each};
use crate::subject::Subject;
use crate::support::SRP_ZONE;
use crate::support::srp::new_key;

const IN_FLIGHT: usize = 512;
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(2);
const STORM_QUERIES: u16 = 5000;
const QUERY_GAP: Duration = Duration::from_millis(1);

static RENEWALS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| [fleet::sign(&DEVICES), UPDATES.clone()].concat());

fn send_while(socket: &UdpSocket, updates: &mut Cycle<Iter<Vec<u8>>>, goes_on: impl Fn() -> bool) -> Delivery {
    fleet::deliver(socket, iter::from_fn(|| if goes_on() { updates.next() } else { None }), IN_FLIGHT)
}

/// Checks in a second of one thread's CPU time, of a message as long as an update.
fn bare_check_rate() -> f64 {
    const CHECKS: u32 = 4000;
    let (pair, random) = (new_key(), SystemRandom::new());
    let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key());
    let signed: Vec<_> = UPDATES[..100].iter().map(|update| (update, pair.sign(&random, update).unwrap())).collect();
    let cpu = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
    let before = cpu();
    for (message, signature) in signed.iter().cycle().take(CHECKS as usize) {
        key.verify(black_box(message), signature.as_ref()).unwrap();
    }
    f64::from(CHECKS) / (cpu() - before).as_secs_f64()
}

pub fn rate(report: &mut Report) {
    let subject = Subject::with_hosts(LARGEST);
    let (socket, usage, mut renewals) = (subject.srp_socket(), subject.usage(), RENEWALS.iter().cycle());
    let round = |_| {
        let bare = bare_check_rate();
        let (before, start) = (usage.cpu(), Instant::now());
        let delivery = send_while(&socket, &mut renewals, || start.elapsed() < ROUND);
        (bare, micros_each(usage.cpu() - before, delivery.acknowledged), delivery)
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    let bare: Samples = rounds.iter().map(|(bare, ..)| *bare).collect();
    let cpu: Samples = rounds.iter().map(|(_, cpu, _)| *cpu).collect();
    let rate: Samples = rounds.iter().map(|(.., sent)| sent.acknowledged as f64 / sent.elapsed.as_secs_f64()).collect();
    let faults: usize = rounds.iter().map(|(.., sent)| sent.lost() + sent.refused).sum();
    let share = rate.median() / bare.median();
    let figure = format!(
        "{} a second, {share:.2} times ring's {}; {:.0} µs of CPU each; {faults} lost or refused",
        rate.spread(0),
        bare.spread(0),
        cpu.median(),
    );
    report.judge("Renewals, durable", figure, "0.50 times one core's checks", share >= 0.5 && faults == 0);
}

/// Sends 1,000 queries a second whether or not replies come. One that is lost or wrong takes for ever.
fn query_latencies(socket: &UdpSocket, questions: &[Question]) -> Samples {
    let latencies = probes::latencies(socket, socket.peer_addr().unwrap(), questions, STORM_QUERIES, QUERY_GAP);
    latencies.into_iter().collect()
}

pub fn storm(report: &mut Report) {
    let subject = Subject::with_hosts(LARGEST);
    let questions = srv_questions(&DEVICES[..100], SRP_ZONE);
    let mut forged = UPDATES.clone();
    forged.iter_mut().for_each(|update| *update.last_mut().unwrap() ^= 1);

    for (kind, updates, is_genuine) in [("renewals", &*RENEWALS, true), ("bad signatures", &forged, false)] {
        let (srp_socket, query_socket) = (subject.srp_socket(), subject.query_socket());
        let (delivery, latencies) = thread::scope(|scope| {
            let asker = scope.spawn(|| query_latencies(&query_socket, &questions));
            let start = Instant::now();
            let delivery = send_while(&srp_socket, &mut updates.iter().cycle(), || !asker.is_finished());
            assert!(asker.is_finished(), "the hub left the storm unanswered after {:?}", start.elapsed());
            (delivery, asker.join().unwrap())
        });
        let (expected, unexpected) = match delivery {
            Delivery { acknowledged, refused, .. } if is_genuine => (acknowledged, refused),
            Delivery { acknowledged, refused, .. } => (refused, acknowledged),
        };
        assert_eq!(unexpected, 0, "wrong replies to {kind}: {delivery:?}");
        let storm_rate = expected as f64 / delivery.elapsed.as_secs_f64();
        let figure = format!("{}, amid {storm_rate:.0} updates a second", latencies.tail());
        let work = format!("1,000 SRV queries a second in a storm of {kind}");
        report.judge(&work, figure, "p99 under 5 ms", latencies.percentile(99) < 5.0);
    }
}
