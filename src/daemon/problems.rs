//! Keeping track of what is wrong.

use parking_lot::Mutex;
use tracing::{error, warn};

use crate::base::Map;
use crate::hub::status::Problem;

/// The part of the daemon that a problem is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Component {
    Writing,
    Damage,
    Memory,
    Ports,
    Listeners,
    Multicast,
    Links,
    Settings,
    ZoneFiles,
    Certificate,
    Control,
    Page,
    Login,
    PageShares,
    Thread,
    Reload,
    Restart,
}

#[derive(Debug, Default)]
pub struct Problems(Mutex<Map<Component, Vec<Problem>>>);

impl Problems {
    /// Makes this the component's one problem.
    pub fn raise(&self, component: Component, what: impl Into<String>, remedy: impl Into<String>, critical: bool) {
        self.replace(component, vec![Problem { what: what.into(), remedy: remedy.into(), critical }]);
    }

    /// Gives the component these problems, and logs those that it did not already have.
    pub fn replace(&self, component: Component, problems: Vec<Problem>) {
        let former = self.0.lock().insert(component, problems.clone()).unwrap_or_default();
        for problem in problems.iter().filter(|problem| !former.contains(problem)) {
            if problem.critical || component == Component::Damage {
                error!("{}. {}", problem.what, problem.remedy);
            } else {
                warn!("{}. {}", problem.what, problem.remedy);
            }
        }
    }

    /// Says whether the component had a problem.
    pub fn clear(&self, component: Component) -> bool {
        self.0.lock().shift_remove(&component).is_some_and(|problems| !problems.is_empty())
    }

    pub fn all(&self) -> Vec<Problem> {
        self.0.lock().values().flatten().cloned().collect()
    }
}
