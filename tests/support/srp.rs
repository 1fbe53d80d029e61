//! A device that registers by SRP (RFC 9665).

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use hickory_proto::op::{Message, MessageType, OpCode, Query, ResponseCode};
use hickory_proto::rr::rdata::{NULL, PTR, SRV, TXT};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};

use super::Channel;
use super::dns::name;

pub const ALIAS_ZONE: &str = "default.service.arpa";
const TTL: u32 = 120;
const ECDSA_P256: u8 = 13;

#[derive(Clone, Debug)]
pub struct Service {
    pub instance: Vec<u8>,
    /// Such as `_ipp._tcp`.
    pub kind: String,
    pub port: u16,
    pub txt: Vec<String>,
    pub subtypes: Vec<String>,
}

impl Service {
    pub fn new(instance: impl AsRef<[u8]>, kind: &str, port: u16) -> Self {
        Self { instance: instance.as_ref().into(), kind: kind.into(), port, txt: vec!["v=1".into()], subtypes: vec![] }
    }

    pub fn name_in(&self, zone: &str) -> Name {
        name(&format!("{}.{zone}", self.kind)).prepend_label(self.instance.as_slice()).unwrap()
    }

    /// Its PTR, SRV and TXT records.
    pub fn records(&self, host: &Name, zone: &str) -> Vec<Record> {
        let instance = self.name_in(zone);
        let subtypes = self.subtypes.iter().map(|subtype| name(&format!("{subtype}._sub.{}.{zone}", self.kind)));
        let pointer = |owner| Record::from_rdata(owner, TTL, RData::PTR(PTR(instance.clone())));
        let txt = TXT::try_new(self.txt.iter().map(String::as_bytes)).unwrap();
        let data = [RData::SRV(SRV::new(0, 0, self.port, host.clone())), RData::TXT(txt)];
        let description = data.map(|data| Record::from_rdata(instance.clone(), TTL, data));
        [instance.base_name()].into_iter().chain(subtypes).map(pointer).chain(description).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Device {
    pub host: String,
    pub zone: String,
    pub addresses: Vec<IpAddr>,
    pub services: Vec<Service>,
    /// In seconds. 0 removes the host.
    pub lease: u32,
    pub key_lease: u32,
    key: Arc<EcdsaKeyPair>,
}

impl Device {
    /// A host with a new key and one IPv6 address.
    pub fn new(host: &str) -> Self {
        Self {
            host: host.to_owned(),
            zone: ALIAS_ZONE.to_owned(),
            addresses: vec!["fd77:ff::1".parse().unwrap()],
            services: Vec::new(),
            lease: 7200,
            key_lease: 14 * 24 * 3600,
            key: new_key().into(),
        }
    }

    pub fn with_service(mut self, instance: impl AsRef<[u8]>, kind: &str, port: u16) -> Self {
        self.services.push(Service::new(instance, kind, port));
        self
    }

    #[track_caller]
    pub fn send(&self, channel: &mut Channel) -> ResponseCode {
        channel.exchange(&self.update()).metadata.response_code
    }

    #[track_caller]
    pub fn register(&self, channel: &mut Channel) {
        assert_eq!(self.send(channel), ResponseCode::NoError, "registering {}", self.host);
    }

    /// Sends all the updates first, so that their names are probed together.
    #[track_caller]
    pub fn register_all(devices: &[Self], channel: &mut Channel) {
        devices.iter().for_each(|device| channel.send(&device.update()).unwrap());
        for _ in devices {
            let reply = Message::from_vec(&channel.receive().unwrap()).unwrap();
            assert_eq!(reply.metadata.response_code, ResponseCode::NoError);
        }
    }

    /// Removes the host and its services, and keeps their names.
    #[track_caller]
    pub fn remove(&self, channel: &mut Channel) {
        Self { lease: 0, services: Vec::new(), ..self.clone() }.register(channel);
    }

    /// A signed update with the next ID and, as from a device with no clock, no times.
    pub fn update(&self) -> Vec<u8> {
        self.update_valid_between(0, 0)
    }

    /// The same with a signature that holds between two times, in seconds since 1970.
    pub fn update_valid_between(&self, inception: u32, expiry: u32) -> Vec<u8> {
        static NEXT_ID: AtomicU16 = AtomicU16::new(1);
        let host = name(&format!("{}.{}", self.host, self.zone));
        let mut message = Message::new(NEXT_ID.fetch_add(1, Relaxed), MessageType::Query, OpCode::Update);
        message.add_query(Query::query(name(&self.zone), RecordType::SOA));
        for service in &self.services {
            message.add_authority(delete_all(service.name_in(&self.zone)));
            message.add_authorities(service.records(&host, &self.zone));
        }
        message.add_authority(delete_all(host.clone()));
        message.add_authorities(address_records(&host, &self.addresses));
        let key = [&[2, 1, 3, ECDSA_P256], &self.key.public_key().as_ref()[1..]].concat();
        message.add_authority(raw_record(host.clone(), RecordType::KEY, DNSClass::IN, TTL, key));
        let lease = [[0, 2, 0, 8], self.lease.to_be_bytes(), self.key_lease.to_be_bytes()].concat();
        message.add_additional(raw_record(Name::root(), RecordType::OPT, DNSClass::Unknown(1232), 0, lease));

        let mut signature = vec![0; 18];
        signature[2] = ECDSA_P256;
        signature[8..16].copy_from_slice([expiry, inception].map(u32::to_be_bytes).as_flattened());
        signature.extend(host.iter().flat_map(|label| [&[label.len() as u8], label].concat()).chain([0]));
        let signed = [signature.clone(), message.to_vec().unwrap()].concat();
        signature.extend(self.key.sign(&SystemRandom::new(), &signed).unwrap().as_ref());
        message.add_additional(raw_record(Name::root(), RecordType::SIG, DNSClass::ANY, 0, signature));
        message.to_vec().unwrap()
    }
}

pub fn new_key() -> EcdsaKeyPair {
    let (algorithm, random) = (&ECDSA_P256_SHA256_FIXED_SIGNING, SystemRandom::new());
    let document = EcdsaKeyPair::generate_pkcs8(algorithm, &random).unwrap();
    EcdsaKeyPair::from_pkcs8(algorithm, document.as_ref(), &random).unwrap()
}

pub fn address_records(host: &Name, addresses: &[IpAddr]) -> Vec<Record> {
    addresses.iter().map(|address| Record::from_rdata(host.clone(), TTL, RData::from(*address))).collect()
}

fn delete_all(owner: Name) -> Record {
    let mut record = Record::update0(owner, 0, RecordType::ANY);
    record.dns_class = DNSClass::ANY;
    record
}

fn raw_record(owner: Name, code: RecordType, class: DNSClass, ttl: u32, data: Vec<u8>) -> Record {
    let mut record = Record::from_rdata(owner, ttl, RData::Unknown { code, rdata: NULL::with(data) });
    record.dns_class = class;
    record
}
