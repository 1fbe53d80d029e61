//! Building a signed SRP update (RFC 9665 §3.2).
//!
//! An update describes one host whole, and any of its services. Each description first deletes
//! all that the name has, so the same message registers, changes and renews.

use std::net::IpAddr;

use ring::signature::EcdsaKeyPair;

use crate::wire::edns::{Lease, Opt};
use crate::wire::sig0::{self, Validity};
use crate::wire::{Class, Dialect, Name, NameError, Opcode, Rcode, Record, Section, Type, Writer};

/// Leaves room in the largest message for the lease and the signature.
const MAX_RECORDS_SIZE: usize = 65_000;
const DEFAULT_TTL: u32 = 120;
const DEFAULT_LEASE: Lease = Lease { records: 2 * 3600, key: Some(14 * 24 * 3600) };

/// All names are given without the zone: `lamp`, `Desk._matter._tcp`.
#[derive(Clone, Debug)]
pub struct Update {
    pub zone: Name,
    pub host: Name,
    pub addresses: Vec<IpAddr>,
    pub services: Vec<Service>,
    /// Instances to remove.
    pub removals: Vec<Name>,
    pub ttl: u32,
    /// A lease of 0 removes the host and all its services.
    pub lease: Lease,
    /// `None` signs as a device with no clock does.
    pub validity: Option<Validity>,
}

#[derive(Clone, Debug)]
pub struct Service {
    pub instance: Name,
    /// One label each, such as `_universal`.
    pub subtypes: Vec<Vec<u8>>,
    pub port: u16,
    pub txt: Vec<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UpdateError {
    #[error(transparent)]
    Name(#[from] NameError),
    #[error("a TXT string is longer than 255 bytes")]
    LongString,
    #[error("the registration is too large for a DNS message")]
    TooLarge,
    #[error("the system gave no random numbers to sign with")]
    NoRandomness,
}

#[cfg(any(test, fuzzing))]
impl Service {
    pub fn new(instance: Name, port: u16) -> Self {
        Self { instance, subtypes: Vec::new(), port, txt: Vec::new() }
    }
}

impl Update {
    /// A host with no services, on the leases that RFC 9665 §5.1 suggests.
    pub fn new(zone: Name, host: Name, addresses: Vec<IpAddr>) -> Self {
        let (services, removals) = Default::default();
        Self { zone, host, addresses, services, removals, ttl: DEFAULT_TTL, lease: DEFAULT_LEASE, validity: None }
    }

    pub fn sign(&self, id: u16, pair: &EcdsaKeyPair) -> Result<Vec<u8>, UpdateError> {
        let mut writer = Writer::new(id, Opcode::UPDATE.into(), MAX_RECORDS_SIZE, Dialect::Unicast);
        writer.question_parts(&self.zone, Type::SOA, Class::IN).map_err(|_| UpdateError::TooLarge)?;
        for record in self.records(&sig0::key_data(pair))? {
            writer.record(Section::Authority, &record).map_err(|_| UpdateError::TooLarge)?;
        }
        Opt::default().write(&mut writer, Rcode::NOERROR, &self.lease.to_option());
        let mut message = writer.finish();
        let signer = self.host.under(&self.zone)?;
        sig0::sign(&mut message, &signer, pair, self.validity).map_err(|_| UpdateError::NoRandomness)?;
        Ok(message)
    }

    fn records(&self, key: &[u8]) -> Result<Vec<Record>, UpdateError> {
        let host = self.host.under(&self.zone)?;
        let mut records = Vec::new();
        for instance in &self.removals {
            let instance = instance.under(&self.zone)?;
            let pointer = Record::from_target(instance.parent(), Type::PTR, 0, &instance);
            records.extend([Record { class: Class::NONE, ..pointer }, delete_all(&instance)]);
        }
        for service in &self.services {
            let instance = service.instance.under(&self.zone)?;
            let service_type = instance.parent();
            records.push(Record::from_target(service_type.clone(), Type::PTR, self.ttl, &instance));
            for subtype in &service.subtypes {
                let owner = service_type.child("_sub")?.child(subtype)?;
                records.push(Record::from_target(owner, Type::PTR, self.ttl, &instance));
            }
            records.push(delete_all(&instance));
            records.push(Record::from_service(instance.clone(), self.ttl, service.port, &host));
            records.push(Record::from_strings(instance, self.ttl, &service.txt).ok_or(UpdateError::LongString)?);
        }
        records.push(delete_all(&host));
        records.extend(self.addresses.iter().map(|address| Record::from_address(host.clone(), self.ttl, *address)));
        records.push(Record::new(host, Type::KEY, self.ttl, key));
        Ok(records)
    }
}

fn delete_all(name: &Name) -> Record {
    Record { class: Class::ANY, ..Record::new(name.clone(), Type::ANY, 0, []) }
}

/// A key pair that is kept nowhere.
#[cfg(any(test, fuzzing))]
pub fn throwaway_key() -> EcdsaKeyPair {
    let (algorithm, random) = (&ring::signature::ECDSA_P256_SHA256_FIXED_SIGNING, ring::rand::SystemRandom::new());
    let document = EcdsaKeyPair::generate_pkcs8(algorithm, &random).unwrap();
    EcdsaKeyPair::from_pkcs8(algorithm, document.as_ref(), &random).unwrap()
}
