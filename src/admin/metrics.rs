//! The hub's numbers as OpenMetrics text. No label comes from the network.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::registry::Registry;

use crate::hub::metrics::Metrics;
use crate::hub::status::Problem;

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub fn encode(metrics: &Metrics, problems: &[Problem]) -> String {
    let mut registry = Registry::with_prefix("dnssd_hub");
    let is_healthy = !problems.iter().any(|problem| problem.critical);
    registry.register_collector(Box::new(Snapshot { metrics: metrics.clone(), problems: problems.len(), is_healthy }));
    let mut body = String::new();
    // Writing to a String cannot fail.
    let _ = text::encode(&mut body, &registry);
    body
}

/// The same samples, in text that is valid in Prometheus's older format too. That names a counter with its
/// `_total` and OpenMetrics without, so here a counter has no type, and help under the name of its samples.
pub fn for_either_format(text: &str) -> String {
    let is_counter = |name: &str| text.contains(&format!("# TYPE {name} counter\n"));
    let rewrite = |line: &str| match *line.splitn(4, ' ').collect::<Vec<_>>() {
        ["#", "TYPE", _, "counter"] => String::new(),
        ["#", "HELP", name, help] if is_counter(name) => format!("# HELP {name}_total {help}\n"),
        _ => format!("{line}\n"),
    };
    text.lines().map(rewrite).collect()
}

#[derive(Debug)]
struct Snapshot {
    metrics: Metrics,
    problems: usize,
    is_healthy: bool,
}

impl Collector for Snapshot {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        // A gauge, since the type `info` is unknown to those who read this as Prometheus's older format.
        let mut build = out.encode_descriptor("build_info", "The running version.", None, MetricType::Gauge)?;
        build.encode_family(&version)?.encode_gauge(&1)?;
        self.encode_levels(&mut out)?;
        self.encode_totals(&mut out)
    }
}

impl Snapshot {
    fn encode_levels(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let levels = &self.metrics.levels;
        let gauges = [
            ("healthy", "1 unless a critical problem stands.", usize::from(self.is_healthy)),
            ("problems", "Problems that stand, critical or not.", self.problems),
            ("links", "Links being served.", levels.links),
            ("registered_hosts", "Hosts with a running lease.", levels.hosts),
            ("registered_services", "Services with a running lease.", levels.services),
            ("cached_records", "mDNS records held, on all links.", levels.cached_records),
            (
                "shared_services",
                "Services and hosts offered on other links, once for each link.",
                levels.shared_services,
            ),
            ("withheld_services", "Those of a shared type that are not offered.", levels.withheld_services),
            ("connections", "Open TCP and TLS connections.", levels.connections),
            ("push_sessions", "DNS Push sessions.", levels.push_sessions),
            ("push_subscriptions", "Subscriptions in all sessions.", levels.subscriptions),
            ("partners_here", "Partners that this hub has a session with.", levels.partners_here),
            ("partners_away", "Partners that it misses.", levels.partners_away),
        ];
        gauges.iter().try_for_each(|(name, help, level)| {
            out.encode_descriptor(name, help, None, MetricType::Gauge)?.encode_gauge(level)
        })
    }

    fn encode_totals(&self, out: &mut DescriptorEncoder) -> fmt::Result {
        let totals = &self.metrics.totals;
        let counters = [
            ("denied", "Messages from sources that are not served.", totals.denied),
            ("store_writes", "Writes to the store.", totals.store_writes),
            ("store_failures", "Writes to the store that failed.", totals.store_failures),
        ];
        for (name, help, total) in counters {
            ConstCounter::new(total).encode(out.encode_descriptor(name, help, None, MetricType::Counter)?)?;
        }
        let queries =
            [("local", totals.queries_local), ("cache", totals.queries_cached), ("upstream", totals.queries_forwarded)];
        family(out, "queries", "Queries, by where the answer came from.", "source", queries)?;
        let packets = [("received", totals.mdns_packets_received), ("sent", totals.mdns_packets_sent)];
        family(out, "mdns_packets", "mDNS packets.", "direction", packets)?;
        family(out, "updates", "SRP updates, by their answer.", "rcode", totals.updates.iter().copied())?;
        let limits = totals.limits_reached.iter().map(|(limit, total)| (limit.key(), *total));
        family(out, "limits_reached", "Times that a limit was reached.", "limit", limits)
    }
}

fn family(
    out: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    series: impl IntoIterator<Item = (impl ToString, u64)>,
) -> fmt::Result {
    let mut metric = out.encode_descriptor(name, help, None, MetricType::Counter)?;
    for (value, total) in series {
        ConstCounter::new(total).encode(metric.encode_family(&[(label, value.to_string())])?)?;
    }
    Ok(())
}
