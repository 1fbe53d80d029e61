//! What the log holds, and what it does not.

use std::io;
use std::net::Ipv4Addr;

use serde_json::Value;

use crate::support::*;

#[test]
fn each_event_is_a_line_of_json_on_request() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "log.format = 'json'");
        Device::new("lamp").register(&mut home.channel(0));
        hub.process().terminate();
        let events: Vec<Value> =
            hub.process().stderr().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let is_registration = |event: &&Value| event["message"].as_str().unwrap().starts_with("lamp is registered");
        let registration = events.iter().find(is_registration).unwrap();
        assert_eq!(registration["level"], "info");
        humantime::parse_rfc3339(registration["time"].as_str().unwrap()).unwrap();
    });
}

#[test]
fn the_reason_for_giving_up_is_json_too() {
    isolated(|| {
        let host = Host::new();
        let _taken = host.udp((Ipv4Addr::UNSPECIFIED, 53535));
        let log = Process::error_of(&mut Hub::new(&host, "log.format = 'json'").run_command());
        let last: Value = serde_json::from_str(log.lines().last().unwrap()).unwrap();
        assert!(last["level"] == "error" && last["message"].as_str().unwrap().contains("port 53535"), "{log}");
    });
}

#[test]
fn query_names_are_logged_only_on_request() {
    isolated(|| {
        let home = Home::new(1);
        let upstream = mock_upstream(&home.router, [192, 0, 2, 1].into());
        for (setting, is_logged) in [("log.level = 'debug'", false), ("log.queries = true", true)] {
            let mut hub = Hub::start(&home.router, &format!("resolver.upstreams = ['{upstream}']\n{setting}"));
            assert_eq!(home.channel(0).ask("secret-far.example", RecordType::A).answers.len(), 1);
            home.channel(0).ask(&format!("secret-near.{SRP_ZONE}"), RecordType::A);
            hub.process().terminate();
            let log = hub.process().log();
            assert_eq!([log.contains("secret-far"), log.contains("secret-near")], [is_logged; 2], "{log}");
        }
    });
}

#[test]
fn a_flood_of_events_is_cut_short_and_counted() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "log.queries = true");
        let mut channel = home.channel(0);
        for number in 0..300 {
            channel.ask(&format!("host-{number}.{SRP_ZONE}"), RecordType::A);
        }
        // The count comes by itself, with no further event to bring it.
        let counted = |log: &str| -> usize {
            let count = |line: &str| line.split_once("suppressed ")?.1.split(' ').next()?.parse().ok();
            log.lines().filter(|line| line.contains("asks for")).map(|line| count(line).unwrap_or(1)).sum()
        };
        wait_until("every query to be accounted for", || counted(&hub.process().stderr()) == 300);
        let log = hub.process().stderr();
        assert_says(&log, &["more like this"]);
        assert!(log.lines().count() < 150, "{log}");
    });
}

#[test]
fn the_hub_works_on_when_its_log_is_closed_or_full() {
    isolated(|| {
        let home = Home::new(1);
        for is_closed in [true, false] {
            let hub = Hub::new(&home.router, "");
            let (reader, mut writer) = io::pipe().unwrap();
            let room = nix::fcntl::fcntl(&writer, nix::fcntl::FcntlArg::F_SETPIPE_SZ(1)).unwrap();
            io::Write::write_all(&mut writer, &vec![0; room as usize]).unwrap();
            let _reader = (!is_closed).then_some(reader);
            let mut child = hub.run_command().stdout(std::process::Stdio::null()).stderr(writer).spawn().unwrap();
            wait_until("the start", || hub.command("status").arg("--check").output().unwrap().status.success());
            Device::new("lamp").register(&mut home.channel(0));
            assert_eq!(hub.status()["hosts"][0]["name"], "lamp");
            child.kill().unwrap();
            child.wait().unwrap();
        }
    });
}
