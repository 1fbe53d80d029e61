//! Keeping from a reader of the status page what the rules of the reader's link hide by DNS.

use super::snapshot::Snapshot;
use crate::base::{LinkId, Reach};
use crate::hub::status::{NameStatus, Problem, ServiceStatus, Status};
use crate::visibility::{Access, View};
use crate::wire::Name;

impl Snapshot {
    /// The access of a reader's link, if the rules hide anything from it.
    pub(super) fn restriction(&self, reader: Option<LinkId>) -> Option<Access<'_>> {
        let access = self.site.access(View::Link(reader?))?;
        let mut device_links = self.site.config.links.keys().map(|link| Some(link.as_str())).chain([None]);
        device_links
            .any(|device_link| !access.sees_link(device_link) || access.filters_types(device_link))
            .then_some(access)
    }

    pub fn redact_services(&self, reader: Option<LinkId>, services: &mut Vec<ServiceStatus>) {
        if let Some(access) = self.restriction(reader) {
            services.retain(|service| sees(&access, &service.service_type, service.link.as_deref()));
        }
    }

    pub fn redact(&self, reader: Option<LinkId>, status: &mut Status) {
        let Some((access, own)) = self.restriction(reader).zip(reader.and_then(|id| self.site.interface(id))) else {
            return;
        };
        status.links.retain(|link| access.sees_link(Some(&link.name)));
        status.subscribers.retain(|subscriber| subscriber.link.as_ref() == Some(&own.name));
        status.page_shares.clear();
        status.partners.clear();
        status.secondaries.clear();

        let is_visible = |held: &NameStatus| {
            let name = held.name.parse::<Name>().ok().and_then(|name| name.under(Name::local()).ok());
            let holder = name.as_ref().and_then(|name| Some((self.registry.holder(name)?, name)));
            holder.is_some_and(|(host, name)| host.lease(name).is_some_and(|it| host.is_visible(it, &access)))
        };
        status.hosts.retain(|host| is_visible(&host.registration));
        for host in &mut status.hosts {
            host.services.retain(is_visible);
            for held in host.services.iter_mut().chain([&mut host.registration]) {
                held.conflicts_on.retain(|link| access.sees_link(Some(link)));
            }
        }

        // A share with the reader's link, or of it, holds only what the rules let through.
        status
            .shares
            .retain(|share| share.to == own.name || (share.from == own.name && access.sees_link(Some(&share.to))));
        // Their reasons may name a rival on a hidden link.
        status.shares.iter_mut().for_each(|share| share.withheld.clear());

        status
            .refusals
            .retain(|refusal| Reach::of(refusal.source) < Reach::Link && own.subnet_of(refusal.source).is_some());
        for refusal in status.refusals.iter_mut().filter(|refusal| refusal.holder.is_some()) {
            (refusal.holder, refusal.held_until) = (None, None);
            (refusal.reason, refusal.remedy) = ("the name is in use".into(), "Give the device another name.".into());
        }

        let count = status.problems.len();
        status.problems.retain(|problem| problem.critical);
        if status.problems.len() < count {
            let what = "there are problems that are not shown on this link";
            status.problems.push(Problem::new(what, "Run `dnssd-hub status` on the hub, or set a password and log in"));
        }
    }
}

fn sees(access: &Access, service_type: &str, device_link: Option<&str>) -> bool {
    let name = service_type.parse::<Name>().ok().and_then(|name| name.under(Name::local()).ok());
    access.sees_link(device_link) && name.is_some_and(|name| access.sees_service(&name, device_link))
}
