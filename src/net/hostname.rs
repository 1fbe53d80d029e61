//! The machine's name.

use crate::config::Label;

/// Its first part, as a valid label.
pub fn label() -> Label {
    let name = nix::unistd::gethostname().unwrap_or_default();
    Label::nearest(name.to_string_lossy().split('.').next().unwrap_or_default())
}
