//! What the targets in `fuzz/` run. It is built only for them and for tests.
//!
//! A target takes any bytes, and panics if the hub does or if a promise of the hub's is broken.

mod files;
mod machine;
mod messages;
mod peers;
mod rig;
mod samples;
mod script;
mod seeds;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

pub struct Target {
    pub run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

pub const MESSAGE: Target = Target { run: messages::message, seeds: seeds::recordings };
pub const QUERY: Target = Target { run: messages::query, seeds: seeds::queries };
pub const TEXT: Target = Target { run: messages::text, seeds: seeds::texts };
pub const CLIENT: Target = Target { run: messages::client, seeds: seeds::replies };
pub const UPSTREAM: Target = Target { run: messages::upstream, seeds: seeds::exchanges };
pub const STORE: Target = Target { run: files::store, seeds: files::journals };
pub const CONFIG: Target = Target { run: files::config, seeds: seeds::configs };
pub const RESOLV_CONF: Target = Target { run: files::resolv_conf, seeds: seeds::resolv_confs };
pub const UPDATE: Target = Target { run: machine::update, seeds: seeds::updates };
pub const SESSION: Target = Target { run: machine::session, seeds: seeds::sessions };
pub const MDNS: Target = Target { run: machine::mdns, seeds: seeds::mdns };
pub const PARTNER: Target = Target { run: peers::partner, seeds: peers::conversations };
pub const TRANSFER: Target = Target { run: peers::transfer, seeds: peers::requests };

impl Target {
    /// Writes the seeds to the folder that `FUZZ_SEEDS` names, if it is set.
    pub fn sow(&self) {
        let Some(folder) = std::env::var_os("FUZZ_SEEDS").map(PathBuf::from) else { return };
        for (number, seed) in (self.seeds)().iter().enumerate() {
            std::fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
        }
    }
}
