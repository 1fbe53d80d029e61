//! `status`, `forget`, `completions` and `manual`.

use std::process::Command;
use std::{fs, io};

use serde_json::json;

use super::subscribe;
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
