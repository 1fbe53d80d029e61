//! What the operator sees of a running hub: the control socket, the status page with its API and
//! metrics, and the log.

pub mod control;
pub mod http;
pub mod logging;
mod metrics;
mod page;

use std::time::Duration;

/// How long a listener rests when it cannot accept, as when descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
