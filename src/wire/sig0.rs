//! SIG(0): a signature over a whole message, carried as its last record (RFC 2931 §3).
//!
//! It covers the bytes as they were sent, so it is checked against those and never against a
//! message encoded anew. We sign with ECDSA P-256, and also check P-384 (RFC 6605) and Ed25519 (RFC 8080).

use ring::error::Unspecified;
use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, KeyPair, UnparsedPublicKey, VerificationAlgorithm};

use super::{Class, Header, Malformed, Name, Reader, Type};

const ECDSA_P256: u8 = 13;
const ECDSA_P384: u8 = 14;
const ED25519: u8 = 15;

/// Type covered, algorithm, labels, original TTL, expiry, inception and key tag.
const FIXED_FIELDS: usize = 18;
/// Flags, protocol and algorithm, before the public key in a KEY record.
const KEY_PREAMBLE: usize = 4;

/// When a signature holds, in seconds since 1970 modulo 2³².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    pub inception: u32,
    pub expiry: u32,
}

#[derive(Clone, Debug)]
pub struct Signature<'a> {
    pub algorithm: u8,
    pub signer: Name,
    /// `None` from a signer that has no clock.
    pub validity: Option<Validity>,
    signed_message: &'a [u8],
    fixed_fields: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Signature<'a> {
    /// The signature in the record at `offset`, if that is a SIG(0) record and ends the message.
    pub fn read(message: &'a [u8], offset: usize) -> Result<Option<Self>, Malformed> {
        let mut reader = Reader::at(message, offset);
        reader.skip_name()?;
        let rtype = Type(reader.u16()?);
        reader.bytes(6)?;
        let end = usize::from(reader.u16()?) + reader.position();
        if rtype != Type::SIG || end != message.len() {
            return Ok(None);
        }
        let fixed_fields = reader.bytes(FIXED_FIELDS)?;
        if fixed_fields[..2] != [0, 0] {
            return Ok(None);
        }
        let mut times = Reader::at(fixed_fields, 8);
        let (expiry, inception) = (times.u32()?, times.u32()?);
        Ok(Some(Self {
            algorithm: fixed_fields[2],
            signer: reader.name()?,
            validity: (inception != 0 || expiry != 0).then_some(Validity { inception, expiry }),
            signed_message: &message[..offset],
            fixed_fields,
            signature: reader.rest(),
        }))
    }

    /// Whether the holder of `key`, the data of a KEY record, signed the message.
    pub fn is_by(&self, key: &[u8]) -> bool {
        let (Some(mut header), [_, _, _, algorithm, point @ ..]) = (Header::parse(self.signed_message), key) else {
            return false;
        };
        header.counts[3] = header.counts[3].saturating_sub(1);
        let body = &self.signed_message[Header::LENGTH..];
        let signed = [self.fixed_fields, self.signer.as_wire(), &header.to_bytes(), body].concat();
        // ring wants a curve point with the byte that marks it as uncompressed.
        let (scheme, mark): (&'static dyn VerificationAlgorithm, &[u8]) = match *algorithm {
            ECDSA_P256 => (&signature::ECDSA_P256_SHA256_FIXED, &[4]),
            ECDSA_P384 => (&signature::ECDSA_P384_SHA384_FIXED, &[4]),
            ED25519 => (&signature::ED25519, &[]),
            _ => return false,
        };
        self.algorithm == *algorithm
            && UnparsedPublicKey::new(scheme, [mark, point].concat()).verify(&signed, self.signature).is_ok()
    }
}

/// The public key within the data of a KEY record. Flags are no part of a key's identity.
pub fn public_key(key: &[u8]) -> &[u8] {
    key.get(KEY_PREAMBLE..).unwrap_or_default()
}

/// The data of the KEY record for a key pair, with the flags that OpenThread and Apple send.
pub fn key_data(pair: &EcdsaKeyPair) -> Vec<u8> {
    [&[0x02, 0x01, 3, ECDSA_P256], &pair.public_key().as_ref()[1..]].concat()
}

/// The short number by which people and signatures refer to a key (RFC 4034 appendix B).
pub fn key_tag(key: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let sum = key.chunks(2).map(word).fold(0, u32::wrapping_add);
    sum.wrapping_add(sum >> 16) as u16
}

/// Appends a SIG(0) record to a finished message.
pub fn sign(
    message: &mut Vec<u8>,
    signer: &Name,
    pair: &EcdsaKeyPair,
    validity: Option<Validity>,
) -> Result<(), Unspecified> {
    let mut header = Header::parse(message).ok_or(Unspecified)?;
    let Validity { inception, expiry } = validity.unwrap_or(Validity { inception: 0, expiry: 0 });
    let mut data = vec![0, 0, ECDSA_P256, 0, 0, 0, 0, 0];
    data.extend(expiry.to_be_bytes());
    data.extend(inception.to_be_bytes());
    data.extend(key_tag(&key_data(pair)).to_be_bytes());
    data.extend_from_slice(signer.as_wire());
    let signature = pair.sign(&SystemRandom::new(), &[data.as_slice(), message].concat())?;
    data.extend_from_slice(signature.as_ref());

    header.counts[3] += 1;
    message[..Header::LENGTH].copy_from_slice(&header.to_bytes());
    message.push(0);
    message.extend([Type::SIG.0, Class::ANY.0, 0, 0, data.len() as u16].into_iter().flat_map(u16::to_be_bytes));
    message.extend(data);
    Ok(())
}
