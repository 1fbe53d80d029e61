//! The benchmark's driver. `benches/run` starts it in namespaces of its own.
//!
//! Every server is a host on a dual-stack link of veths and a bridge, and so is the client. The hub
//! has its default settings, mDNS included. Nothing is pinned: servers and load share all cores.
//! A figure such as `5.0 (4.8–5.3)` is the median of the rounds, then the least and the greatest.

mod api;
mod arrivals;
mod cold;
mod device_memory;
mod echo;
mod fleet;
mod footprint;
mod load;
mod mdns_crowd;
mod page;
mod partners;
mod peers;
mod probes;
mod push;
mod queries;
mod race;
mod registrations;
mod renewals;
mod report;
mod sockets;
mod subject;
mod subscriber;
#[path = "../../tests/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the benchmark uses only a part")]
mod support;
mod usage;
mod variety;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::time::Instant;
use std::{env, fs};

use report::Report;

struct Scenario {
    name: &'static str,
    about: &'static str,
    run: fn(&mut Report),
}

const SCENARIOS: &[Scenario] = &[
    Scenario { name: "srv", about: "SRV queries over 100 registered hosts", run: queries::srv },
    Scenario { name: "varied", about: "SRV queries in random case, and with new cookies", run: queries::varied },
    Scenario { name: "busy", about: "the same while devices register and chatter", run: queries::busy },
    Scenario { name: "browse", about: "a browse of 100 instances, by UDP and TCP", run: queries::browse },
    Scenario { name: "link", about: "SRV queries answered from the mDNS cache", run: queries::link },
    Scenario { name: "forwarded", about: "forwarded names, uncached and cached", run: queries::forwarded },
    Scenario { name: "scale", about: "SRV queries with 10,000 hosts", run: queries::scale },
    Scenario { name: "storm", about: "query latency amid renewals and bad signatures", run: renewals::storm },
    Scenario { name: "burst", about: "1,000 new hosts at once", run: registrations::burst },
    Scenario {
        name: "stock",
        about: "the same with a stock kernel's buffers",
        run: registrations::burst_with_stock_buffers,
    },
    Scenario { name: "crowd", about: "10,000 new hosts, and a restart", run: registrations::crowd },
    Scenario { name: "renewals", about: "durable renewals beside bare signature checks", run: renewals::rate },
    Scenario { name: "cold", about: "an SRV query that has to wait for a device", run: cold::srv },
    Scenario { name: "push", about: "one change to 1,000 subscribers", run: push::fan_out },
    Scenario { name: "arrivals", about: "the cost of one more device in a crowd", run: arrivals::measure },
    Scenario { name: "page", about: "latency with a page open on 10,000 hosts", run: page::with_registered_devices },
    Scenario { name: "page-shared", about: "the same with 10,000 shared mDNS devices", run: page::with_shared_devices },
    Scenario { name: "failover", about: "two partners, and the loss of one", run: partners::failover },
    Scenario { name: "catch-up", about: "an empty partner and 10,000 hosts", run: partners::catch_up },
    Scenario { name: "transfer", about: "Knot DNS and BIND as secondaries", run: partners::secondaries },
    Scenario { name: "footprint", about: "memory, wake-ups and the binary's size", run: footprint::measure },
    Scenario { name: "device-memory", about: "memory for each mDNS device", run: device_memory::measure },
];

fn main() -> ExitCode {
    if env::args().nth(1).as_deref() == Some(echo::ARGUMENT) {
        echo::serve();
    }
    // `cargo bench` and `cargo test --all-targets` come this way too.
    if std::process::id() != 1 {
        print_usage();
        return ExitCode::SUCCESS;
    }
    let names: Vec<String> = env::args().skip(1).collect();
    if let Some(unknown) = names.iter().find(|name| SCENARIOS.iter().all(|scenario| scenario.name != *name)) {
        eprintln!("There is no scenario {unknown:?}.");
        print_usage();
        return ExitCode::FAILURE;
    }

    let mut report = Report::new();
    let mut outcome = ExitCode::SUCCESS;
    support::isolated(|| {
        // Where bridge filtering is loaded, it would add to the cost of every packet.
        for family in ["iptables", "ip6tables"] {
            let _ = fs::write(format!("/proc/sys/net/bridge/bridge-nf-call-{family}"), "0");
        }
        let is_chosen = |scenario: &&Scenario| names.is_empty() || names.iter().any(|name| name == scenario.name);
        for scenario in SCENARIOS.iter().filter(is_chosen) {
            let start = Instant::now();
            if catch_unwind(AssertUnwindSafe(|| (scenario.run)(&mut report))).is_err() {
                report.judge(scenario.about, "could not be measured", "", false);
                outcome = ExitCode::FAILURE;
            }
            eprintln!("{} took {:.0?}", scenario.name, start.elapsed());
        }
    });
    report.print();
    outcome
}

fn print_usage() {
    eprintln!("Usage: benches/run [scenario...]\n");
    for scenario in SCENARIOS {
        eprintln!("  {:13} {}", scenario.name, scenario.about);
    }
}
