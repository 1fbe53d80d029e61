//! `dnssd-hub set-password`

use std::io::{self, BufRead, ErrorKind, IsTerminal, Read};
use std::process::ExitCode;

use super::Failure;
use super::output::print;
use super::place::PlaceArgs;
use crate::admin::control::Client;
use crate::admin::login::{digest, hash_password, new_token};
use crate::store::documents::{Document, DocumentError, Login};

const SHORTEST: usize = 8;
const LONGEST: usize = 1024;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Keep the password, and replace the token for scripts and Prometheus
    #[arg(long)]
    new_token: bool,
    /// Remove the password and the token, which makes the page read-only again
    #[arg(long, conflicts_with = "new_token")]
    remove: bool,
    #[command(flatten)]
    place: PlaceArgs,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    let folder = args.place.state_dir()?;
    let path = folder.join(Login::FILE);
    let cannot_write = |error: io::Error| {
        let hint =
            if error.kind() == ErrorKind::PermissionDenied { "; run this as the hub's user, or with sudo" } else { "" };
        format!("cannot write {}: {error}{hint}", path.display())
    };
    let mut text = if args.remove {
        std::fs::remove_file(&path)
            .or_else(|it| if it.kind() == ErrorKind::NotFound { Ok(()) } else { Err(it) })
            .map_err(cannot_write)?;
        "There is no password now, and the status page is read-only.\n".to_owned()
    } else {
        let former = match Login::read(&folder) {
            Err(DocumentError::Damaged { .. }) => None,
            Err(DocumentError::Unreadable { source, .. }) => return Err(cannot_write(source).into()),
            read => read?,
        };
        let (login, text) = next_login(former, args.new_token)?;
        login.write(&folder).map_err(cannot_write)?;
        text
    };
    match Client::connect(std::slice::from_ref(&folder)).and_then(Client::reload_login) {
        Ok(urls) if !args.remove => text.extend(urls.iter().map(|url| format!("The status page is at {url}\n"))),
        Ok(_) => {}
        Err(_) => {
            text += &format!("It takes effect when a hub is next started with its state in {}.\n", folder.display())
        }
    }
    print(text)
}

/// With what to tell the owner.
fn next_login(former: Option<Login>, renews_token: bool) -> Result<(Login, String), Failure> {
    let (password, mut text) = match (&former, renews_token) {
        (Some(former), true) => (former.password.clone(), String::new()),
        (None, true) => return Err("there is no password yet; run `dnssd-hub set-password` without --new-token".into()),
        (_, false) => (hash_password(&ask_password()?)?, "The password is set.\n".to_owned()),
    };
    let token = match former.filter(|_| !renews_token) {
        Some(former) => former.token,
        None => {
            let token = new_token()?;
            text +=
                &format!("Scripts and Prometheus can read with this token. It is not shown again:\n\n    {token}\n\n");
            digest(&token)
        }
    };
    Ok((Login { password, token }, text))
}

/// From the terminal, twice and unseen, or else as one line of input.
fn ask_password() -> Result<String, Failure> {
    let is_typed = io::stdin().is_terminal();
    let mut password = String::new();
    if is_typed {
        password = rpassword::prompt_password("New password: ")?;
    } else {
        io::stdin().lock().take(4 * LONGEST as u64).read_line(&mut password)?;
    }
    // No browser lets these be typed into the field.
    let password = password.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    if !(SHORTEST..=LONGEST).contains(&password.chars().count()) {
        let source = if is_typed { "" } else { ", as one line of standard input" };
        return Err(format!("a password needs {SHORTEST} to {LONGEST} characters{source}; nothing has changed").into());
    }
    if is_typed && rpassword::prompt_password("Once more: ")? != password {
        return Err("the two differ; nothing has changed".into());
    }
    Ok(password.to_owned())
}
