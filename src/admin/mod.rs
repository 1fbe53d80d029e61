//! What the operator sees of a running hub: the control socket, the status page with its API and
//! metrics, and the log.

pub mod control;
pub mod http;
pub mod logging;
pub mod login;
mod metrics;
mod page;
