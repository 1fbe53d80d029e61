//! Settings that are each well formed but cannot work.

use std::time::Duration;

use super::{Config, InterfacePattern, Span, keys};
use crate::wire::Name;

const YEAR: Duration = Duration::from_secs(365 * 86400);
/// Arithmetic on a limit must not overflow, on a 32-bit machine either.
const LARGEST_LIMIT: u64 = 1 << 30;

/// The error is a key, and what is wrong with it.
pub fn check(config: &Config) -> Result<(), (String, String)> {
    let require =
        |holds: bool, key: &str, what: &str| if holds { Ok(()) } else { Err((key.to_owned(), what.to_owned())) };
    let within = |span: Span, shortest: Duration, longest: Duration, key: &str| {
        require(
            (shortest..=longest).contains(&span.0),
            key,
            &format!("must be from {} to {}", Span(shortest), Span(longest)),
        )
    };
    let Config { srp, listen, tls, limits, thread, partners, transfer, .. } = config;
    let (second, moment) = (Duration::from_secs(1), Duration::from_millis(100));

    within(srp.min_lease, second, YEAR, "srp.min-lease")?;
    within(srp.max_lease, second, YEAR, "srp.max-lease")?;
    within(srp.max_key_lease, second, YEAR, "srp.max-key-lease")?;
    within(srp.min_ttl, second, YEAR, "srp.min-ttl")?;
    within(srp.max_ttl, second, YEAR, "srp.max-ttl")?;
    within(config.proxy.absent_after, 3 * moment, 10 * second, "proxy.absent-after")?;
    within(limits.handshake_time, moment, 3600 * second, "limits.handshake-time")?;
    within(limits.idle_time, moment, 86400 * second, "limits.idle-time")?;
    require(srp.min_lease <= srp.max_lease, "srp.max-lease", &format!("is below srp.min-lease, {}", srp.min_lease))?;
    require(
        srp.max_lease <= srp.max_key_lease,
        "srp.max-key-lease",
        &format!("is below srp.max-lease, {}", srp.max_lease),
    )?;
    require(srp.min_ttl <= srp.max_ttl, "srp.max-ttl", &format!("is below srp.min-ttl, {}", srp.min_ttl))?;

    require((2..=1000).contains(&config.mdns.query_rate), "mdns.query-rate", "must be from 2 to 1000")?;
    require(config.resolver.cache_size as u64 <= LARGEST_LIMIT, "resolver.cache-size", "is too large")?;
    for (key, value) in keys::flatten(config).iter().filter(|(key, _)| key.starts_with("limits.")) {
        let is_sound = value.as_u64().is_none_or(|limit| (1..=LARGEST_LIMIT).contains(&limit));
        require(is_sound, key, &format!("must be from 1 to {LARGEST_LIMIT}"))?;
    }

    let dns_port = listen.dns_port.map_or(53, u16::from);
    require(
        listen.tls_port.map_or(853, u16::from) != dns_port,
        "listen.tls-port",
        "is the DNS port too; choose another",
    )?;
    require(listen.srp_port.get() != dns_port, "listen.srp-port", "is the DNS port too, which takes updates as it is")?;
    require(listen.http.0.is_some() || listen.http_ingress.is_none(), "listen.http-ingress", "needs listen.http")?;
    require(dns_port != 5353, "listen.dns-port", "5353 belongs to mDNS; try 5300")?;
    require(tls.key.is_some() || tls.certificate.is_none(), "tls.certificate", "needs tls.key beside it")?;
    require(tls.certificate.is_some() || tls.key.is_none(), "tls.key", "needs tls.certificate beside it")?;
    require(
        thread.control_socket.is_some() || thread.dns_address.is_none(),
        "thread.dns-address",
        "needs thread.control-socket",
    )?;
    require(
        partners.secret_file.is_some() || partners.addresses.is_empty(),
        "partners.addresses",
        "needs partners.secret-file",
    )?;
    require(
        transfer.key_file.is_some() || transfer.key_name.is_none(),
        "transfer.key-name",
        "needs transfer.key-file",
    )?;
    require(
        transfer.key_name.is_some() || transfer.key_file.is_none(),
        "transfer.key-file",
        "needs transfer.key-name",
    )?;
    require(
        config.search_domain.as_ref().is_none_or(|domain| !domain.is_root()),
        "search-domain",
        "cannot be the root",
    )?;

    for zone in config.resolver.zones.0.keys() {
        let check = |holds: bool, what: &str| require(holds, "resolver.zones", &format!("{zone} {what}"));
        check(!zone.is_root(), "is the root, which would leave no name to forward")?;
        check(!zone.is_within(Name::local()), "belongs to mDNS; try home.arpa")?;
        check(!config.resolver.domains.0.contains_key(zone), "is in resolver.domains too; keep one of the two")?;
    }
    for (domain, servers) in &config.resolver.domains.0 {
        require(!servers.is_empty(), "resolver.domains", &format!("{domain} has no server"))?;
    }
    for (at, share) in config.share.iter().enumerate() {
        let key = format!("{}[{at}]", keys::SHARES);
        require(!share.from.is_empty(), &key, "needs `from`, the link that the devices are on")?;
        require(!share.to.is_empty(), &key, "needs `to`, the link whose clients are to see them")?;
        require(
            !share.services.is_empty() || !share.hosts.is_empty(),
            &key,
            "needs `services`, such as [\"print\", \"cast\"] or \"*\", or else `hosts`",
        )?;
        let has_host_pattern = share.hosts.iter().any(|host| host.exact_name().is_none());
        let filters_hosts = has_host_pattern && share.only.is_empty();
        require(
            !share.has_filter() || !share.services.is_empty() || filters_hosts,
            &key,
            "has `only` or `except`, but no `services` to choose from",
        )?;
    }
    for link in config.links.keys() {
        let is_name = !link.contains('*') && link.parse::<InterfacePattern>().is_ok();
        require(is_name, "links", &format!("{link:?} is not the name of one interface"))?;
    }
    Ok(())
}
