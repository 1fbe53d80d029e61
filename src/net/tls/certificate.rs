//! The little that the hub reads in an X.509 certificate (RFC 5280 §4.1).

use std::time::SystemTime;

use ring::digest::{SHA256, digest};
use yasna::tags::TAG_UTCTIME;
use yasna::{ASN1Result, BERReader, Tag};

/// SHA-256 of a certificate, as `openssl x509 -fingerprint -sha256` writes it.
pub fn fingerprint(der: &[u8]) -> String {
    digest(&SHA256, der).as_ref().iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(":")
}

/// When a certificate is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub not_before: SystemTime,
    pub not_after: SystemTime,
}

impl Period {
    pub fn of(der: &[u8]) -> Option<Self> {
        let fields = split_sequence(split_sequence(der)?.first()?)?;
        let has_version =
            yasna::parse_der(fields.first()?, |field| field.read_tagged_der()).ok()?.tag() == Tag::context(0);
        // The serial number, the signature algorithm and the issuer come first.
        let validity = fields.get(usize::from(has_version) + 3)?;
        match yasna::parse_der(validity, |times| times.collect_sequence_of(read_time)).ok()?[..] {
            [not_before, not_after] => Some(Self { not_before, not_after }),
            _ => None,
        }
    }
}

fn split_sequence(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    yasna::parse_der(der, |sequence| sequence.collect_sequence_of(|item| item.read_der())).ok()
}

fn read_time(reader: BERReader<'_, '_>) -> ASN1Result<SystemTime> {
    if reader.lookahead_tag()? == TAG_UTCTIME {
        Ok((*reader.read_utctime()?.datetime()).into())
    } else {
        Ok((*reader.read_generalized_time()?.datetime()).into())
    }
}
