//! The key that owns a client's names. Whoever loses it must wait until their hold runs out.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;

use crate::store::files::{create_private, create_private_folder};

const LARGEST_FILE: u64 = 1 << 16;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("cannot keep a key in {0}: {1}; name another file with --key")]
    Io(PathBuf, io::Error),
    #[error("{0} is not a P-256 key in PKCS#8 PEM form; move it away, or name another file with --key")]
    Invalid(PathBuf),
}

#[derive(Debug)]
pub struct Key {
    pub pair: EcdsaKeyPair,
    pub path: PathBuf,
    /// Every process that uses the key holds a shared lock on it.
    file: File,
}

impl Key {
    /// Makes the file if there is none.
    pub fn open(path: &Path) -> Result<Self, KeyError> {
        let failed = |error| KeyError::Io(path.to_owned(), error);
        let file = match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => create(path).and_then(|()| File::open(path)),
            opened => opened,
        };
        let (file, mut pem) = (file.map_err(failed)?, Vec::new());
        (&file).take(LARGEST_FILE).read_to_end(&mut pem).map_err(failed)?;
        let pair = PrivatePkcs8KeyDer::from_pem_slice(&pem).ok().and_then(|der| {
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_pkcs8_der(), &SystemRandom::new())
                .ok()
        });
        let pair = pair.ok_or_else(|| KeyError::Invalid(path.to_owned()))?;
        // Where there are no locks, each process takes itself for the only one.
        let _ = file.lock_shared();
        Ok(Self { pair, path: path.to_owned(), file })
    }

    /// Gives up our share of the key, and tells whether another process still has one.
    pub fn leave_to_others(&self) -> bool {
        matches!(self.file.try_lock(), Err(std::fs::TryLockError::WouldBlock))
    }
}

fn create(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), create_private_folder)?;
    let pem = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(io::Error::other)?.serialize_pem();
    match create_private(path, pem.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        created => created,
    }
}
