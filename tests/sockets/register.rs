//! `dnssd-hub register`.

use std::ffi::OsStr;
use std::fs;
use std::net::IpAddr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use hickory_proto::rr::RData;
use nix::sys::signal::Signal;

use crate::support::*;

fn register(host: &Host, arguments: &str) -> Command {
    let mut command = host.command(BINARY);
    command.arg("register").args(arguments.split_whitespace());
    command
}

#[track_caller]
fn registered(command: &mut Command) -> Process {
    let mut process = Process::spawn(command);
    process.wait_for_line("Registered");
    process
}

fn printers(home: &Home) -> Vec<String> {
    let suffix = format!("._ipp._tcp.{SRP_ZONE}");
    home.channel(0).browse(&suffix[1..]).iter().map(|name| name.replace(&suffix, "")).collect()
}

fn addresses(home: &Home, host: &str) -> Vec<IpAddr> {
    let ask = |rtype| home.channel(0).ask(&format!("{host}.{SRP_ZONE}"), rtype).answers;
    dns::addresses(&[ask(RecordType::A), ask(RecordType::AAAA)].concat())
}

#[test]
fn a_service_is_registered_byte_for_byte_at_a_hub_found_by_mdns_and_removed_on_ctrl_c() {
    isolated(|| {
        let home = Home::with_stacks(&[Stack::V4Only]);
        let _hub = Hub::start(&home.router, "");
        mdns::Peer::v4(&home.clients[0]).ask_until_answered("lb._dns-sd._udp.local", RecordType::PTR);
        let (label, note) = (b"Caf\xc3\xa9 2.0 \\\xff".as_slice(), b"note=\xfe".as_slice());
        let mut command = register(&home.clients[0].host, "--subtype _universal");
        command.args([label, b"_ipp._tcp", b"631", b"rp=ipp/print", note].map(OsStr::from_bytes));
        let mut process = registered(&mut command);
        assert!(process.stdout().contains(r"Café 2.0 \\\255"));

        let reply = home.channel(0).ask(&format!("_universal._sub._ipp._tcp.{SRP_ZONE}"), RecordType::PTR);
        assert!(matches!(&reply.answers[0].data, RData::PTR(instance) if instance.iter().next() == Some(label)));
        assert_eq!(dns::ports(&reply.additionals), [631]);
        assert_eq!(dns::addresses(&reply.additionals), [home.clients[0].v4]);
        let strings = [b"rp=ipp/print".as_slice().into(), note.into()];
        assert!(
            reply.additionals.iter().any(|record| matches!(&record.data, RData::TXT(txt) if *txt.txt_data == strings))
        );

        process.signal(Signal::SIGINT);
        assert!(process.wait().success());
        assert!(printers(&home).is_empty());
        let host = &dns::targets(&reply.additionals)[0];
        assert!(home.channel(0).ask(host, RecordType::A).answers.is_empty());
    });
}

#[test]
fn the_kept_key_gets_the_name_back_by_every_transport_and_another_key_is_told_why_not() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let (client, router) = (&home.clients[0].host, &home.router_ports[0]);
        for (server, transport) in [
            (format!("{}:53535", router.v4), "udp"),
            (format!("{}%eth0", router.link_local), "tcp"),
            (router.v6.to_string(), "tls"),
        ] {
            let arguments = format!("Laser _ipp._tcp 631 --server {server} --transport {transport} --zone {SRP_ZONE}");
            let mut process = registered(&mut register(client, &arguments));
            assert_eq!(printers(&home), ["Laser"]);
            process.terminate();
            assert!(printers(&home).is_empty());
        }
        let key = std::env::home_dir().unwrap().join(".local/state/dnssd-hub/register-key.pem");
        assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);

        let mut other = register(client, &format!("Laser _ipp._tcp 631 --server {} --key", router.v4));
        let error = Process::error_of(other.arg(key.with_file_name("other.pem")));
        assert!(["YXDOMAIN", "other.pem", "dnssd-hub forget"].iter().all(|word| error.contains(word)), "{error}");
    });
}

#[test]
fn it_waits_for_a_hub_that_is_not_up_and_renews_at_one_that_lost_everything() {
    isolated(|| {
        let home = Home::new(1);
        let arguments = format!("Laser _ipp._tcp 631 --lease 1h --server {}", home.router_ports[0].v4);
        let mut process = Process::spawn(&mut register(&home.clients[0].host, &arguments));
        process.wait_for_line("trying again");
        let mut hub = Hub::start(&home.router, "[srp]\nmin-lease = '1s'\nmax-lease = '3s'\nmin-ttl = '1s'");
        process.wait_for_line("lease of 3s");

        hub.process().kill();
        fs::remove_dir_all(&hub.state_dir).unwrap();
        hub.run();
        wait_until("a renewal", || printers(&home) == ["Laser"]);
    });
}

#[test]
fn on_the_hubs_own_machine_it_registers_the_machines_addresses_and_follows_them() {
    isolated(|| {
        let home = Home::new(1);
        let (_hub, router) = (Hub::start(&home.router, ""), &home.router_ports[0]);
        let _process = registered(&mut register(&home.router, "Laser _ipp._tcp 631 --host office"));
        assert_eq!(addresses(&home, "office"), [IpAddr::from(router.v4), router.v6.into()]);
        home.router.ip(&format!("addr del {}/64 dev lan0", router.v6));
        wait_until("the address to go", || addresses(&home, "office") == [router.v4]);
    });
}

#[test]
fn a_host_that_two_commands_share_goes_with_the_last() {
    isolated(|| {
        let home = Home::new(1);
        let _hub = Hub::start(&home.router, "");
        let start = |name| {
            registered(&mut register(&home.router, &format!("{name} _ipp._tcp 631 --host office --address 10.77.0.50")))
        };
        let [mut laser, mut inkjet] = ["Laser", "Inkjet"].map(start);
        laser.terminate();
        assert_eq!(printers(&home), ["Inkjet"]);
        assert_eq!(addresses(&home, "office"), [IpAddr::from([10, 77, 0, 50])]);
        inkjet.terminate();
        assert!(addresses(&home, "office").is_empty());
    });
}

#[test]
fn mistakes_are_explained_and_a_file_that_is_no_key_is_left_alone() {
    isolated(|| {
        let host = Host::new();
        let expect = |arguments: &str, words: &str| {
            let error = Process::error_of(&mut register(&host, arguments));
            assert!(error.contains(words), "{error}");
        };
        expect("Laser _ipp._tcp 631", "--server");
        expect("La\x1bser _ipp._tcp 631", "control characters");
        expect("Laser ipp 631", "_ipp._tcp");
        expect(&format!("{} _ipp._tcp 631", "x".repeat(64)), "63 bytes");
        expect(&format!("Laser _ipp._tcp 631 {}", "x".repeat(256)), "255 bytes");
        expect("Laser _ipp._tcp 631 --lease 0s", "--lease");

        let hub = Hub::start(&host, "");
        expect("Laser _ipp._tcp 631 --zone example.com", "--zone");
        expect("Laser _ipp._tcp 631 --host www", "REFUSED");
        let before = fs::read(&hub.config_file).unwrap();
        expect(&format!("Laser _ipp._tcp 631 --key {}", hub.config_file.display()), "not a P-256 key");
        assert_eq!(fs::read(&hub.config_file).unwrap(), before);
    });
}
