//! The files that hold the partners' secret and the key for zone transfers.

use std::fmt;
use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::file::read_text;
use super::lenient::is_invisible;

const SHORTEST_SECRET: usize = 32;
const SHORTEST_KEY: usize = 16;
const HOW_TO_MAKE_ONE: &str = "Make one with: head -c 32 /dev/urandom | base64";
const HOW_TO_READ_ONE: &str = "Let the hub's user read it, and run commands as that user or with sudo";

#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub Arc<[u8]>);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl Secret {
    pub(super) fn of_partners(path: &Path) -> Result<Self, String> {
        Self::read("partners.secret-file", path, |text| match text.chars().count() {
            SHORTEST_SECRET.. => Ok(text.as_bytes().to_vec()),
            count => Err(format!("it has {count} characters, and needs {SHORTEST_SECRET} or more")),
        })
    }

    /// Base64 alone, or the whole output of BIND's `tsig-keygen` or Knot's `keymgr -t`.
    pub(super) fn of_transfers(path: &Path) -> Result<Self, String> {
        Self::read("transfer.key-file", path, |text| {
            let words = || text.split(|it: char| it.is_whitespace() || "\":;".contains(it)).filter(|it| !it.is_empty());
            if let Some(other) = words().find(|word| word.starts_with("hmac-") && *word != "hmac-sha256") {
                return Err(format!("it is a key for {other}, and the hub signs with hmac-sha256"));
            }
            let named = words().skip_while(|word| *word != "secret").nth(1);
            match BASE64.decode(named.map_or_else(|| words().collect(), str::to_owned)) {
                Ok(key) if key.len() >= SHORTEST_KEY => Ok(key),
                Ok(key) => Err(format!("its key has {} bytes, and needs {SHORTEST_KEY} or more", key.len())),
                Err(_) => Err("it is not base64".to_owned()),
            }
        })
    }

    fn read(key: &str, path: &Path, parse: fn(&str) -> Result<Vec<u8>, String>) -> Result<Self, String> {
        let is_blank = |character: char| character.is_whitespace() || is_invisible(character);
        let bytes = read_text(path).and_then(|text| parse(text.trim_matches(is_blank)));
        bytes.map(|bytes| Self(bytes.into())).map_err(|what| {
            // A file that this user may not read is probably right, and a new one would match no other server's.
            let is_denied = File::open(path).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
            let remedy = if is_denied { HOW_TO_READ_ONE } else { HOW_TO_MAKE_ONE };
            format!("{key}: {}: {what}. {remedy}", path.display())
        })
    }
}
