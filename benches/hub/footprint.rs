//! What a hub takes while nothing happens, with its forwarder on. A megabyte is 1,000,000 bytes.
//!
//! Three hubs, each on its own link, settle and are then left alone. Wake-ups are the context
//! switches of all threads in that span, and memory is VmRSS at its end.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use crate::fleet::{LARGEST, UPDATES};
use crate::peers::{FORWARDED_ZONE, Peer, forwarding_settings};
use crate::report::Report;
use crate::subject::{Subject, binary};
use crate::support::Home;

const IDLE_SPAN: Duration = Duration::from_secs(30);
/// The log's last word on a burst, which says how many lines it left out, comes this much later.
const LOG_WINDOW: Duration = Duration::from_secs(11);
/// Hosts, as a number and in words, and the megabytes allowed.
const SIZES: [(usize, &str, f64); 3] = [(0, "no", 6.5), (1000, "1,000", 9.5), (LARGEST, "10,000", 36.5)];

fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

pub fn measure(report: &mut Report) {
    let hubs = SIZES.map(|(hosts, ..)| {
        let home = Home::new(1);
        let upstream = Peer::knot(&home.links[0], FORWARDED_ZONE, &[]);
        let subject = Subject::start(home, &forwarding_settings(&upstream));
        subject.register(&UPDATES[..hosts]);
        (subject, upstream)
    });
    sleep(LOG_WINDOW);
    let usages = hubs.each_ref().map(|(subject, _)| subject.usage());
    let before = usages.map(|usage| usage.context_switches());
    sleep(IDLE_SPAN);
    // A thread that ends takes its count with it, which shows as a change too.
    let wake_ups = [0, 1, 2].map(|hub| usages[hub].context_switches().abs_diff(before[hub]));

    for (usage, (_, hosts, limit)) in usages.into_iter().zip(SIZES) {
        let (resident, own) = (megabytes(usage.resident_bytes()), megabytes(usage.anonymous_bytes()));
        let work = format!("Resident memory, {hosts} hosts");
        report.judge(
            &work,
            format!("{resident:.2} MB, of which {own:.2} are heap and stacks"),
            &format!("{limit} MB"),
            resident <= limit,
        );
    }
    let size = megabytes(fs::metadata(binary()).unwrap().len());
    report.judge("Stripped binary", format!("{size:.2} MB"), "under 7 MB", size < 7.0);
    let [empty, some, many] = wake_ups;
    let figure = format!("{empty} with no hosts, {some} with 1,000, {many} with 10,000");
    report.judge(&format!("Wake-ups in {} idle seconds", IDLE_SPAN.as_secs()), figure, "none", wake_ups == [0; 3]);
}
