//! `why` for the services, hosts and aliases of the owner's zone files, which are in no device list.

use super::search::Sought;
use super::status::{Cause, Finding, Hindrance, LinkVerdicts, Verdict};
use super::{Lookup, MAX_DEVICES, WhyRequest};
use crate::base::Set;
use crate::hub::observer::snapshot::Snapshot;
use crate::wire::{Name, Record, Type, as_written};
use crate::zone_file::ZoneFile;
use crate::zones::ServedLink;

impl Snapshot {
    /// One finding for each name in a zone file that fits.
    pub(super) fn in_zone_files(&self, sought: &Sought, links: &[&ServedLink], request: WhyRequest) -> Vec<Finding> {
        let mut findings = Vec::new();
        for file in self.site.config.resolver.zones.files() {
            for name in fitting_names(file, sought).into_iter().take(MAX_DEVICES) {
                let links = links.iter().map(|from| verdicts(file, name, from, request)).collect();
                findings.push(Finding { name: as_written(name), device: None, hindrance: None, links });
            }
        }
        findings
    }
}

fn fitting_names<'a>(file: &'a ZoneFile, sought: &Sought) -> Set<&'a Name> {
    let mut names = Set::default();
    for (record, _) in &file.records {
        if !matches!(record.rtype, Type::SRV | Type::CNAME | Type::A | Type::AAAA) {
            continue;
        }
        // A word that is only in the zone's own name would fit every record.
        let relative = record.name.rebase(&file.apex, &Name::root());
        let fits_name =
            relative.is_some_and(|it| sought.is_in(&as_written(&it))) || sought.is(&as_written(&record.name));
        if fits_name || record.address().is_some_and(|address| sought.is(&address.to_string())) {
            names.insert(&record.name);
        }
    }
    names
}

fn verdicts(file: &ZoneFile, name: &Name, from: &ServedLink, request: WhyRequest) -> LinkVerdicts {
    let apex = &file.apex;
    let (mut mdns, mut unicast) = (Verdict::default(), Verdict::default());
    let reason = format!("it is in the zone file for {apex}, and zone files are served only by unicast");
    let remedy = "Have the client use the hub as its resolver, or advertise the service with `dnssd-hub register`";
    mdns.add(as_written(name), Err(Hindrance::new(Cause::NoMdns, reason, remedy)));

    let aliases = file.look_up(name, Type::A);
    let canonical_name = aliases.iter().rev().find_map(Record::target).unwrap_or_else(|| name.clone());
    let is_found = canonical_name.rebase(apex, Name::local()).is_some_and(|local| {
        (request.would_answer)(Lookup::InZone { from: from.interface.id, apex, name: &local, device_link: None })
    });
    // This look-up also gives an alias's CNAMEs. A target outside the file is another server's to answer for.
    let leads_out_of_file =
        file.look_up(name, Type::SRV).iter().filter_map(Record::target).any(|target| !file.covers(&target));
    let outcome = if is_found || leads_out_of_file {
        Ok(())
    } else {
        let reason = format!("the zone file for {apex} lacks its PTR, or an address for its host that clients can use");
        Err(Hindrance::new(Cause::Unresolved, reason, "Add the record, and reload"))
    };
    unicast.add(as_written(name), outcome);
    LinkVerdicts { link: from.interface.name.clone(), mdns, unicast }
}
