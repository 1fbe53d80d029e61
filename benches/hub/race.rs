//! Servers taking turns under one load.
//!
//! Each is first asked every question once, and takes part only if all its answers are right and
//! whole. The order shifts by one in each round. Only NOERROR replies count towards a rate.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use hickory_proto::op::{Edns, Message};
use hickory_proto::rr::Record;

use crate::load::{self, Turn};
use crate::peers::{ECHO, FORWARDED_ZONE, Peer};
use crate::report::{Report, Samples, micros_each};
use crate::subject::Subject;
use crate::support::dns::{query, text};
use crate::support::{Channel, Host, RecordType, ResponseCode, Transport};
use crate::usage::Usage;
use crate::variety::Variety;

const ROUNDS: usize = 7;
/// As dnsperf has it.
const EDNS_SIZE: u16 = 4096;

/// Names in the upstream's zone, of the form that [`Variety::NewName`] continues.
pub fn new_names() -> impl Iterator<Item = String> {
    (0..1000).map(|number| format!("n{number:08}.{FORWARDED_ZONE}"))
}

/// A question, by the records that must come back.
#[derive(Clone)]
pub struct Question {
    pub answers: Vec<Record>,
    /// The reply may have others as well.
    pub additionals: Vec<Record>,
}

impl Question {
    fn asked(&self) -> (String, RecordType) {
        (text(&self.answers[0].name), self.answers[0].record_type())
    }

    pub fn message(&self) -> Message {
        let (owner, rtype) = self.asked();
        let (mut message, mut edns) = (query(&owner, rtype), Edns::new());
        edns.set_max_payload(EDNS_SIZE);
        message.set_edns(edns);
        message.metadata.recursion_desired = true;
        message
    }

    /// Whatever the order, the TTLs and the case of names.
    pub fn check(&self, reply: &[u8]) -> Result<(), String> {
        let reply = Message::from_vec(reply).map_err(|error| format!("unreadable: {error}"))?;
        let holds = |section: &[Record], wanted: &[Record]| {
            let same = |a: &Record, b: &Record| a.data == b.data && a.name == b.name;
            wanted.iter().all(|record| section.iter().any(|given| same(given, record)))
        };
        if reply.metadata.response_code != ResponseCode::NoError {
            Err(format!("answers {}", reply.metadata.response_code))
        } else if reply.metadata.truncation {
            Err("truncates its answer".into())
        } else if reply.answers.len() != self.answers.len() || !holds(&reply.answers, &self.answers) {
            Err(format!("gives {} records that are not the {} expected", reply.answers.len(), self.answers.len()))
        } else if !holds(&reply.additionals, &self.additionals) {
            Err("leaves out the address".into())
        } else {
            Ok(())
        }
    }
}

pub struct Entrant<'a> {
    pub name: &'a str,
    pub client: &'a Host,
    pub address: Ipv4Addr,
    pub usage: Usage,
    pub questions: &'a [Question],
    pub transport: Transport,
    pub variety: Variety,
    /// What else happens during its turns. It is called again and again.
    pub meanwhile: Option<&'a (dyn Fn() + Sync)>,
    /// Whether it only sends each query back.
    pub is_echo: bool,
}

pub struct Score {
    pub name: String,
    /// Thousands of queries a second.
    pub rate: Samples,
    /// Microseconds a query.
    pub cpu: Samples,
    /// Lost, or not NOERROR.
    pub faults: usize,
}

impl<'a> Entrant<'a> {
    pub fn hub(subject: &'a Subject, questions: &'a [Question], transport: Transport) -> Self {
        let (client, address) = (&subject.client().host, subject.port().v4);
        Self {
            name: "dnssd-hub",
            client,
            address,
            usage: subject.usage(),
            questions,
            transport,
            variety: Variety::None,
            meanwhile: None,
            is_echo: false,
        }
    }

    /// The same load for a peer on the same link.
    pub fn aimed_at(&self, peer: &Peer) -> Self {
        Self { name: peer.name, address: peer.address, usage: peer.usage(), is_echo: peer.name == ECHO, ..*self }
    }

    /// Returns the mean size of a reply.
    pub fn check(&self) -> Result<usize, String> {
        let mut channel = Channel::open(self.client, self.transport, (self.address, 53));
        let (mut bytes, mut random) = (0, fastrand::Rng::with_seed(0));
        let variety = if self.variety == Variety::NewName { Variety::None } else { self.variety };
        for question in self.questions {
            channel.send(&variety.vary(question.message().to_vec().unwrap(), 0, &mut random)).unwrap();
            let reply = channel.receive().map_err(|error| format!("does not reply: {error}"))?;
            if !self.is_echo {
                question.check(&reply)?;
            }
            bytes += reply.len();
        }
        Ok(bytes / self.questions.len())
    }

    fn take_turn(&self) -> (Turn, Duration) {
        static TURNS: AtomicUsize = AtomicUsize::new(0);
        let queries = self.variety.queries(self.questions, TURNS.fetch_add(1, Ordering::Relaxed));
        let (before, is_over) = (self.usage.cpu(), AtomicBool::new(false));
        let turn = thread::scope(|scope| {
            if let Some(meanwhile) = self.meanwhile {
                let is_over = &is_over;
                scope.spawn(move || {
                    while !is_over.load(Ordering::Relaxed) {
                        meanwhile();
                    }
                });
            }
            let send = if self.transport == Transport::Udp { load::by_udp } else { load::by_tcp };
            let turn = send(self.client, self.address, &queries);
            is_over.store(true, Ordering::Relaxed);
            turn
        });
        // A child that is ending may be counted twice, or not at all.
        sleep(Duration::from_millis(20));
        (turn, self.usage.cpu() - before)
    }
}

/// The scores of those that could take part, in the order given. The first must be able to.
pub fn race(report: &mut Report, work: &str, entrants: &[Entrant]) -> Vec<Score> {
    let (mut runners, mut excluded) = (Vec::new(), Vec::new());
    for entrant in entrants {
        match entrant.check() {
            Ok(reply_size) => runners.push((entrant, reply_size, Vec::new())),
            Err(fault) if runners.is_empty() => panic!("{work}: {} {fault}", entrant.name),
            Err(fault) => excluded.push([work, entrant.name, &fault, "", "", "", ""].map(String::from)),
        }
    }
    let count = runners.len();
    for (round, place) in (0..ROUNDS).flat_map(|round| (0..count).map(move |place| (round, place))) {
        let (entrant, checked_size, turns) = &mut runners[(round + place) % count];
        let (turn, cpu) = entrant.take_turn();
        // Which labels can be compressed depends on their case.
        let leeway = if entrant.variety == Variety::LetterCase { 4 } else { 1 };
        assert!(
            turn.answered == 0 || turn.failed > 0 || turn.reply_size.abs_diff(*checked_size) <= leeway,
            "{work}: {} sent {} bytes a reply, not the {checked_size} that were checked",
            entrant.name,
            turn.reply_size,
        );
        turns.push((turn, cpu));
    }

    let mut scores = Vec::new();
    for (entrant, reply_size, turns) in runners {
        let rate: Samples = turns.iter().map(|(turn, _)| turn.answered as f64 / turn.seconds / 1e3).collect();
        let cpu: Samples = turns.iter().map(|(turn, cpu)| micros_each(*cpu, turn.answered)).collect();
        let lost: usize = turns.iter().map(|(turn, _)| turn.lost).sum();
        let failed: usize = turns.iter().map(|(turn, _)| turn.failed).sum();
        let [size, lost_text, failed_text] = [reply_size, lost, failed].map(|count| count.to_string());
        let name = entrant.name.to_owned();
        report.add_server_row([work.into(), name.clone(), rate.spread(1), cpu.spread(2), size, lost_text, failed_text]);
        scores.push(Score { name, rate, cpu, faults: lost + failed });
    }
    excluded.into_iter().for_each(|row| report.add_server_row(row));
    scores
}
