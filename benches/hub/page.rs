//! Whether an open device page delays the answers of a hub with 10,000 devices.
//!
//! There are two crowds, each with a hub of its own: registered devices, and mDNS devices on a link that is shared to
//! another, as `mdns_crowd` describes them.
//!
//! A client on the crowd's link sends two kinds of probe, each 100 times a second whether or not replies come. One is a
//! one-shot mDNS query for the hub's own address, which the hub answers without a delay. The other is a DNS query for a
//! new name, which the hub forwards to a mock upstream on its loopback. A probe whose reply is lost or wrong counts as
//! lost, and its latency is infinite.
//!
//! Rounds of 8 s alternate, four with the page closed and four with it open, and the probes of like rounds are pooled.
//! For each kind of probe, the p99 with the page open may be 10 ms above the p99 with it closed. The few mDNS questions
//! that the page starts go on for 21 s, so they reach into the closed rounds after the first.
//!
//! The open page polls as `src/admin/page/main.js` does once a device has been opened. It fetches `session`, and then
//! `status`, `devices`, `events` and `why` at once. It rests for 0.5 s, then 0.7 s, and from then on 2 s, or for five
//! times as long as the poll took if that is more, up to 15 s. Every reply must have status 200. `status` and `devices`
//! must list the whole crowd, and `why` must find the device. The replies are parsed after the round, so that parsing
//! takes no core from the hub. A browser counts its parsing as part of the poll, and so rests a little longer.

use std::net::Ipv4Addr;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use hickory_proto::rr::{RData, Record};
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::api::{self, Reply, Status};
use crate::fleet::{LARGEST, UPDATES};
use crate::mdns_crowd::{self, MdnsCrowd, ROOMY};
use crate::peers::FORWARDED_ZONE;
use crate::race::Question;
use crate::report::{Report, Samples};
use crate::subject::Subject;
use crate::support::dns::name;
use crate::support::{Home, Host, mdns, metric, mock_upstream, wait_until};
use crate::{probes, sockets};

const ROUND_PAIRS: usize = 4;
const ROUND: Duration = Duration::from_secs(8);
const PROBE_GAP: Duration = Duration::from_millis(10);
const PROBES_PER_ROUND: u16 = (ROUND.as_millis() / PROBE_GAP.as_millis()) as u16;
const ALLOWED_MILLIS: f64 = 10.0;
const UPSTREAM_ANSWER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

// These four are as in `src/admin/page/main.js`.
const QUICK_RESTS: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(700)];
const USUAL_REST: Duration = Duration::from_secs(2);
const REST_PER_WORK: u32 = 5;
const LONGEST_REST: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
enum Crowd {
    Registered,
    Shared,
}

pub fn with_registered_devices(report: &mut Report) {
    let home = Home::new(1);
    let settings = start_upstream(&home);
    let subject = Subject::start(home, &settings);
    subject.register(&UPDATES);
    compare(report, &subject, Crowd::Registered);
}

pub fn with_shared_devices(report: &mut Report) {
    let home = Home::new(2);
    let settings = format!("{ROOMY}{}{}", mdns_crowd::share_setting(&home), start_upstream(&home));
    let subject = Subject::start(home, &settings);
    let _crowd = MdnsCrowd::arrive(&subject, LARGEST);
    subject.usage().settle();
    wait_until("all to be offered", || metric(&subject.files, "dnssd_hub_shared_services ") >= LARGEST as u64);
    subject.usage().settle();
    compare(report, &subject, Crowd::Shared);
}

/// Returns the setting that has the hub forward to it.
fn start_upstream(home: &Home) -> String {
    format!("resolver.upstreams = ['{}']\n", mock_upstream(&home.router, UPSTREAM_ANSWER))
}

fn compare(report: &mut Report, subject: &Subject, crowd: Crowd) {
    let hub = &subject.home.router;
    let own_name = api::get(hub, "status").parse::<Status>().mdns_name;
    let mut prober = Prober { subject, own_name, rounds: 0 };
    let (mut closed, mut open) = (Latencies::default(), Latencies::default());

    // Finding a device takes a request for the list, which starts a survey. So it comes after the first closed round.
    let mut page = None;
    for _ in 0..ROUND_PAIRS {
        prober.run_round(&mut closed);
        let page = page.get_or_insert_with(|| Page::of_some_device(hub));
        let polls = thread::scope(|scope| {
            let browser = scope.spawn(|| page.poll_for(ROUND));
            prober.run_round(&mut open);
            browser.join().unwrap()
        });
        for poll in &polls {
            poll.check(crowd, &page.device_id);
        }
    }

    let devices = match crowd {
        Crowd::Registered => "10,000 registered devices",
        Crowd::Shared => "10,000 shared mDNS devices",
    };
    judge(report, &format!("mDNS with a page open, {devices}"), &closed.mdns, &open.mdns);
    judge(report, &format!("Forwarded DNS with a page open, {devices}"), &closed.forwarded, &open.forwarded);
}

fn judge(report: &mut Report, work: &str, closed: &[f64], open: &[f64]) {
    let (closed_p99, closed_figure) = summarize(closed);
    let (open_p99, open_figure) = summarize(open);
    let is_met = closed_p99.is_finite() && open_p99 <= closed_p99 + ALLOWED_MILLIS;
    let figure = format!("open: {open_figure}; closed: {closed_figure}");
    report.judge(work, figure, &format!("p99 within {ALLOWED_MILLIS} ms of closed"), is_met);
}

/// Returns the p99, and the words for the report.
fn summarize(latencies: &[f64]) -> (f64, String) {
    let lost = latencies.iter().filter(|latency| latency.is_infinite()).count();
    let samples: Samples = latencies.iter().copied().collect();
    (samples.percentile(99), format!("{}, {lost} of {} lost", samples.tail(), latencies.len()))
}

/// In milliseconds.
#[derive(Default)]
struct Latencies {
    mdns: Vec<f64>,
    forwarded: Vec<f64>,
}

struct Prober<'a> {
    subject: &'a Subject,
    own_name: String,
    /// Rounds so far. The number keeps each round's forwarded names out of the hub's cache.
    rounds: usize,
}

impl Prober<'_> {
    fn run_round(&mut self, latencies: &mut Latencies) {
        self.rounds += 1;
        let hub_address = self.subject.port().v4;
        let own_address = [address_question(&self.own_name, hub_address)];
        let new_names: Vec<Question> = (0..PROBES_PER_ROUND)
            .map(|probe| address_question(&format!("r{}p{probe}.{FORWARDED_ZONE}", self.rounds), UPSTREAM_ANSWER))
            .collect();

        // New sockets keep a late reply from being taken for one of the next round.
        let (mdns_socket, dns_socket) = (sockets::one_shot_querier(self.subject.client()), self.subject.query_socket());
        let (group, server) = ((mdns::GROUP_V4, mdns::PORT).into(), dns_socket.peer_addr().unwrap());
        thread::scope(|scope| {
            let mdns =
                scope.spawn(|| probes::latencies(&mdns_socket, group, &own_address, PROBES_PER_ROUND, PROBE_GAP));
            latencies.forwarded.extend(probes::latencies(&dns_socket, server, &new_names, PROBES_PER_ROUND, PROBE_GAP));
            latencies.mdns.extend(mdns.join().unwrap());
        });
    }
}

fn address_question(owner: &str, address: Ipv4Addr) -> Question {
    Question { answers: vec![Record::from_rdata(name(owner), 0, RData::from(address))], additionals: Vec::new() }
}

/// The status page, with the details of one device open.
struct Page<'a> {
    hub: &'a Host,
    device_id: String,
}

impl<'a> Page<'a> {
    fn of_some_device(hub: &'a Host) -> Self {
        let mut devices = api::present_devices(&api::get(hub, "devices"));
        assert_eq!(devices.len(), LARGEST, "not all devices are present");
        Self { hub, device_id: devices.swap_remove(LARGEST / 2).id }
    }

    /// Starts no poll after `span`, but finishes the poll that is under way.
    fn poll_for(&self, span: Duration) -> Vec<Poll> {
        let end = Instant::now() + span;
        let mut quick_rests = QUICK_RESTS.into_iter();
        let mut polls = Vec::new();
        loop {
            let start = Instant::now();
            polls.push(self.poll());
            let rest_for_work = (start.elapsed() * REST_PER_WORK).min(LONGEST_REST);
            let rest = quick_rests.next().unwrap_or(USUAL_REST).max(rest_for_work);
            if Instant::now() + rest >= end {
                return polls;
            }
            sleep(rest);
        }
    }

    fn poll(&self) -> Poll {
        let session = api::get(self.hub, "session");
        let why = form_urlencoded::Serializer::new(String::new()).append_pair("name", &self.device_id).finish();
        let paths = ["status", "devices", "events", &format!("why?{why}")];
        let [status, devices, events, why] = thread::scope(|scope| {
            let requests = paths.map(|path| scope.spawn(move || api::get(self.hub, path)));
            requests.map(|request| request.join().unwrap())
        });
        Poll { session, status, devices, events, why }
    }
}

struct Poll {
    session: Reply,
    status: Reply,
    devices: Reply,
    events: Reply,
    why: Reply,
}

impl Poll {
    fn check(&self, crowd: Crowd, device_id: &str) {
        assert_eq!(self.session.parse::<Value>()["may_read"], true, "the page may not read");
        let status: Status = self.status.parse();
        let in_status = match crowd {
            Crowd::Registered => status.hosts.len(),
            Crowd::Shared => status.offered(),
        };
        assert_eq!(in_status, LARGEST, "the status does not list the crowd");
        assert_eq!(api::present_devices(&self.devices).len(), LARGEST, "not all devices are present");
        assert!(!self.events.parse::<Vec<IgnoredAny>>().is_empty(), "the history is empty");
        let why: Value = self.why.parse();
        assert_eq!(why["findings"][0]["device"]["id"], device_id, "`why` does not find the device");
    }
}
