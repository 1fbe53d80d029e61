//! Settings from variables: `srp.max-lease` is `DNSSD_HUB_SRP_MAX_LEASE`.

use serde_json::Value;

use super::{Config, ConfigError, file, keys};

const PREFIX: &str = "DNSSD_HUB_";
/// `CONFIG` names the file. Kubernetes sets the others for any service called `dnssd-hub`.
const NOT_SETTINGS: [&str; 3] = ["CONFIG", "SERVICE_", "PORT"];

pub fn variable_for(key: &str) -> String {
    format!("{PREFIX}{}", key.to_uppercase().replace(['.', '-'], "_"))
}

/// Also returns the keys that were set. An empty variable counts as unset.
pub fn apply(
    mut config: Config,
    variables: impl IntoIterator<Item = (String, String)>,
) -> Result<(Config, Vec<String>), ConfigError> {
    let is_setting = |name: &str| {
        name.strip_prefix(PREFIX).is_some_and(|rest| !NOT_SETTINGS.iter().any(|other| rest.starts_with(other)))
    };
    let mut overridden = Vec::new();
    for (name, text) in variables.into_iter().filter(|(name, text)| is_setting(name) && !text.trim().is_empty()) {
        let mistake = |what: String| ConfigError(format!("{}: {what}", name.escape_debug()));
        let known = keys::flatten(&Config::default());
        let Some((key, default)) = known.iter().find(|(key, _)| variable_for(key) == name) else {
            let names: Vec<String> = known.keys().map(|key| variable_for(key)).collect();
            let near = keys::near_miss(&name[PREFIX.len()..], names.iter().map(|name| &name[PREFIX.len()..]));
            let hint = near.map(|near| format!("; did you mean {PREFIX}{near}?")).unwrap_or_default();
            return Err(mistake(format!("no such setting{hint}")));
        };
        let mut whole = keys::to_value(&config);
        if let Some(place) = whole.pointer_mut(&format!("/{}", key.replace('.', "/"))) {
            *place = read(text.trim(), key, default).map_err(mistake)?;
        }
        config = serde_json::from_value(whole).map_err(|error| mistake(file::explain(&error.to_string())))?;
        overridden.push(key.clone());
    }
    Ok((config, overridden))
}

/// Reads text as the kind of value that the setting has.
fn read(text: &str, key: &str, default: &Value) -> Result<Value, String> {
    match default {
        Value::Bool(_) => match text.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true.into()),
            "false" | "no" | "off" | "0" => Ok(false.into()),
            _ => Err(format!("{text:?} is neither true nor false")),
        },
        Value::Array(_) => Ok(text.split([',', ' ']).filter(|item| !item.is_empty()).collect()),
        Value::Object(_) => toml::from_str::<Value>(&format!("table = {text}"))
            .map(|mut document| document["table"].take())
            .map_err(|error| format!("not an inline TOML table: {}", error.message())),
        _ if default.is_number() || key.ends_with("-port") => {
            text.parse::<u64>().map(Value::from).map_err(|_| format!("{text:?} is not a whole number"))
        }
        _ => Ok(text.into()),
    }
}
