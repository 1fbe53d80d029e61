//! The identity that the hub makes for itself. The key stays for good; the certificate is renewed.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rcgen::{
    Certificate, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair, KeyUsagePurpose,
};
use rustls::client::verify_server_name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, DnsName, ServerName};
use rustls::server::ParsedCertificate;

use super::{DAY, Files, Identity, NOTICE, Period, TlsError};
use crate::base::EARLIEST_DATE;
use crate::store::files::{create_private_folder, keep_aside, write_private};
use crate::wire::Name;

/// Apple's systems refuse a server certificate that is valid for longer.
const LIFETIME: Duration = DAY.saturating_mul(825);
const YEAR: Duration = DAY.saturating_mul(365);
/// Keeps dates within what a certificate can hold, whatever the clock says.
const LATEST: Duration = YEAR.saturating_mul(7000);

pub fn files(state_dir: &Path) -> Files {
    Files { certificate: state_dir.join("tls-certificate.pem"), key: state_dir.join("tls-key.pem") }
}

pub fn load(state_dir: &Path, names: &[Name], now: SystemTime) -> Result<Identity, TlsError> {
    let files = files(state_dir);
    let names: Vec<DnsName> = names.iter().filter_map(|name| name.to_string().try_into().ok()).collect();
    let mut disk = Disk { warnings: Vec::new(), writable: true };
    // If this fails, so does the first write, which says why.
    let _ = create_private_folder(state_dir);

    let key = match disk.read(&files.key, |pem| KeyPair::from_pem(str::from_utf8(pem).ok()?).ok()) {
        Some(key) => key,
        None => {
            let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
            disk.write(&files.key, &key.serialize_pem());
            key
        }
    };
    let identify = |der: &CertificateDer<'static>| {
        let key = rustls::pki_types::PrivateKeyDer::Pkcs8(key.serialize_der().into());
        Identity::new(vec![der.clone()], key, &files)
    };
    let stored = disk.read(&files.certificate, |pem| {
        let der = CertificateDer::from_pem_slice(pem).ok()?;
        Some((identify(&der).ok()?, covers(&der, &names)))
    });
    let identity = match stored.filter(|(identity, _)| is_worth_keeping(identity.period, now)) {
        Some((identity, true)) => identity,
        stored => {
            // New names keep the old dates, which a wrong clock then cannot spoil.
            let period = stored.map_or_else(|| period_from(now), |(identity, _)| identity.period);
            let certificate = issue(&key, &names, period)?;
            disk.write(&files.certificate, &certificate.pem());
            identify(certificate.der())?
        }
    };
    Ok(Identity { self_made: true, warnings: disk.warnings, ..identity })
}

/// A certificate from the future means a slow clock now, unless it is absurdly far ahead of a set one.
fn is_worth_keeping(period: Period, now: SystemTime) -> bool {
    let made_under_fast_clock =
        now > UNIX_EPOCH + Duration::from_secs(EARLIEST_DATE) && period.not_before > now + 10 * YEAR;
    now + NOTICE < period.not_after && !made_under_fast_clock
}

/// Starts a day early, for clients whose clocks are behind.
fn period_from(now: SystemTime) -> Period {
    let since_1970 = now.duration_since(UNIX_EPOCH).unwrap_or_default().saturating_sub(DAY).min(LATEST);
    let not_before = UNIX_EPOCH + Duration::from_secs(since_1970.as_secs());
    Period { not_before, not_after: not_before + LIFETIME - Duration::from_secs(1) }
}

fn covers(der: &CertificateDer<'_>, names: &[DnsName<'_>]) -> bool {
    ParsedCertificate::try_from(der).is_ok_and(|parsed| {
        names.iter().all(|name| verify_server_name(&parsed, &ServerName::DnsName(name.clone())).is_ok())
    })
}

fn issue(key: &KeyPair, names: &[DnsName<'_>], period: Period) -> Result<Certificate, rcgen::Error> {
    let mut params = CertificateParams::new(names.iter().map(|name| name.as_ref().to_owned()).collect::<Vec<_>>())?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, "dnssd-hub");
    // By default the number follows from the key, and so would repeat at each renewal.
    params.serial_number = Some(fastrand::u64(1..).into());
    params.not_before = period.not_before.into();
    params.not_after = period.not_after.into();
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.self_signed(key)
}

/// The state folder, with every failure turned into a warning.
struct Disk {
    warnings: Vec<String>,
    /// False after a failure: nothing unread is overwritten, and no certificate is kept without its key.
    writable: bool,
}

impl Disk {
    fn read<T>(&mut self, path: &Path, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        match fs::read(path).map(|bytes| parse(&bytes)) {
            Ok(Some(value)) => return Some(value),
            Ok(None) if self.writable => match keep_aside(path) {
                Ok(aside) => self.warnings.push(format!(
                    "{} was unusable and is kept as {}; the TLS certificate is new, so pins of the old one fail",
                    path.display(),
                    aside.display()
                )),
                Err(error) => self.give_up("replace the damaged", path, &error),
            },
            Err(error) if error.kind() != ErrorKind::NotFound => self.give_up("read", path, &error),
            _ => {}
        }
        None
    }

    fn write(&mut self, path: &Path, pem: &str) {
        if self.writable
            && let Err(error) = write_private(path, pem.as_bytes())
        {
            self.give_up("write", path, &error);
        }
    }

    fn give_up(&mut self, verb: &str, path: &Path, error: &std::io::Error) {
        if std::mem::take(&mut self.writable) {
            let path = path.display();
            self.warnings.push(format!("cannot {verb} {path}: {error}; the TLS certificate will change at each start"));
        }
    }
}
