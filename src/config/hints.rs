//! Turning the words of the TOML parser and of serde into the owner's, with what to write instead.

use serde_json::Value;

use super::{Config, keys, lenient};

/// Our settings, and what dnsmasq, Pi-hole, Unbound and systemd-resolved call them.
const FOREIGN_NAMES: [(&str, &[&str]); 13] = [
    ("resolver.upstreams", &["server", "servers", "nameserver", "forward-addr", "forwarders", "dns", "pihole-dns"]),
    ("resolver.resolv-conf", &["resolv-file"]),
    ("resolver.domains", &["rev-server", "revservers", "forward-zone", "stub-zone"]),
    ("resolver.zones", &["auth-zone", "zonefile", "local-data", "host-record", "addn-hosts"]),
    ("resolver.serve-stale", &["serve-expired", "use-stale-cache"]),
    ("resolver.ca-file", &["tls-cert-bundle"]),
    ("listen.dns-port", &["port"]),
    ("listen.addresses", &["listen-address", "bind"]),
    ("exclude-interfaces", &["except-interface"]),
    ("allow", &["access-control"]),
    ("search-domain", &["domain"]),
    ("log.queries", &["log-queries", "querylogging"]),
    ("log.level", &["verbosity"]),
];
const FOREIGN_LINE: &str = "a line for dnsmasq or Unbound belongs in that program's own file";

/// The settings that `word` may stand for: by another program's name, or with its table left out or run in.
pub fn settings_called(word: &str) -> Vec<String> {
    let word = word.to_lowercase().replace('_', "-");
    let word = word.trim_end_matches(|character: char| character.is_ascii_digit() || character == '-');
    let foreign = FOREIGN_NAMES.iter().find(|(_, names)| names.contains(&word)).map(|(key, _)| *key);
    let is_meant = |key: &String| {
        Some(key.as_str()) == foreign || key.rsplit('.').next() == Some(word) || key.replace('.', "-") == word
    };
    keys::flatten(&Config::default()).into_keys().filter(is_meant).collect()
}

fn view(key: &str) -> String {
    key.rsplit_once('.').map_or("at the top, before any [table]".to_owned(), |(table, _)| format!("under [{table}]"))
}

/// For a word that is not the setting's own name.
fn our_name_for(word: &str) -> Option<String> {
    let own_name = |key: &str| key.rsplit('.').next().unwrap_or(key).to_owned();
    let key = settings_called(word).into_iter().find(|key| own_name(key) != word)?;
    Some(format!("the hub's setting is `{}` {}", own_name(&key), view(&key)))
}

/// For a line that is not TOML.
pub fn for_syntax(message: &str, line: &str) -> String {
    let key = line.split(['=', ':', ' ']).next().unwrap_or(line);
    let hint = match line.split_once('=').map(|(_, value)| value.trim()) {
        _ if message.contains("duplicate key") => "; keep one such line, with several values in one [list]".to_owned(),
        _ if line.starts_with([';', '/']) => "; a comment starts with #".to_owned(),
        _ if line.starts_with("```") => "; leave that line out".to_owned(),
        _ if let Some(ours) = our_name_for(key) => format!("; {ours}, and {FOREIGN_LINE}"),
        _ if key.starts_with("dhcp-") => format!("; {FOREIGN_LINE}"),
        _ if line.contains(lenient::CURLY_QUOTES) => "; it has curly quotes, where TOML needs straight ones".to_owned(),
        Some("") => "; give it a value, or take the line out".to_owned(),
        Some(value) if !value.contains(['"', '\'', '{']) => for_bare_value(key, value),
        Some(value) if value.contains('\\') => "; text with a backslash needs 'single quotes'".to_owned(),
        None if line.starts_with(char::is_alphabetic) => "; write key = value".to_owned(),
        _ => String::new(),
    };
    format!("{message} in `{line}`{hint}")
}

/// It is not taken as it stands, since a `#` in it may start a port or a comment.
fn for_bare_value(key: &str, value: &str) -> String {
    let value = value.split(" #").next().unwrap_or(value).trim();
    let defaults = keys::flatten(&Config::default());
    let default = defaults.get(key).or_else(|| defaults.get(settings_called(key).first()?));
    let quoted = match default {
        Some(Value::Bool(_)) => return "; write true or false".to_owned(),
        _ if key.ends_with("-port") || default.is_some_and(Value::is_number) => {
            return "; write a whole number, in digits alone".to_owned();
        }
        _ if value.starts_with('[') && value.ends_with(']') => lenient::items(value).collect(),
        _ if value.starts_with('[') && !value.contains(']') => return "; a list ends with ]".to_owned(),
        _ => Value::from(value),
    };
    format!("; text needs quotes, as in {key} = {}", keys::to_toml(&quoted))
}

/// For a key, given by its whole path, or its value.
pub fn for_setting(path: &str, message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (word, expected) = (quoted.next().unwrap_or_default(), quoted.collect::<Vec<_>>());
    let suggestion = keys::near_miss(word, expected.iter().copied());
    if message.starts_with("unknown field") {
        let same_name = settings_called(word).into_iter().filter(|key| key.rsplit('.').next() == Some(word));
        let places: Vec<String> = same_name.map(|key| view(&key)).collect();
        let is_spelling = suggestion.is_some_and(|known| known == word.to_lowercase().replace('_', "-"));
        let those_here = format!("no such setting; those here are {}", expected.join(", "));
        return match (our_name_for(word).filter(|_| !is_spelling), suggestion, path.strip_prefix("links.")) {
            _ if !places.is_empty() => format!("no such setting here; it belongs {}", places.join(" or ")),
            (Some(ours), ..) => format!("no such setting; {ours}"),
            (_, Some(known), _) => format!("no such setting; did you mean `{known}`?"),
            (.., Some(link)) => format!("{those_here}. If that is a link's name, write [links.{link:?}]"),
            _ => those_here,
        };
    }
    match suggestion.filter(|_| message.starts_with("unknown variant")) {
        Some(known) => format!("no such choice; did you mean \"{known}\"?"),
        None => message
            .replace("unknown variant", "no such choice as")
            .replace("expected a sequence", "expected a list in [brackets]")
            .replace("expected a nonzero u16", "expected a port from 1 to 65535"),
    }
}
