//! Sharing and unsharing from the status page. A change is on disk before it takes effect.

use std::path::Path;

use serde::Deserialize;

use super::problems::Component;
use super::shared::Shared;
use super::{Error, Handle};
use crate::config::{Config, PageShare, Subject};
use crate::hub::Snapshot;
use crate::hub::status::Problem;
use crate::store::documents::{Document, DocumentError, PageShares};
use crate::store::files::keep_aside;

const MOST: usize = 256;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShareRequest {
    /// A device knows its own.
    from: Option<String>,
    to: String,
    preset: Option<String>,
    /// Its id.
    device: Option<String>,
    /// Null takes back what was done on the page, and leaves it to the settings.
    #[serde(deserialize_with = "Option::deserialize")]
    shared: Option<bool>,
}

/// What is stored. A damaged file is kept aside, and is the problem.
pub(super) fn load(state_dir: &Path) -> Result<(Vec<PageShare>, Option<Problem>), Error> {
    match PageShares::read(state_dir) {
        Ok(stored) => Ok((stored.unwrap_or_default().shares, None)),
        Err(error @ DocumentError::Damaged { .. }) => {
            let aside = keep_aside(&state_dir.join(PageShares::FILE));
            let kept = aside.map(|path| format!("It is kept as {}. ", path.display())).unwrap_or_default();
            Ok((Vec::new(), Some(Problem::new(error.to_string(), kept + "Make the status page's shares again"))))
        }
        Err(error) => Err(Error(error.to_string())),
    }
}

impl Handle {
    /// Returns once the change is on disk. The error is for the owner to read.
    pub async fn share(&self, request: ShareRequest) -> Result<(), String> {
        let shared = self.shared.clone();
        // A thread of its own finishes the work even if the requester goes away.
        let done = tokio::task::spawn_blocking(move || change(&shared, &request)).await;
        done.unwrap_or_else(|error| Err(error.to_string()))
    }
}

fn change(shared: &Shared, request: &ShareRequest) -> Result<(), String> {
    let _one_at_a_time = shared.writing_page_shares.lock();
    let former = shared.page_shares.borrow().clone();
    let snapshot = shared.hub.read().observer().snapshot(shared.clock.now());
    let shares = request.applied_to(former, &snapshot)?;
    let stored = PageShares { shares };
    stored
        .write(&shared.state_dir)
        .map_err(|error| format!("nothing has changed, since it cannot be stored: {error}"))?;
    shared.problems.clear(Component::PageShares);
    shared.page_shares.send_replace(stored.shares);
    Ok(())
}

impl ShareRequest {
    fn applied_to(&self, mut shares: Vec<PageShare>, hub: &Snapshot) -> Result<Vec<PageShare>, String> {
        // The device or the link may have gone since.
        let Some(shared) = self.shared else {
            shares.retain(|share| !self.names(share));
            return Ok(shares);
        };
        let wanted = PageShare { shared, ..self.resolve(hub)? };
        shares.retain(|share| !share.is_about(&wanted));
        let without = Config::clone(&hub.site().config).with_page_shares(&shares);
        let is_needed = match &wanted.subject {
            Subject::Device(_) if !shared => hub.would_share(without, &wanted),
            _ => shared,
        };
        shares.extend(is_needed.then_some(wanted));
        if shares.len() > MOST {
            return Err(format!("the page keeps {MOST} shares at most; use presets, or the settings file"));
        }
        Ok(shares)
    }

    fn names(&self, share: &PageShare) -> bool {
        let is_subject = match &share.subject {
            Subject::Preset(preset) => self.preset == Some(preset.to_string()),
            Subject::Device(device) => self.device.as_ref() == Some(&device.id),
        };
        is_subject && share.to.matches(&self.to) && self.from.as_ref().is_none_or(|from| share.from.matches(from))
    }

    fn resolve(&self, hub: &Snapshot) -> Result<PageShare, String> {
        let (from, subject) = match (&self.preset, &self.device, &self.from) {
            (Some(preset), None, Some(from)) => (from.clone(), Subject::preset(preset)?),
            (None, Some(id), _) => hub.device_to_share(id).map(|(from, it)| (from, Subject::Device(it)))?,
            _ => return Err("give either `device`, or `preset` and `from`".to_owned()),
        };
        let link = |name: &str| {
            let served = hub.site().link_named(name).filter(|served| served.zone.is_some());
            served.ok_or_else(|| format!("{name:?} is not a link on which the hub speaks mDNS"))
        };
        let (source, destination) = (link(&from)?, link(&self.to)?);
        if from == self.to {
            return Err(format!("it is on {from} already"));
        }
        let access = hub.site().access(crate::visibility::View::Link(destination.interface.id));
        if self.shared == Some(true) && access.is_some_and(|access| !access.sees_link(source.link_name())) {
            return Err(format!("the settings hide {from} from {}: add that to its `visible-to` first", self.to));
        }
        Ok(PageShare { from: from.parse()?, to: self.to.parse()?, subject, shared: true })
    }
}
