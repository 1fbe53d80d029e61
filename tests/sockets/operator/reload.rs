//! SIGHUP.

use std::fs;
use std::net::IpAddr;
use std::path::Path;

use nix::sys::signal::Signal;

use super::subscribe;
use crate::support::*;

/// A hub whose certificate, upstream and policy can each be told from another's, with a Push session.
struct Fixture {
    home: Home,
    hub: Hub,
    session: Channel,
    folder: tempfile::TempDir,
    fingerprint: String,
}

impl Fixture {
    fn new() -> Self {
        let (home, folder) = (Home::new(2), tempfile::tempdir().unwrap());
        let fingerprint = certificate::issue(folder.path());
        let hub = Hub::start(&home.router, &settings(&home, folder.path(), 1, true));
        let session = subscribe(&home, &format!("_hap._udp.{SRP_ZONE}"));
        Self { home, hub, session, folder, fingerprint }
    }

    #[track_caller]
    fn assert_in_force(&mut self, upstream: u8, second_link_gets: ResponseCode) {
        let answers = self.home.channel(0).ask("www.example", RecordType::A).answers;
        assert_eq!(dns::addresses(&answers), [IpAddr::from([192, 0, 2, upstream])]);
        let name = format!("plug-{}", fastrand::u32(..));
        assert_eq!(Device::new(&format!("{name}-far")).send(&mut self.home.channel(1)), second_link_gets);
        let mut pinned = self.home.router.command(BINARY);
        pinned.args(["browse", "--watch", "--server", "127.0.0.1", "--fingerprint", &self.fingerprint]);
        Process::spawn(&mut pinned).wait_for_line("Watching");

        Device::new(&name).with_service(&name, "_hap._udp", 80).register(&mut self.home.channel(0));
        let pushed = self.session.receive().expect("the session is still open");
        assert_says(&String::from_utf8_lossy(&pushed), &[&name]);
    }

    /// What the hub's problems say once they say `expected`.
    fn reload_badly(&mut self, expected: &str) -> String {
        self.hub.process().signal(Signal::SIGHUP);
        wait_for(expected, || Some(self.hub.status()["problems"].to_string()).filter(|text| text.contains(expected)))
    }
}

fn settings(home: &Home, folder: &Path, upstream: u8, second_link_registers: bool) -> String {
    let upstream = mock_upstream(&home.router, [192, 0, 2, upstream].into());
    let [certificate, key] = certificate::files(folder);
    format!(
        "resolver.upstreams = ['{upstream}']\ntls.certificate = {certificate:?}\ntls.key = {key:?}\n\
         links.lan1.register = {second_link_registers}\n"
    )
}

#[test]
fn a_reload_changes_policy_upstream_and_certificate_and_keeps_sessions() {
    isolated(|| {
        let mut fixture = Fixture::new();
        fixture.assert_in_force(1, ResponseCode::NoError);
        fixture.fingerprint = certificate::issue(fixture.folder.path());
        fixture.hub.configure(&settings(&fixture.home, fixture.folder.path(), 2, false));
        fixture.hub.process().signal(Signal::SIGHUP);
        fixture.hub.process().wait_for_line("the settings are reloaded");
        fixture.assert_in_force(2, ResponseCode::Refused);
    });
}

#[test]
fn a_bad_reload_changes_nothing_and_is_a_problem_until_a_good_one() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let wanted = settings(&fixture.home, fixture.folder.path(), 2, false);
        fixture.hub.configure(&format!("{wanted}srp.min-leese = '1m'"));
        assert_says(&fixture.reload_badly("min-leese"), &["hub.toml", "The old ones stay in force"]);
        fixture.hub.configure(&wanted);
        fs::write(fixture.folder.path().join("own.key"), "half a key").unwrap();
        fixture.reload_badly("own.key");
        fixture.assert_in_force(1, ResponseCode::NoError);

        certificate::issue(fixture.folder.path());
        fixture.hub.process().signal(Signal::SIGHUP);
        wait_until("the problem to end", || fixture.hub.status()["problems"] == serde_json::json!([]));
    });
}

#[test]
fn a_reload_that_is_asked_for_just_before_a_stop_still_happens() {
    isolated(|| {
        let mut hub = Hub::start(&Host::new(), "");
        for signal in [Signal::SIGSTOP, Signal::SIGHUP, Signal::SIGTERM, Signal::SIGCONT] {
            hub.process().signal(signal);
        }
        assert!(hub.process().wait().success());
        assert!(hub.process().log().contains("the settings are reloaded"));
    });
}
