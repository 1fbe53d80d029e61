//! Where the registry, the TLS identity and the control socket live.

use std::env;
use std::path::{Path, PathBuf};

const SYSTEM: &str = "/var/lib/dnssd-hub";

/// The folder that a daemon uses. A user with no home has only the system's.
pub fn for_daemon(configured: Option<&Path>, privileged: bool) -> PathBuf {
    let own = || per_user().filter(|_| !privileged);
    configured.map(Path::to_owned).or_else(own).unwrap_or_else(|| SYSTEM.into())
}

/// The folders in which a running daemon may be found, the likeliest first.
pub fn candidates(configured: Option<&Path>) -> Vec<PathBuf> {
    match configured {
        Some(folder) => vec![folder.to_owned()],
        None => [Some(SYSTEM.into()), per_user()].into_iter().flatten().collect(),
    }
}

/// `$XDG_STATE_HOME/dnssd-hub`. The XDG rules say to ignore a relative path.
pub fn per_user() -> Option<PathBuf> {
    let absolute = |path: &PathBuf| path.is_absolute();
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(absolute);
    let base = named.or_else(|| Some(env::home_dir().filter(absolute)?.join(".local/state")))?;
    Some(base.join("dnssd-hub"))
}
