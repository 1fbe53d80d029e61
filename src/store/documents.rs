//! The small JSON files beside the registry: the login, and the shares that were made on the status page.
//! Each is replaced whole.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::files;
use crate::config::PageShare;

const FORMAT: u32 = 1;
const MAX_BYTES: u64 = 1 << 20;

pub trait Document: Serialize + DeserializeOwned {
    const FILE: &str;

    /// `None` if there is no such file.
    fn read(folder: &Path) -> Result<Option<Self>, DocumentError> {
        let (path, mut bytes) = (folder.join(Self::FILE), Vec::new());
        match std::fs::File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(source) => return Err(DocumentError::Unreadable { path, source }),
        }
        let damaged = |source| DocumentError::Damaged { path: path.clone(), source };
        match serde_json::from_slice::<Versioned<Nothing>>(&bytes).map_err(damaged)?.format {
            FORMAT => serde_json::from_slice(&bytes).map(Some).map_err(damaged),
            format => Err(DocumentError::Newer { path, format }),
        }
    }

    /// It is on disk when this returns.
    fn write(&self, folder: &Path) -> io::Result<()> {
        let text = serde_json::to_string_pretty(&Versioned { format: FORMAT, contents: self })? + "\n";
        if text.len() as u64 > MAX_BYTES {
            return Err(io::Error::other("it would be too large to read back"));
        }
        files::create_private_folder(folder)?;
        files::write_for_folders_owner(&folder.join(Self::FILE), text.as_bytes())
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    contents: T,
}

#[derive(Deserialize)]
struct Nothing {}

#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("cannot read {path}: {source}")]
    Unreadable { path: PathBuf, source: io::Error },
    #[error("{path} is damaged: {source}")]
    Damaged { path: PathBuf, source: serde_json::Error },
    #[error("{path} has format {format}, which only a later release can read")]
    Newer { path: PathBuf, format: u32 },
}

/// Neither secret is kept, only its hash.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Login {
    /// Argon2id, as a PHC string.
    pub password: String,
    /// SHA-256, in base64.
    pub token: String,
}

impl Document for Login {
    const FILE: &str = "login.json";
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PageShares {
    pub shares: Vec<PageShare>,
}

impl Document for PageShares {
    const FILE: &str = "shares.json";
}
