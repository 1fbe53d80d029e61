//! Every setting and its default. `config/dnssd-hub.toml` explains them to the owner.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU16;
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{
    HttpAddress, InterfacePattern, Label, PageShare, Secret, ServiceType, Share, Span, Upstream, Zones, values,
};
use crate::wire::Name;

/// Declares a table of the file: each field with its type and default.
macro_rules! table {
    ($(#[$about:meta])* $name:ident { $($(#[$note:meta])* $field:ident: $kind:ty = $default:expr,)* }) => {
        $(#[$about])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub struct $name {
            $($(#[$note])* pub $field: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}

const HOUR: u64 = 3600;

table!(Config {
    /// The first part of our zones' names. By default the machine's name.
    hostname: Option<Label> = None,
    state_dir: Option<PathBuf> = None,
    /// Empty means every interface that looks like a local network.
    interfaces: Vec<InterfacePattern> = Vec::new(),
    exclude_interfaces: Vec<InterfacePattern> = Vec::new(),
    /// Sources to serve beyond loopback and the links' own prefixes.
    #[serde(deserialize_with = "values::prefixes")]
    allow: Vec<IpNet> = Vec::new(),
    #[serde(deserialize_with = "values::optional_domain")]
    search_domain: Option<Name> = None,
    withdraw_on_exit: bool = false,
    listen: Listen = Listen::default(),
    srp: Srp = Srp::default(),
    mdns: Mdns = Mdns::default(),
    proxy: Proxy = Proxy::default(),
    tls: Tls = Tls::default(),
    resolver: Resolver = Resolver::default(),
    thread: Thread = Thread::default(),
    partners: Partners = Partners::default(),
    transfer: Transfer = Transfer::default(),
    log: Log = Log::default(),
    limits: Limits = Limits::default(),
    /// By interface name.
    links: BTreeMap<String, LinkPolicy> = BTreeMap::new(),
    #[serde(deserialize_with = "values::one_or_many")]
    share: Vec<Share> = Vec::new(),
    /// From the state folder. Those that share something are in `share` too.
    #[serde(skip)]
    page_shares: Vec<PageShare> = Vec::new(),
    /// For a partner's name of a link, the one that it has in `links`.
    #[serde(skip)]
    link_aliases: BTreeMap<String, String> = BTreeMap::new(),
});

impl Config {
    pub fn link_name<'a>(&'a self, name: &'a str) -> &'a str {
        self.link_aliases.get(name).map_or(name, String::as_str)
    }
}

table!(Listen {
    /// Empty means every address.
    #[serde(deserialize_with = "values::listen_addresses")]
    addresses: Vec<IpAddr> = Vec::new(),
    /// 53 if unset, or 5300 without the right to bind that.
    dns_port: Option<NonZeroU16> = None,
    /// 853 if unset, or 8853 without the right to bind that.
    tls_port: Option<NonZeroU16> = None,
    srp_port: NonZeroU16 = NonZeroU16::new(53535).expect("not zero"),
    http: HttpAddress = HttpAddress::default(),
    /// Names under which the status page may be opened, beside `localhost` and addresses.
    #[serde(deserialize_with = "values::http_hosts")]
    http_hosts: Vec<Name> = Vec::new(),
    /// Whether a page on loopback is open to the served links too, once it has a password.
    http_on_links: bool = true,
    /// A proxy that logs users in. If there is one, the status page is served to it alone.
    http_ingress: Option<IpAddr> = None,
});

table!(Srp {
    network_id: Option<Label> = None,
    min_lease: Span = Span::seconds(30),
    max_lease: Span = Span::seconds(24 * HOUR),
    max_key_lease: Span = Span::seconds(14 * 24 * HOUR),
    min_ttl: Span = Span::seconds(10),
    max_ttl: Span = Span::seconds(HOUR),
    /// Host names that no device may register.
    barred_names: Vec<Label> = ["localhost", "wpad", "www", "mail"].map(Label::nearest).to_vec(),
});

/// The order of the fields in a Time Since Received option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TsrLayout {
    /// Age, key checksum, record index.
    Apple,
    /// Record index, key checksum, age.
    Draft,
}

table!(Mdns {
    enabled: bool = true,
    /// Query packets a second on each link, both address families together.
    query_rate: usize = 20,
    tsr_layout: TsrLayout = TsrLayout::Apple,
    /// Whether clients can learn our zones by mDNS.
    publish_browse_domains: bool = true,
});

table!(Proxy {
    /// How long a link may stay silent before a name counts as absent.
    absent_after: Span = Span::seconds(2),
    /// Whether each link also has a zone for host names.
    host_zones: bool = false,
    /// Whether to leave out addresses that the requester cannot reach.
    hide_unusable: bool = true,
    /// Whether `lb` lists the zones whose devices the requester already hears by mDNS.
    list_heard_zones: bool = true,
});

table!(Tls {
    certificate: Option<PathBuf> = None,
    key: Option<PathBuf> = None,
    /// Whether to reply by TLS to names that are not ours even where we are not the resolver on port 53.
    answer_any_name: bool = false,
});

table!(Resolver {
    enabled: bool = true,
    /// Empty means those in `resolv_conf`.
    upstreams: Vec<Upstream> = Vec::new(),
    resolv_conf: PathBuf = PathBuf::from("/etc/resolv.conf"),
    /// Certificates that vouch for TLS upstreams, in place of the built-in ones.
    ca_file: Option<PathBuf> = None,
    /// Answers kept.
    cache_size: usize = 4096,
    /// For how long after it has expired an answer may stand in for upstreams that fail (RFC 8767).
    serve_stale: Span = Span::seconds(24 * HOUR),
    /// Whether to answer for private reverse zones (RFC 6303) and not forward them.
    empty_zones: bool = true,
    /// Domains with servers of their own.
    domains: Domains = Domains::default(),
    zones: Zones = Zones::default(),
});

/// A table from domain to servers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Domains(#[serde(deserialize_with = "values::by_domain")] pub indexmap::IndexMap<Name, Vec<Upstream>>);

impl Domains {
    /// The longest listed domain that holds `name`, with its servers.
    pub fn closest(&self, name: &Name) -> Option<(&Name, &Vec<Upstream>)> {
        self.0.iter().filter(|(domain, _)| name.is_within(domain)).max_by_key(|(domain, _)| domain.as_wire().len())
    }
}

table!(Thread {
    /// The border router's control socket. Naming it takes SRP over from the border router.
    control_socket: Option<PathBuf> = None,
    /// An address of this machine that is not on the mesh. Naming it takes DNS over as well.
    dns_address: Option<Ipv6Addr> = None,
});

table!(Partners {
    /// Hubs with the same secret are partners.
    secret_file: Option<PathBuf> = None,
    /// Beside those found by mDNS.
    #[serde(deserialize_with = "values::partner_addresses")]
    addresses: Vec<SocketAddr> = Vec::new(),
    #[serde(skip)]
    secret: Option<Secret> = None,
});

table!(Transfer {
    /// Servers that may transfer the SRP zone, and are sent NOTIFY.
    #[serde(deserialize_with = "values::secondary_addresses")]
    secondaries: Vec<SocketAddr> = Vec::new(),
    /// Of a TSIG key for HMAC-SHA256.
    #[serde(deserialize_with = "values::optional_domain")]
    key_name: Option<Name> = None,
    key_file: Option<PathBuf> = None,
    #[serde(skip)]
    key: Option<Secret> = None,
});

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogLevel {
    Error,
    #[serde(alias = "warning")]
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogFormat {
    Text,
    Json,
}

table!(Log {
    level: LogLevel = LogLevel::Info,
    format: LogFormat = LogFormat::Text,
    /// Whether to log the name in each query.
    queries: bool = false,
});

table!(Limits {
    hosts: usize = 16384,
    hosts_per_source: usize = 12288,
    services_per_host: usize = 64,
    bytes_per_host: usize = 65536,
    /// Of all hosts together.
    registered_bytes: usize = 64 << 20,
    updates_in_progress: usize = 16384,
    /// On each link.
    cached_records: usize = 16384,
    /// From each link.
    shared_services: usize = 2048,
    shared_services_per_source: usize = 1024,
    /// Arrivals and changes a second that are passed on from each link.
    shared_changes: usize = 128,
    questions_in_progress: usize = 4096,
    forwards_in_progress: usize = 512,
    connections: usize = 2048,
    connections_per_source: usize = 256,
    subscriptions_per_session: usize = 256,
    /// To one connection that is not reading.
    queued_bytes: usize = 1 << 20,
    total_queued_bytes: usize = 32 << 20,
    handshake_time: Span = Span::seconds(10),
    idle_time: Span = Span::seconds(15),
});

table!(LinkPolicy {
    /// The other links that may see this one's devices. Unset means all.
    visible_to: Option<Vec<InterfacePattern>> = None,
    /// The only types that clients here may see of other links. Unset means all.
    allow_types: Option<Vec<ServiceType>> = None,
    /// Types that clients here may not see of other links.
    deny_types: Vec<ServiceType> = Vec::new(),
    /// Whether registered devices are advertised here by mDNS.
    advertise: bool = true,
    /// Whether devices here may register.
    register: bool = true,
});
