//! Reading the TOML file as people save it, and saying where in it a mistake is.

use std::io::Read;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, Deserializer};

use super::{Config, ConfigError, keys};
use crate::wire::printable;

const LARGEST: u64 = 1 << 20;

pub struct File {
    path: PathBuf,
    text: String,
}

impl File {
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let failure = |what: String| ConfigError(format!("{}: {what}", path.display()));
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes));
        if read.map_err(|error| failure(format!("cannot read it: {error}")))? as u64 > LARGEST {
            return Err(failure("it is over 1 MiB, and so no settings file".to_owned()));
        }
        let text = decode(&bytes).map_err(failure)?.replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { path: path.to_owned(), text })
    }

    pub fn parse(&self) -> Result<Config, ConfigError> {
        let start = |error: &toml::de::Error| error.span().map(|span| span.start);
        let document = Deserializer::parse(&self.text).map_err(|error| {
            let line = start(&error).and_then(|at| self.text.lines().nth(self.line_at(at) - 1)).unwrap_or_default();
            self.mistake(start(&error), &format!("{} in `{}`{}", error.message(), line.trim(), syntax_hint(line)))
        })?;
        let mut config: Config = serde_path_to_error::deserialize(document).map_err(|error| {
            self.mistake(start(error.inner()), &format!("{}: {}", error.path(), explain(error.inner().message())))
        })?;
        self.anchor_paths(&mut config);
        Ok(config)
    }

    /// A relative path starts at the file's folder, wherever the daemon is started from.
    fn anchor_paths(&self, config: &mut Config) {
        let Config { state_dir, tls, resolver, thread, .. } = config;
        let optional =
            [state_dir, &mut tls.certificate, &mut tls.key, &mut resolver.ca_file, &mut thread.control_socket];
        let folder = self.path.parent().filter(|folder| folder.to_str().is_some()).unwrap_or(Path::new(""));
        for path in optional.into_iter().flatten().chain([&mut resolver.resolv_conf]) {
            *path = folder.join(&*path);
        }
    }

    pub fn mistake_at_key(&self, key: &str, what: &str) -> ConfigError {
        let document = DeTable::parse(&self.text).ok();
        let (mut table, mut start) = (document.as_ref().map(|document| document.get_ref()), None);
        for part in key.split('.') {
            let Some((name, value)) = table.and_then(|table| table.iter().find(|(name, _)| name.get_ref() == part))
            else {
                break;
            };
            (table, start) = (value.get_ref().as_table(), Some(name.span().start));
        }
        self.mistake(start, &format!("{key}: {what}"))
    }

    fn mistake(&self, offset: Option<usize>, what: &str) -> ConfigError {
        let line = offset.map(|offset| format!(":{}", self.line_at(offset))).unwrap_or_default();
        let what = printable(what.as_bytes()).replace("\\\\", "\\");
        ConfigError(format!("{}{line}: {what}", self.path.display()))
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }
}

/// UTF-8, or the UTF-16 that Notepad and PowerShell write.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text =
            String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok().filter(|_| rest.is_empty());
        text.ok_or_else(|| "it is damaged UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err("it is UTF-32; save it as UTF-8".to_owned()),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = 1 + bytes[..error.valid_up_to()].iter().filter(|byte| **byte == b'\n').count();
            format!("line {line} is not UTF-8, but perhaps a Windows code page; save the file as UTF-8")
        }),
    }?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn syntax_hint(line: &str) -> &'static str {
    match line.split_once('=') {
        _ if line.contains(['“', '”', '‘', '’']) => "; it has curly quotes, where TOML needs straight ones",
        _ if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) => {
            "; it has an invisible character, so type the line again"
        }
        Some((_, value)) if !value.contains(['"', '\'']) && !value.trim().is_empty() => {
            "; text needs quotes, as in max-lease = \"2h\""
        }
        None if line.contains(':') => "; write key = value",
        _ => "",
    }
}

/// Turns serde's words into the owner's.
pub fn explain(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (word, expected) = (quoted.next().unwrap_or_default(), quoted.collect::<Vec<_>>());
    let suggestion = keys::near_miss(word, expected.iter().copied());
    if message.starts_with("unknown field") {
        let all = keys::flatten(&Config::default());
        let elsewhere = all.keys().find(|key| key.rsplit('.').next() == Some(word)).map(|key| key.rsplit_once('.'));
        return match (elsewhere, suggestion) {
            (Some(None), _) => "no such setting here; it belongs at the top, before any [table]".to_owned(),
            (Some(Some((table, _))), _) => format!("no such setting here; it belongs under [{table}]"),
            (None, Some(known)) => format!("no such setting; did you mean `{known}`?"),
            (None, None) => format!("no such setting; those here are {}", expected.join(", ")),
        };
    }
    match suggestion.filter(|_| message.starts_with("unknown variant")) {
        Some(known) => format!("no such choice; did you mean \"{known}\"?"),
        None => message
            .replace("expected a sequence", "expected a list in [brackets]")
            .replace("expected a boolean", "expected true or false, without quotes")
            .replace("expected a nonzero u16", "expected a port from 1 to 65535")
            .replace("expected usize", "expected a whole number, without quotes")
            .replace(
                "invalid IP address syntax",
                "not an address such as \"192.0.2.1\", or for `allow` a prefix such as \"192.0.2.0/24\"",
            ),
    }
}
