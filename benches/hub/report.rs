//! Figures, and the Markdown that shows them.

use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use crate::support::Process;
use crate::usage::{cores, field};

/// Measurements of one thing, in ascending order.
pub struct Samples(Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        assert!(!values.is_empty(), "nothing was measured");
        values.sort_by(f64::total_cmp);
        Self(values)
    }
}

impl Samples {
    /// By nearest rank.
    pub fn percentile(&self, percent: usize) -> f64 {
        self.0[(self.0.len() * percent).div_ceil(100).max(1) - 1]
    }

    pub fn median(&self) -> f64 {
        self.percentile(50)
    }

    pub fn max(&self) -> f64 {
        self.percentile(100)
    }

    pub fn spread(&self, decimals: usize) -> String {
        format!("{:.decimals$} ({:.decimals$}–{:.decimals$})", self.median(), self.0[0], self.max())
    }

    /// For latencies in milliseconds.
    pub fn tail(&self) -> String {
        format!("p99 {:.2} ms (median {:.2}, longest {:.2})", self.percentile(99), self.median(), self.max())
    }
}

pub fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}

pub fn micros_each(span: Duration, count: usize) -> f64 {
    span.as_secs_f64() * 1e6 / count as f64
}

pub struct Report {
    machine: String,
    results: Vec<[String; 4]>,
    servers: Vec<[String; 7]>,
}

impl Report {
    pub fn new() -> Self {
        Self { machine: describe_machine(), results: Vec::new(), servers: Vec::new() }
    }

    pub fn judge(&mut self, work: &str, figure: impl Into<String>, target: &str, is_met: bool) {
        let verdict = if is_met { "met" } else { "**missed**" };
        self.add_result([work.into(), figure.into(), target.into(), verdict.into()]);
    }

    /// For a figure that has no target.
    pub fn add_figure(&mut self, work: &str, figure: String) {
        self.add_result([work.into(), figure, String::new(), String::new()]);
    }

    fn add_result(&mut self, row: [String; 4]) {
        // An interrupted run has not been for nothing.
        eprintln!("{}", row.join("; "));
        self.results.push(row);
    }

    pub fn add_server_row(&mut self, row: [String; 7]) {
        self.servers.push(row);
    }

    pub fn print(&self) {
        println!("{}", self.machine);
        print_table(["Work", "Figure", "Target", "Result"], &self.results);
        let heads = ["Work", "Server", "1,000 queries/s", "CPU per query, µs", "Reply, bytes", "Lost", "Not NOERROR"];
        print_table(heads, &self.servers);
    }
}

fn print_table<const N: usize>(heads: [&str; N], rows: &[[String; N]]) {
    if !rows.is_empty() {
        println!("\n| {} |\n|{}", heads.join(" | "), "---|".repeat(N));
        rows.iter().for_each(|row| println!("| {} |", row.join(" | ")));
    }
}

fn describe_machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap();
    let output = |command: &mut Command| Process::output_of(command).trim().to_owned();
    let version = |package| output(Command::new("dpkg-query").args(["-W", "-f", "${Version}", package]));
    let processors = read("/proc/cpuinfo");
    let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    format!(
        "{} cores of {}, {} GiB, Linux {}, state on {}; load average {} at the start.\n\
         Debian's Knot DNS {}, NSD {}, dnsmasq {}, Unbound {} and dnsperf {}.",
        cores(),
        model.map_or(env::consts::ARCH, |(_, model)| model),
        (field(&read("/proc/meminfo"), "MemTotal:") + (1 << 19)) >> 20,
        read("/proc/sys/kernel/osrelease").trim(),
        output(Command::new("findmnt").args(["-n", "-f", "-o", "FSTYPE", "-T"]).arg(env::temp_dir())),
        read("/proc/loadavg").split(' ').next().unwrap(),
        version("knot"),
        version("nsd"),
        version("dnsmasq-base"),
        version("unbound"),
        version("dnsperf"),
    )
}
