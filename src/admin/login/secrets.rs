//! Making and checking passwords' hashes and tokens.

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::{SecureRandom, SystemRandom};

/// Of OWASP's equally strong settings for Argon2id, the one that needs the least memory, as a router would want.
const MEMORY_KIB: u32 = 7168;
const PASSES: u32 = 5;

fn random<const N: usize>() -> Result<[u8; N], String> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| "the system gives no random numbers")?;
    Ok(bytes)
}

pub fn hash_password(password: &str) -> Result<String, String> {
    let params = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(|error| error.to_string())?;
    let hash = Argon2::from(params).hash_password_with_salt(password.as_bytes(), &random::<16>()?);
    hash.map(|hash: PasswordHash| hash.to_string()).map_err(|error| error.to_string())
}

/// A hash names its own costs, and a damaged one could ask for more than the machine has.
pub fn is_usable(hash: &str) -> bool {
    let params = PasswordHash::new(hash).ok().and_then(|hash| Params::try_from(&hash).ok());
    params.is_some_and(|params| params.m_cost() <= 10 * MEMORY_KIB && params.t_cost() <= 10 * PASSES)
}

pub fn is_right(password: &str, hash: &str) -> bool {
    is_usable(hash) && Argon2::default().verify_password(password.as_bytes(), hash).is_ok()
}

pub fn new_token() -> Result<String, String> {
    random::<32>().map(|bytes| URL_SAFE_NO_PAD.encode(bytes))
}

/// A token is too long to guess, so a fast hash is enough.
pub fn digest(token: &str) -> String {
    URL_SAFE_NO_PAD.encode(ring::digest::digest(&ring::digest::SHA256, token.as_bytes()))
}
