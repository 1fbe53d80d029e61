//! Why the hub is not the mesh's SRP server, in words for the owner.

use std::io;
use std::net::Ipv6Addr;
use std::path::PathBuf;

use crate::hub::status::Problem;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("no border router is listening at {}", .0.display())]
    NotRunning(PathBuf),
    #[error("the border router's socket {} cannot be opened: {}", .0.display(), .1)]
    Unopenable(PathBuf, io::Error),
    #[error("the border router closed the connection")]
    Interrupted,
    #[error("the border router does not answer")]
    Silent,
    #[error("the border router answered `{command}` with \"{reply}\"")]
    Unexpected { command: String, reply: String },
    #[error("the border router has not joined a Thread network")]
    Detached,
    #[error("the Thread mesh does not name this hub as an SRP server")]
    Unpublished,
    #[error("thread.dns-address {0} is not an address of this machine")]
    ForeignAddress(Ipv6Addr),
}

impl Failure {
    /// Whether it also happens for a moment when all is well.
    pub fn may_pass(&self) -> bool {
        matches!(self, Self::Interrupted | Self::Silent | Self::Detached | Self::Unpublished)
    }

    pub fn problem(&self) -> Problem {
        let remedy = match self {
            Self::NotRunning(_) => "Start otbr-agent, or correct thread.control-socket.",
            Self::Unopenable(..) => {
                "Check thread.control-socket. To let the hub write to the socket, run the border router with the hub's \
                 group and umask 0007."
            }
            Self::Interrupted | Self::Silent => {
                "The border router serves one command at a time. Close ot-ctl and whatever else uses its socket."
            }
            Self::Unexpected { .. } => "Use a border router built with the SRP server and the Network Data publisher.",
            Self::Detached => "Form or join a network; `ot-ctl state` shows how far it has got.",
            Self::Unpublished => {
                "Other border routers' entries probably come first; see `ot-ctl netdata show`. \
                 Switch their SRP servers off, or set thread.dns-address, which outranks all but an anycast entry."
            }
            Self::ForeignAddress(_) => "Give this machine that address, or correct the setting.",
        };
        // The hub's other work goes on.
        Problem { what: self.to_string(), remedy: remedy.to_owned(), critical: false }
    }
}
