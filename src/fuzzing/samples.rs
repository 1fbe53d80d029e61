//! Sound messages that suit the rig.

use std::net::IpAddr;
use std::sync::LazyLock;

use ring::signature::EcdsaKeyPair;

use crate::client::update::{Service, Update, throwaway_key};
use crate::wire::edns::{self, Lease, Opt};
use crate::wire::sig0::Validity;
use crate::wire::{Class, Dialect, Flags, Header, Name, Rcode, Record, Section, Type, Writer, dso};

pub const ZONES: [&str; 2] = ["default.service.arpa", "hub-lan0.home.arpa"];

/// The first five can be subscribed to together.
pub const QUESTIONS: [(&str, Type); 16] = [
    ("_ipp._tcp.hub-lan0.home.arpa", Type::PTR),
    ("_services._dns-sd._udp.default.service.arpa", Type::PTR),
    ("_ipp._tcp.default.service.arpa", Type::PTR),
    ("Laser._ipp._tcp.hub-lan0.home.arpa", Type::ANY),
    ("laser.hub-lan0.home.arpa", Type::A),
    ("lamp._ipp._tcp.default.service.arpa", Type::SRV),
    ("_color._sub._ipp._tcp.openthread.thread.home.arpa", Type::PTR),
    ("lamp.openthread.thread.home.arpa", Type::AAAA),
    ("laser.hub-lan0-hosts.home.arpa", Type::AAAA),
    ("hub-lan1.home.arpa", Type::SOA),
    ("_dns-push-tls._tcp.hub-lan0.home.arpa", Type::SRV),
    ("_dns-push-tls.default.service.arpa", Type::PTR),
    ("hub-dnssd.home.arpa", Type::A),
    ("lb._dns-sd._udp.0.0.0.10.in-addr.arpa", Type::PTR),
    ("b._dns-sd._udp.lan.example", Type::PTR),
    ("7.0.0.10.in-addr.arpa", Type::PTR),
];

pub static KEYS: LazyLock<[EcdsaKeyPair; 2]> = LazyLock::new(|| [throwaway_key(), throwaway_key()]);

/// A renewal, a change, a new host, and each kind of removal.
pub static CHANGES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let lamp = || device("lamp");
    let validity = Some(Validity { inception: 1_799_999_700, expiry: 1_800_000_300 });
    let updates = [
        lamp(),
        Update { addresses: vec![neighbour(0, 20)], validity, ..lamp() },
        device("laser"),
        Update { services: Vec::new(), removals: vec![Name::known("lamp._ipp._tcp")], ..lamp() },
        Update { lease: Lease { records: 0, key: Some(3600) }, ..lamp() },
        Update { lease: Lease { records: 0, key: Some(0) }, validity, ..lamp() },
    ];
    updates.iter().map(signed).collect()
});

pub fn neighbour(link: usize, number: u8) -> IpAddr {
    [10, 0, link as u8, number].into()
}

pub fn device(host: &'static str) -> Update {
    let service = Service {
        subtypes: vec![b"_color".into()],
        txt: vec![b"a=1".into()],
        ..Service::new(Name::known("_ipp._tcp").child(host).unwrap(), 631)
    };
    let addresses = vec!["fd00:9::1".parse().unwrap()];
    Update { services: vec![service], ..Update::new(Name::known(ZONES[0]), Name::known(host), addresses) }
}

pub fn signed(update: &Update) -> Vec<u8> {
    update.sign(1, &KEYS[0]).unwrap()
}

fn start_question(name: &'static str, rtype: Type) -> Writer {
    let mut writer = Writer::new(1, Flags::NONE, 512, Dialect::Unicast);
    writer.question_parts(&Name::known(name), rtype, Class::IN).unwrap();
    writer
}

pub fn question(name: &'static str, rtype: Type) -> Vec<u8> {
    start_question(name, rtype).finish()
}

/// Each of them plain, and asking for further types.
pub fn questions() -> Vec<Vec<u8>> {
    let both = |(name, rtype)| {
        let (mut writer, mut options) = (start_question(name, rtype), Vec::new());
        edns::push_option(&mut options, edns::MULTI_TYPE_QUERY, &[0, 16, 0, 25]);
        Opt::default().write(&mut writer, Rcode::NOERROR, &options);
        [question(name, rtype), writer.finish()]
    };
    QUESTIONS.into_iter().flat_map(both).collect()
}

pub fn subscriptions() -> impl Iterator<Item = Vec<u8>> {
    let subscribe = |(id, (name, rtype))| dso::request(id, dso::SUBSCRIBE, &question(name, rtype)[Header::LENGTH..]);
    (1..=5).zip(QUESTIONS).map(subscribe)
}

/// A printer's records, as it would multicast them.
pub fn announcement(ttl: u32) -> Vec<u8> {
    let (instance, host) = (Name::known("Laser._ipp._tcp.local"), Name::known("laser.local"));
    let unique = [
        Record::from_service(instance.clone(), ttl, 631, &host),
        Record::from_strings(instance.clone(), ttl, ["rp=ipp"]).unwrap(),
        Record::from_address(host.clone(), ttl, neighbour(0, 7)),
        Record::from_types(host.clone(), ttl, &host, [Type::A]),
        Record::from_target(Name::known("7.0.0.10.in-addr.arpa"), Type::PTR, ttl, &host),
    ];
    let shared = [
        Record::from_target(instance.parent(), Type::PTR, ttl, &instance),
        Record::from_target(crate::wire::ENUMERATION.clone(), Type::PTR, ttl, &instance.parent()),
    ];
    let mut writer = Writer::new(0, Flags::RESPONSE | Flags::AUTHORITATIVE, 1400, Dialect::Multicast);
    for record in shared.into_iter().chain(unique.map(|record| Record { class: Class(0x8001), ..record })) {
        writer.record(Section::Answer, &record).unwrap();
    }
    writer.finish()
}
