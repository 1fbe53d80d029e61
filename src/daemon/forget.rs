//! Freeing a registered name, which its owner may call by any of the forms that our commands show.

use super::Handle;
use crate::base::shell_word;
use crate::config::{ServiceType, near_miss, unquoted};
use crate::hub::status::HostStatus;
use crate::wire::{Name, printable};
use crate::zones::ALIAS_ZONE;

const MAX_CHOICES: usize = 10;

impl Handle {
    /// Either way the result is for the operator to read. Nothing is forgotten on a guess.
    pub async fn forget(&self, text: &str) -> Result<String, String> {
        let forget = |name: &Name| self.shared.edit(|hub, now| hub.forget(name, now));
        if self.forget_partner(text) {
            self.shared.stored().await;
            return Ok(format!("the partner {text} is no longer missed here; its devices stay until their leases end"));
        }
        let name = match text.parse().ok().filter(forget) {
            Some(name) => name,
            None => {
                let srp_zone = self.shared.hub.read().site().srp_zone.to_string();
                let typed = text.to_owned();
                let name = self.report(move |hub| choose(&typed, &hub.hosts(), &srp_zone)).await?;
                forget(&name).then_some(name).ok_or("that name has just become free by itself")?
            }
        };
        if self.shared.stored().await {
            Ok(format!("{name} is forgotten, and free for any key"))
        } else {
            Err(format!("{name} is free, but the store cannot be written, so a restart would bring it back"))
        }
    }

    fn forget_partner(&self, text: &str) -> bool {
        text.parse().is_ok_and(|hostname| self.shared.edit(|hub, _| hub.forget_partner(&hostname)))
    }
}

/// A held name, with the lower-case forms of its first label.
struct Candidate<'a> {
    name: Name,
    labels: [String; 3],
    host: &'a HostStatus,
}

impl<'a> Candidate<'a> {
    fn new(shown: &str, host: &'a HostStatus) -> Option<Self> {
        let name: Name = shown.parse().ok()?;
        let label = name.first_label();
        let escaped = Name::from_labels([label]).ok()?.to_string();
        let labels = [String::from_utf8_lossy(label).into_owned(), printable(label), escaped];
        Some(Self { labels: labels.map(|label| label.to_lowercase()), name, host })
    }

    /// By its first label, alone or with its type, which may lack its underscores or its protocol.
    fn is_called(&self, text: &str) -> bool {
        let service_type = self.name.parent();
        let is_type = |typed: &str| {
            let spellings = [typed.to_owned(), format!("{typed}.tcp"), format!("{typed}.udp")];
            spellings.iter().filter_map(|it| ServiceType::spelled_out(it)).any(|it| it.without_local() == service_type)
        };
        let mut rests = self.labels.iter().filter_map(|label| text.strip_prefix(label.as_str()));
        rests.any(|rest| rest.is_empty() || rest.strip_prefix(['.', ' ']).is_some_and(|rest| is_type(rest.trim())))
    }

    fn resembles(&self, text: &str) -> bool {
        let label = &self.labels[0];
        let is_address = self.host.addresses.iter().any(|address| address.to_string() == text);
        let start = text.split('.').next().unwrap_or(text);
        is_address || label.contains(text) || near_miss(start, [label.as_str()]).is_some()
    }
}

fn choose(typed: &str, hosts: &[HostStatus], srp_zone: &str) -> Result<Name, String> {
    let lowered = unquoted(typed).to_lowercase();
    let whole = lowered.strip_suffix('.').unwrap_or(&lowered);
    let zones = [srp_zone, &ALIAS_ZONE.to_string(), "local"].map(|zone| format!(".{zone}"));
    let text = zones.iter().find_map(|zone| whole.strip_suffix(zone)).unwrap_or(whole);

    let names = hosts.iter().flat_map(|host| {
        [&host.registration].into_iter().chain(&host.services).filter_map(move |held| Candidate::new(&held.name, host))
    });
    let (called, others): (Vec<_>, Vec<_>) = names.partition(|held| held.is_called(text) || held.is_called(&lowered));
    let similar: Vec<_> = others.into_iter().filter(|held| !text.is_empty() && held.resembles(text)).collect();
    let shown = printable(typed.as_bytes());
    match (&called[..], typed.parse::<Name>()) {
        ([only], _) => Ok(only.name.clone()),
        ([_, ..], _) => Err(format!("several are registered as {shown}; choose one:{}", commands(&called))),
        _ if !similar.is_empty() => {
            Err(format!("nothing is registered as {shown}; did you mean:{}", commands(&similar)))
        }
        (_, Err(error)) => Err(format!("{typed:?} is not a name: {error}")),
        _ => Err(format!(
            "nothing is registered as {shown}; `dnssd-hub status` lists the names. A device that is only heard by \
             mDNS holds none"
        )),
    }
}

fn commands(choices: &[Candidate]) -> String {
    let lines =
        choices.iter().take(MAX_CHOICES).map(|held| format!("\n    dnssd-hub forget {}", shell_word(&held.name)));
    let more = (choices.len() > MAX_CHOICES).then(|| "\n`dnssd-hub status` lists more".to_owned());
    lines.chain(more).collect()
}
