//! The state folder in trouble. These hubs have no link, so an update waits only for the disk.

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use nix::mount::{MsFlags, mount};

use crate::support::*;

struct Fixture {
    hub: Hub,
    store: PathBuf,
}

impl Fixture {
    /// A running hub on a small disk of its own, with `first`, `second` and `third` registered.
    fn new() -> Self {
        let hub = Hub::new(&Host::new(), "");
        fs::create_dir(&hub.state_dir).unwrap();
        let mut fixture = Self { store: hub.state_dir.join("registry.log"), hub };
        fixture.mount(MsFlags::empty());
        fixture.hub.run();
        for host in ["first", "second", "third"] {
            assert_eq!(fixture.send(&Device::new(host)), ResponseCode::NoError);
        }
        fixture
    }

    fn mount(&self, flags: MsFlags) {
        mount(Some("tmpfs"), &self.hub.state_dir, Some("tmpfs"), flags, Some("size=512k,mode=700")).unwrap();
    }

    fn channel(&self) -> Channel {
        Channel::open(&self.hub.host, Transport::Udp, (Ipv4Addr::LOCALHOST, 53))
    }

    fn send(&self, device: &Device) -> ResponseCode {
        device.send(&mut self.channel())
    }

    fn serves(&self, host: &str) -> bool {
        is_served(&mut self.channel(), host)
    }

    fn kill_and_edit_store(&mut self, edit: impl FnOnce(String) -> String) -> String {
        self.hub.process().kill();
        let edited = edit(fs::read_to_string(&self.store).unwrap());
        fs::write(&self.store, &edited).unwrap();
        edited
    }

    fn log_lines_with(&mut self, text: &str) -> usize {
        self.hub.process().wait_for_line(text);
        self.hub.process().log().lines().filter(|line| line.contains(text) && line.contains("registry.log")).count()
    }

    fn expect_recovery(&mut self, device: &Device) {
        wait_until("updates to recover", || self.send(device) == ResponseCode::NoError);
        self.hub.process().kill();
        self.hub.run();
        assert!(self.serves(&device.host) && self.serves("first"));
    }

    fn has_a_file_with(&self, text: &str) -> bool {
        let mut paths = fs::read_dir(&self.hub.state_dir).unwrap().map(|entry| entry.unwrap().path());
        paths.any(|path| path != self.store && path.is_file() && fs::read(path).unwrap() == text.as_bytes())
    }
}

#[test]
fn a_full_disk_gives_servfail_and_one_log_line_until_there_is_room_again() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let filler = fixture.hub.state_dir.join("filler");
        fs::write(&filler, vec![0; 1 << 20]).unwrap_err();
        // The store's last page may have some room left.
        let devices: Vec<Device> = (0..200).map(|number| Device::new(&format!("late{number}"))).collect();
        let accepted = devices.iter().take_while(|device| fixture.send(device) == ResponseCode::NoError).count();
        for device in &devices[accepted..accepted + 5] {
            assert_eq!(fixture.send(device), ResponseCode::ServFail);
            assert!(!fixture.serves(&device.host));
        }
        assert!(fixture.serves("first"));
        assert_eq!(fixture.log_lines_with("No space left"), 1);

        fs::remove_file(filler).unwrap();
        fixture.expect_recovery(&devices[accepted]);
        assert!(devices[..accepted].iter().all(|device| fixture.serves(&device.host)));
        assert!(!fixture.serves(&devices[accepted + 1].host));
    });
}

#[test]
fn on_a_read_only_disk_the_hub_runs_or_starts_and_serves_what_it_had_and_recovers_with_the_disk() {
    isolated(|| {
        for restarts in [false, true] {
            let mut fixture = Fixture::new();
            fixture.mount(MsFlags::MS_REMOUNT | MsFlags::MS_RDONLY);
            if restarts {
                fixture.hub.process().terminate();
                fixture.hub.run();
            }
            let late = Device::new("late");
            for _ in 0..3 {
                assert_eq!(fixture.send(&late), ResponseCode::ServFail);
            }
            assert!(fixture.serves("first") && !fixture.serves("late"));
            assert_eq!(fixture.log_lines_with("Read-only file system"), 1);

            fixture.mount(MsFlags::MS_REMOUNT);
            fixture.expect_recovery(&late);
        }
    });
}

#[test]
fn a_torn_last_entry_costs_nothing_else() {
    isolated(|| {
        let mut fixture = Fixture::new();
        fixture.kill_and_edit_store(|text| text[..text.len() - 40].to_owned());
        fixture.hub.run();
        assert!(fixture.serves("second") && !fixture.serves("third"));
        fixture.expect_recovery(&Device::new("late"));
    });
}

#[test]
fn a_damaged_entry_is_reported_and_kept_aside_and_its_neighbours_are_served() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let damaged = fixture.kill_and_edit_store(|text| text.replace("second", "sec0nd"));
        fixture.hub.run();
        assert!(fixture.serves("first") && fixture.serves("third") && !fixture.serves("sec0nd"));
        fixture.hub.process().wait_for_line("registry.log.damaged-1");
        assert!(fixture.has_a_file_with(&damaged));
        assert!(fixture.hub.status()["problems"].to_string().contains("damaged"));
        fixture.expect_recovery(&Device::new("late"));
    });
}

#[test]
fn a_store_of_nothing_but_noise_is_kept_aside_and_does_not_stop_the_start() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let noise = fixture.kill_and_edit_store(|_| "\0\u{1}noise\n".repeat(500));
        fixture.hub.run();
        fixture.hub.process().wait_for_line("registry.log.damaged-1");
        assert!(fixture.has_a_file_with(&noise));
        fixture.expect_recovery(&Device::new("first"));
    });
}

#[test]
fn a_store_from_a_newer_release_is_refused_untouched() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let newer = fixture.kill_and_edit_store(|text| {
            let (_, entries) = text.split_once('\n').unwrap();
            format!("dnssd-hub registry, format 1000\n{entries}")
        });
        let error = Process::error_of(&mut fixture.hub.run_command());
        assert!(error.contains("newer") && error.contains("registry.log"), "{error}");
        assert_eq!(fs::read_to_string(&fixture.store).unwrap(), newer);
    });
}

#[test]
fn a_second_hub_on_the_same_folder_is_refused_and_the_first_goes_on() {
    isolated(|| {
        let mut fixture = Fixture::new();
        let mut second = Hub::new(&Host::new(), "");
        second.state_dir = fixture.hub.state_dir.clone();
        let error = Process::error_of(&mut second.run_command());
        assert!(error.contains("another dnssd-hub") && error.contains(second.state_dir.to_str().unwrap()), "{error}");
        assert_eq!(fixture.hub.status()["hosts"].as_array().unwrap().len(), 3);
        fixture.expect_recovery(&Device::new("late"));
    });
}
