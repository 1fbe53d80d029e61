//! Checking a secondary's signature and signing what it is sent (RFC 8945), with HMAC-SHA256.

use hickory_proto::rr::rdata::tsig::{TSIG, TsigAlgorithm, TsigError, make_tsig_record};
use hickory_proto::rr::{Name as KeyName, RData, Record};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncodable, BinEncoder, NameEncoding};
use ring::hmac;

use crate::config::Secret;
use crate::wire::{Header, Message, Name};

/// How far two clocks may differ, in seconds (§10).
const FUDGE: u16 = 300;

#[derive(Clone, Debug)]
pub struct Key {
    name: KeyName,
    secret: hmac::Key,
}

/// Signs the messages that answer one request, or a request of our own.
#[derive(Clone, Debug)]
pub struct Signer {
    key: Key,
    algorithm: TsigAlgorithm,
    /// That of the request, and then of the last message. Each signature covers it.
    prior: Option<Vec<u8>>,
    is_first: bool,
    /// With the request's time.
    error: Option<(TsigError, u64)>,
}

impl Key {
    pub fn new(name: &Name, secret: &Secret) -> Option<Self> {
        Some(Self {
            name: KeyName::from_bytes(name.as_wire()).ok()?,
            secret: hmac::Key::new(hmac::HMAC_SHA256, &secret.0),
        })
    }

    pub fn signer(&self) -> Signer {
        Signer { key: self.clone(), algorithm: TsigAlgorithm::HmacSha256, prior: None, is_first: true, error: None }
    }
}

/// The signer for the response to a signed request, which has an error if the signature is not good. `None` if it
/// cannot be read.
pub fn verify(request: &[u8], key: Option<&Key>, wall: u64) -> Option<Signer> {
    let parsed = Message::parse(request).ok()?;
    let record = Record::read(&mut BinDecoder::new(request).clone(parsed.last_record_at.try_into().ok()?)).ok()?;
    let RData::TSIG(tsig) = &record.data else { return None };
    let own = key.filter(|key| key.name == record.name && tsig.algorithm == TsigAlgorithm::HmacSha256);
    let failed = |error| Signer {
        key: Key { name: record.name.clone(), secret: hmac::Key::new(hmac::HMAC_SHA256, &[]) },
        algorithm: tsig.algorithm.clone(),
        prior: None,
        is_first: true,
        error: Some((error, tsig.time)),
    };
    let Some(key) = own else { return Some(failed(TsigError::BadKey)) };

    let mut header = Header { id: tsig.oid, ..parsed.header };
    header.counts[3] = header.counts[3].checked_sub(1)?;
    let body = request.get(Header::LENGTH..parsed.last_record_at)?;
    let signed = [&header.to_bytes()[..], body, &variables(tsig, &key.name)?].concat();
    if hmac::verify(&key.secret, &signed, &tsig.mac).is_err() {
        return Some(failed(TsigError::BadSig));
    }
    let error = (tsig.time.abs_diff(wall) > tsig.fudge.into()).then_some((TsigError::BadTime, tsig.time));
    Some(Signer { prior: Some(tsig.mac.clone()), error, ..key.signer() })
}

/// What a first message's signature covers of its own record (§4.3.3).
fn variables(tsig: &TSIG, name: &KeyName) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    tsig.emit_tsig_for_mac(&mut BinEncoder::new(&mut bytes), name).ok()?;
    Some(bytes)
}

impl Signer {
    /// Why the request is turned away, if it is.
    pub fn objection(&self) -> Option<&'static str> {
        self.error.map(|(error, _)| match error {
            TsigError::BadKey => "it signs with a key of another name or kind",
            TsigError::BadTime => "its clock differs from this machine's by minutes",
            _ => "it signs with another secret",
        })
    }

    /// Appends a TSIG record. `wall` is in seconds since 1970.
    pub fn sign(&mut self, message: &mut Vec<u8>, wall: u64) -> Option<()> {
        let mut header = Header::parse(message)?;
        let (error, time) = self.error.map_or((None, wall), |(error, time)| (Some(error), time));
        // Our own time, so that the other can see the difference (§5.2.3).
        let other = if error == Some(TsigError::BadTime) { wall.to_be_bytes()[2..].to_vec() } else { Vec::new() };
        let mut tsig = TSIG::new(self.algorithm.clone(), time, FUDGE, Vec::new(), header.id, error, other);

        // A request that was not signed with our key gets no signature by it (§5.3.2).
        if matches!(error, None | Some(TsigError::BadTime)) {
            let mut context = hmac::Context::with_key(&self.key.secret);
            if let Some(prior) = &self.prior {
                context.update(&(prior.len() as u16).to_be_bytes());
                context.update(prior);
            }
            context.update(message);
            context.update(&match std::mem::take(&mut self.is_first) {
                true => variables(&tsig, &self.key.name)?,
                false => [&time.to_be_bytes()[2..], &FUDGE.to_be_bytes()].concat(),
            });
            tsig.mac = context.sign().as_ref().to_vec();
            self.prior = Some(tsig.mac.clone());
        }
        let mut record = Vec::new();
        let mut encoder = BinEncoder::new(&mut record);
        // A pointer would count from the start of the record, and not of the message.
        encoder.set_name_encoding(NameEncoding::Uncompressed);
        make_tsig_record(self.key.name.clone(), tsig).emit(&mut encoder).ok()?;
        header.counts[3] += 1;
        message[..Header::LENGTH].copy_from_slice(&header.to_bytes());
        message.extend(record);
        Some(())
    }
}
