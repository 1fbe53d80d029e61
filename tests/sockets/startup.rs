//! Starting and stopping.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};

use nix::sys::signal::Signal;

use crate::support::*;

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
fn the_start_names_links_zones_ports_and_fingerprint_and_a_command_that_works() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = Hub::start(&home.router, "");
        let (text, status) = (hub.process().stdout(), hub.status());
        let fingerprint = status["certificate_fingerprint"].as_str().unwrap();
        assert_eq!(fingerprint.len(), 95);
        for expected in [&link_zone("lan0"), &link_zone("lan1"), SRP_ZONE, "853", "53535", fingerprint] {
            assert!(text.contains(expected), "{expected} is not in:\n{text}");
        }

        Device::new("lamp").with_service("Desk", "_hap._udp", 80).register(&mut home.channel(0));
        let suggestion = hub.process().wait_for_line("Try:");
        let arguments = suggestion.split_whitespace().skip_while(|word| !word.ends_with("dnssd-hub")).skip(1);
        assert!(Process::output_of(home.router.command(BINARY).args(arguments)).contains("Desk"), "{suggestion}");

        hub.restart();
        assert!(hub.process().stdout().contains(fingerprint));
    });
}

#[test]
fn sigterm_ends_the_hub_even_with_connections_open() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::start(&home.router, "");
        let mut channels = [(Transport::Tcp, 53), (Transport::Tls, 853)].map(|(by, port)| home.channel_by(0, by, port));
        for channel in &mut channels {
            assert_eq!(channel.ask(SRP_ZONE, RecordType::SOA).answers.len(), 1);
        }
        let _never_shakes_hands = home.clients[0].host.tcp((home.router_ports[0].v4, 853));
        hub.restart();
        assert_eq!(home.channel_by(0, Transport::Tcp, 53).ask(SRP_ZONE, RecordType::SOA).answers.len(), 1);
    });
}

#[test]
fn a_port_in_use_is_named_with_the_setting_that_moves_it() {
    isolated(|| {
        let host = Host::new();
        let hub = Hub::new(&host, "");
        let expect = |port: u16, setting: &str| {
            let error = Process::error_of(&mut hub.run_command());
            assert!(
                error.contains(&port.to_string()) && error.contains("in use") && error.contains(setting),
                "{error}"
            );
        };
        for (port, setting) in [(53, "dns-port"), (53535, "srp-port")] {
            let _taken = host.udp((Ipv4Addr::UNSPECIFIED, port));
            expect(port, setting);
        }
        for (port, setting) in [(53, "dns-port"), (853, "tls-port")] {
            let _taken = host.enter(|| TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).unwrap());
            expect(port, setting);
        }
    });
}

#[test]
fn a_wildcard_among_the_listen_addresses_stands_for_its_whole_family() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "listen.addresses = ['0.0.0.0']");
        let local = Channel::open(&home.router, Transport::Udp, (Ipv4Addr::LOCALHOST, 53));
        for mut channel in [home.channel(0), local] {
            let push = channel.ask(&format!("_dns-push-tls._tcp.{SRP_ZONE}"), RecordType::SRV);
            assert_eq!(dns::addresses(&push.additionals), [home.router_ports[0].v4]);
        }
    });
}

/// libvirt's dnsmasq does this on its own bridge.
#[test]
fn a_resolver_on_one_links_address_costs_only_that_link() {
    isolated(|| {
        let home = Home::new(2);
        // Both links have the same link-local address, as VLANs of one card do.
        let theirs = &home.router_ports[1];
        let _taken = [(theirs.v4, 53).into(), theirs.scoped(theirs.link_local, 53)].map(|at| home.router.udp(at));
        let mut hub = Hub::new(&home.router, "");
        let report = Process::output_of(hub.command("doctor").arg("--config").arg(&hub.config_file));
        assert!(report.contains("WARN  port 53 (DNS) is held"), "{report}");
        hub.run();
        assert_eq!(home.channel(0).ask(SRP_ZONE, RecordType::SOA).answers.len(), 1);
        assert!(hub.status()["problems"][0]["what"].as_str().unwrap().contains("port 53 of 10.77.1.1"));

        hub.configure("exclude-interfaces = ['lan1']");
        hub.restart();
        assert_eq!(hub.status()["problems"], serde_json::json!([]));

        hub.process().terminate();
        hub.configure("interfaces = ['lan1']");
        assert!(Process::error_of(&mut hub.run_command()).contains("port 53 of 10.77.1.1"));
    });
}

#[test]
fn a_resolver_on_loopback_is_no_obstacle_and_may_be_the_upstream() {
    isolated(|| {
        let (home, answer) = (Home::new(1), Ipv4Addr::new(192, 0, 2, 1));
        let upstream = mock_upstream(&home.router, answer);
        let settings = format!("resolver.upstreams = ['{upstream}']\nlisten.dns-port = {}", upstream.port());
        let mut hub = Hub::new(&home.router, &settings);
        let report = Process::output_of(hub.command("doctor").arg("--config").arg(&hub.config_file));
        assert!(report.contains(&format!("{upstream} answers")), "{report}");
        hub.run();
        let reply = home.channel_by(0, Transport::Udp, upstream.port()).ask("www.example", RecordType::A);
        assert_eq!(dns::addresses(&reply.answers), [answer]);
        assert_eq!(hub.status()["problems"], serde_json::json!([]));
    });
}

#[test]
fn without_privilege_the_hub_uses_high_ports_and_the_users_folder_and_says_so() {
    isolated(|| {
        let home = Home::new(1);
        let (settings, state) = (Hub::new(&home.router, ""), tempfile::tempdir().unwrap());
        let mut command = home.router.command("setpriv");
        command.args(["--bounding-set=-all", "--inh-caps=-all", BINARY, "run", "--config"]).arg(&settings.config_file);
        let mut hub = Process::spawn(command.env("XDG_STATE_HOME", state.path()));
        hub.wait_for_line("Try:");
        let log = hub.log().to_lowercase();
        assert!(["5300", "8853", "cap_net_bind_service"].iter().all(|word| log.contains(word)), "{log}");

        Device::new("lamp").with_service("Desk", "_hap._udp", 80).register(&mut home.channel_by(
            0,
            Transport::Tls,
            8853,
        ));
        let push =
            home.channel_by(0, Transport::Udp, 5300).ask(&format!("_dns-push-tls._tcp.{SRP_ZONE}"), RecordType::SRV);
        assert_eq!(dns::ports(&push.answers), [8853]);
        assert!(state.path().join("dnssd-hub/registry.log").exists());
        assert!(Process::output_of(home.router.command(BINARY).arg("browse")).contains("Desk"));
    });
}

#[test]
fn the_owners_certificate_is_used_and_is_read_again_on_sighup() {
    isolated(|| {
        let (host, folder) = (Host::new(), tempfile::tempdir().unwrap());
        let [certificate, key] = certificate::files(folder.path());
        let mut hub = Hub::new(&host, &format!("[tls]\ncertificate = {certificate:?}\nkey = {key:?}"));
        assert!(Process::error_of(&mut hub.run_command()).contains("own.crt"));
        let first = certificate::issue(folder.path());
        hub.run();
        assert_eq!(hub.fingerprint(), first);

        let second = certificate::issue(folder.path());
        hub.process().signal(Signal::SIGHUP);
        wait_until("the new certificate", || hub.status()["certificate_fingerprint"] == second);
        Process::spawn(host.command(BINARY).args(["browse", "--watch", "--fingerprint", &second]))
            .wait_for_line("Watching");
    });
}
