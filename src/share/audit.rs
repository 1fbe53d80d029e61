//! Shares that can have no effect, or less than they say.

use super::policy::pairs;
use crate::base::{Interface, LinkKind};
use crate::config::{Config, InterfacePattern, Services, Share};
use crate::visibility::Access;

/// What is wrong with each share, and what to do. `down` names the links that would be served if they were up.
pub fn audit(config: &Config, served: &[Interface], down: &[&str]) -> Vec<(String, String)> {
    let up: Vec<&Interface> = served.iter().collect();
    let speaking = served.iter().filter(|link| link.kind == LinkKind::Multicast).map(|link| link.name.as_str());
    let names: Vec<&str> = speaking.chain(down.iter().copied()).collect();
    let mut problems = Vec::new();
    for (number, share) in (1..).zip(&config.share) {
        let found = match config.mdns.enabled {
            true => [missing_links(share, served, &names), hidden(share, config, &up)].concat(),
            false => vec![("has no effect while `mdns.enabled` is false".into(), "Take one of the two out".into())],
        };
        problems.extend(found.into_iter().map(|(what, remedy)| match share.is_from_page {
            true => (
                format!("a share made on the status page {what}"),
                format!("{remedy}. Or remove it there, under Shares"),
            ),
            false => (format!("[[share]] number {number} {what}"), remedy),
        }));
    }
    problems
}

fn missing_links(share: &Share, served: &[Interface], names: &[&str]) -> Vec<(String, String)> {
    let matching = |pattern: &InterfacePattern| names.iter().filter(|name| pattern.matches(name)).collect::<Vec<_>>();
    let remedy = format!("Name its links' interfaces, and reload. The links are {}", names.join(", "));
    let sides = [("from", &share.from), ("to", &share.to)];
    let patterns = sides.into_iter().flat_map(|(key, patterns)| patterns.iter().map(move |pattern| (key, pattern)));
    let problem = |(key, pattern): (&str, &InterfacePattern)| match served.iter().any(|it| pattern.matches(&it.name)) {
        true => (
            format!("has {pattern} in `{key}`, where mDNS is not spoken"),
            "Take it out. Thread devices register, and are advertised on every link without a share".to_owned(),
        ),
        false => (format!("has {pattern} in `{key}`, which is not a link"), remedy.clone()),
    };
    let mut problems: Vec<_> = patterns.filter(|(_, pattern)| matching(pattern).is_empty()).map(problem).collect();
    let mut ends = share.from.iter().chain(&share.to).flat_map(matching);
    if problems.is_empty() && ends.next().is_some_and(|first| ends.all(|other| other == first)) {
        problems.push(("leads from a link to itself".to_owned(), remedy));
    }
    problems
}

/// The links' rules on who sees what come first.
fn hidden(share: &Share, config: &Config, links: &[&Interface]) -> Vec<(String, String)> {
    // A share between many links may well count on those rules to leave some out.
    let is_spelled_out =
        |patterns: &[InterfacePattern], link: &Interface| patterns.iter().any(|it| it.to_string() == link.name);
    let mut problems = Vec::new();
    let mut has_effect = false;
    for (from, to) in pairs(share, links) {
        let (access, device_link) = (Access::on_link(to, config), Some(from.name.as_str()));
        let is_hidden = |services: &&Services| {
            services.types().next().is_some() && !services.types().any(|name| access.sees_service(name, device_link))
        };
        let hosts = share.hosts.iter().filter(|_| access.filters_types(device_link)).map(ToString::to_string);
        let lost: Vec<String> = share.services.iter().filter(is_hidden).map(ToString::to_string).chain(hosts).collect();
        let (from_name, to_name) = (&from.name, &to.name);
        let problem = match access.sees_link(device_link) {
            false => Some((
                format!("cannot share {from_name} to {to_name}, which is not in its `visible-to`"),
                format!("Add {to_name} to `visible-to` of [links.{from_name}], or take it out of the share"),
            )),
            true => (!lost.is_empty()).then(|| {
                let what = format!("cannot share {} to {to_name}, whose type filters hide that", lost.join(", "));
                (what, format!("Change `allow-types` or `deny-types` of [links.{to_name}], or the share"))
            }),
        };
        has_effect |= problem.is_none();
        problems.extend(problem.map(|it| (is_spelled_out(&share.from, from) && is_spelled_out(&share.to, to), it)));
    }
    problems.into_iter().filter(|(is_meant, _)| *is_meant || !has_effect).map(|(_, problem)| problem).collect()
}
