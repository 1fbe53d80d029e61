//! Which host holds each registered name. It is the part of the registry that a snapshot copies.

use std::sync::Arc;

use super::Host;
use crate::base::Map;
use crate::wire::Name;

/// Every host name and instance name that is held.
#[derive(Clone, Debug, Default)]
pub struct Holders(pub(super) Map<Name, Arc<Host>>);

impl Holders {
    /// The host that holds a name, its own or a service's.
    pub fn holder(&self, name: &Name) -> Option<&Arc<Host>> {
        self.0.get(name)
    }

    /// Whether a name has records, and is not merely held.
    pub fn is_live(&self, name: &Name) -> bool {
        self.holder(name).and_then(|host| host.lease(name)?.claim()).is_some()
    }

    pub fn hosts(&self) -> impl Iterator<Item = &Arc<Host>> {
        self.0.iter().filter(|(name, host)| *name == host.name()).map(|(_, host)| host)
    }
}
