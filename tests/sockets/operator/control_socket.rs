//! The control socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;

use nix::sys::stat::{Mode, umask};
use rustix::process::Uid;

use crate::support::*;

fn exchange(socket: &Path, request: &[u8]) -> io::Result<String> {
    let mut stream = UnixStream::connect(socket)?;
    stream.write_all(request)?;
    io::read_to_string(stream)
}

#[test]
fn only_the_hubs_user_and_root_can_use_the_control_socket() {
    isolated(|| {
        umask(Mode::empty());
        let hub = Hub::start(&Host::new(), "");
        let socket = hub.state_dir.join("control.sock");
        assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);

        for folder in hub.state_dir.ancestors().take_while(|folder| folder.starts_with(std::env::temp_dir())) {
            fs::set_permissions(folder, Permissions::from_mode(0o755)).unwrap();
        }
        let ask = || {
            rustix::thread::set_thread_uid(Uid::from_raw(65534)).ok()?;
            Some(exchange(&socket, b"\"status\"\n"))
        };
        let as_nobody = || thread::scope(|scope| scope.spawn(ask).join().unwrap());
        let Some(refused) = as_nobody() else {
            return eprintln!("skipped in part: a user namespace has no second user, so run this as root");
        };
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::PermissionDenied);
        // As on a file system that keeps no modes.
        fs::set_permissions(&socket, Permissions::from_mode(0o666)).unwrap();
        assert_says(&as_nobody().unwrap().unwrap(), &["only the hub's own user and root"]);
    });
}

#[test]
fn the_control_socket_outlasts_nonsense_and_a_silent_client() {
    isolated(|| {
        let hub = Hub::start(&Host::new(), "");
        let socket = hub.state_dir.join("control.sock");
        let _silent = UnixStream::connect(&socket).unwrap();
        for request in [&b"\xff{\n"[..], &[b'x'; 4096]] {
            assert_says(&exchange(&socket, request).unwrap(), &["does not understand"]);
        }
        assert_eq!(hub.status()["srp_zone"], SRP_ZONE);
    });
}
