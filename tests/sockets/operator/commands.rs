//! `status`, `forget`, the control socket, the first start, and the commands that print.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::thread;

use nix::sys::stat::{Mode, umask};
use rustix::process::Uid;
use serde_json::json;

use super::{assert_says, subscribe};
use crate::support::*;

#[test]
fn status_shows_links_hosts_services_leases_and_subscribers() {
    isolated(|| {
        let home = Home::new(1);
        let hub = Hub::start(&home.router, "");
        Device::new("lamp").with_service(b"Desk\xc2\x9b2J", "_matter._tcp", 5540).register(&mut home.channel(0));
        let _session = subscribe(&home, &format!("_ipp._tcp.{SRP_ZONE}"));

        let text = Process::output_of(&mut hub.command("status"));
        assert_says(&text, &["Problems: none", "lan0  hub-lan0.home.arpa", "Desk\\194\\1552J._matter._tcp"]);
        assert_says(&text, &[&format!("{} on lan0", home.clients[0].v4), &format!("_ipp._tcp.{SRP_ZONE} PTR")]);
        assert_says(text.lines().find(|line| line.starts_with("  lamp")).unwrap(), &["1h 5", "13d 23h", "fd77:ff::1"]);
        let host = &hub.status()["hosts"][0];
        assert_eq!(
            [&host["name"], &host["link"], &host["addresses"]],
            [&json!("lamp"), &json!("lan0"), &json!(["fd77:ff::1"])]
        );
        assert!((7000..=7200).contains(&host["services"][0]["lease_seconds"].as_u64().unwrap()));
    });
}

#[test]
fn a_name_held_by_an_old_key_is_explained_and_one_command_frees_it_for_good() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        let [before_reset, after_reset] = [(); 2].map(|()| Device::new("lamp").with_service("Desk", "_hap._udp", 80));
        before_reset.register(&mut home.channel(0));
        assert_eq!(after_reset.send(&mut home.channel(0)), ResponseCode::YXDomain);
        let holder = format!("Holder: host lamp with key {}", hub.status()["hosts"][0]["key_tag"]);
        let text = Process::output_of(&mut hub.command("status"));
        assert_says(&text, &["YXDOMAIN", &holder, ", until 2", "dnssd-hub forget 'lamp'"]);

        assert_says(&Process::error_of(hub.command("forget").arg("lump")), &["nothing is registered as lump"]);
        assert_says(&Process::error_of(hub.command("forget").arg("a..b")), &["is not a name"]);
        assert_says(&Process::output_of(hub.command("forget").arg("lamp")), &["lamp is forgotten"]);
        hub.process().kill();
        hub.run();
        after_reset.register(&mut home.channel(0));
        assert_eq!(before_reset.send(&mut home.channel(0)), ResponseCode::YXDomain);
    });
}

#[test]
fn the_hub_is_found_by_flag_variable_or_settings_however_long_its_path() {
    isolated(|| {
        let host = Host::new();
        let mut hub = Hub::new(&host, "");
        hub.state_dir.push("long".repeat(40));
        hub.configure(&format!("state-dir = {:?}", hub.state_dir));
        let check = || {
            let mut command = host.command(BINARY);
            command.args(["status", "--check"]);
            command
        };
        assert_says(&Process::error_of(check().arg("--state-dir").arg(&hub.state_dir)), &["no hub is running"]);
        hub.run();
        assert_eq!(Process::output_of(check().arg("--state-dir").arg(&hub.state_dir)), "ok\n");
        assert_eq!(Process::output_of(check().env("DNSSD_HUB_STATE_DIR", &hub.state_dir)), "ok\n");
        assert_eq!(Process::output_of(check().env("DNSSD_HUB_CONFIG", &hub.config_file)), "ok\n");
        assert_eq!(Process::output_of(check().arg("--config").arg(&hub.config_file)), "ok\n");

        // This leaves the socket's file behind.
        hub.process().kill();
        assert_says(&Process::error_of(hub.command("status").arg("--check")), &["no hub is running"]);
    });
}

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
        // A user namespace has no second user.
        let Some(refused) = as_nobody() else { return };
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

#[test]
fn the_binary_and_an_empty_folder_are_enough_to_start() {
    isolated(|| {
        let (home, folder) = (Home::new(1), tempfile::tempdir().unwrap());
        let mut hub = Process::spawn(home.router.command(BINARY).arg("run").arg("--state-dir").arg(folder.path()));
        hub.wait_for_line("Try:");
        assert_says(&hub.stdout(), &["lan0", "SHA-256", "http://127.0.0.1:8053/"]);
        Device::new("lamp").register(&mut home.channel_by(0, Transport::Tls, 853));
        hub.terminate();
        assert!(!folder.path().join("control.sock").exists());
    });
}

#[test]
fn a_mistake_in_the_settings_stops_the_start_with_file_line_and_remedy() {
    isolated(|| {
        let hub = Hub::new(&Host::new(), "");
        fs::write(&hub.config_file, "hostname = 'hub'\n\n\n\n\n\n[listen]\ndns-prot = 5300\n").unwrap();
        let error = Process::error_of(&mut hub.run_command());
        let after_file = error.split_once("hub.toml").unwrap().1;
        assert_says(after_file, &["8", "dns-prot", "dns-port"]);
        assert!(!hub.state_dir.exists());
    });
}

#[test]
fn a_reader_that_has_gone_is_no_error() {
    isolated(|| {
        let hub = Hub::start(&Host::new(), "mdns.enabled = false");
        let plain = |arguments: &[&str]| {
            let mut command = Command::new(BINARY);
            command.args(arguments);
            command
        };
        for mut command in [hub.command("status"), plain(&["manual"]), plain(&["completions", "bash"])] {
            let (_, writer) = io::pipe().unwrap();
            let output = command.stdout(writer).output().unwrap();
            assert!(output.status.success() && output.stderr.is_empty(), "{command:?}: {output:?}");
        }
    });
}

#[test]
fn completions_and_manual_pages_cover_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert_says(&Process::output_of(Command::new(BINARY).args(["completions", shell])), &["doctor", "state-dir"]);
    }
    assert_says(&Process::output_of(Command::new(BINARY).arg("manual")), &[".TH dnssd-hub 1", "forget"]);
    let folder = tempfile::tempdir().unwrap();
    Process::output_of(Command::new(BINARY).args(["manual", "--dir"]).arg(folder.path().join("man1")));
    assert_says(&fs::read_to_string(folder.path().join("man1/dnssd-hub-status.1")).unwrap(), &["\\-\\-check"]);
}
