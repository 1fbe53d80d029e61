//! `why`, `browse --devices`, and what the API tells whom.

use serde_json::{Value, json};

use super::browser::*;
use super::subscribe;
use crate::support::mdns::Peer;
use crate::support::*;

#[test]
fn why_and_browse_tell_of_devices_in_plain_words() {
    isolated(|| {
        let home = Home::new(2);
        let printer = Peer::v4(&home.clients[1]);
        printer.publish(&Service::new("Office \u{1b}[2J", "_ipp._tcp", 631), "laser", &[home.clients[1].v4.into()]);
        let hub = Hub::start(&home.router, "");
        let lamp = Device::new("lamp").with_service("Desk", "_hap._udp", 80).with_service("Desk", "_http._tcp", 80);
        lamp.register(&mut home.channel(0));
        let why = |arguments: &[&str]| Process::output_of(hub.command("why").args(arguments));

        wait_until("the printer", || why(&["offi"]).contains("From lan1"));
        let told = why(&["offi", "--from", "lan0"]);
        let words =
            ["Office \\027[2J (on lan1, at ", "By mDNS: not found: ", "services = [\"print\"]", "By unicast: found.\n"];
        assert_says(&told, &words);
        assert!(!told.contains("From lan1"));
        wait_until("the lack of a route", || why(&["Desk"]).contains("no route to fd77:ff::1 through lan0"));
        // The link is not shared, so the hub does not follow such routes, and has to read them for `why`.
        home.router.ip(&format!("route add fd77:ff::/64 via {}", home.clients[0].v6));
        wait_until("the lamp", || why(&["Desk"]).matches(": found.").count() == 4);
        assert_says(&why(&["zebra", "crossing"]), &["zebra crossing\n  Cannot be found: the hub has never heard"]);
        assert_says(&Process::error_of(hub.command("why").args(["desk", "--from", "eth7"])), &["lan0, lan1"]);

        let listed = Process::output_of(home.clients[0].host.command(BINARY).args(["browse", "--devices", "--json"]));
        let listed: Value = serde_json::from_str(&listed).unwrap();
        let devices = Browser::on_machine(&hub).api("devices");
        for all in [&listed, &devices] {
            let brief =
                |device: &Value| json!([device["name"], device["url"], device["services"].as_array().unwrap().len()]);
            let briefs: Value = all.as_array().unwrap().iter().map(brief).collect();
            assert_eq!(briefs, json!([["Desk", "http://[fd77:ff::1]:80/", 2], ["Office \\027[2J", null, 1]]));
        }
        assert_says(
            &Process::output_of(home.router.command(BINARY).args(["browse", "--devices"])),
            &["MODEL", "hap http"],
        );

        printer.withdraw();
        wait_until("the goodbye", || why(&["laser.local"]).contains("Cannot be found: it said goodbye on lan1"));
        let events = Browser::on_machine(&hub).api("events?device=laser%40lan1");
        assert_eq!(
            events.as_array().unwrap().iter().map(|event| &event["kind"]).collect::<Vec<_>>(),
            ["departure", "arrival"]
        );
        let as_json: Value = serde_json::from_str(&why(&["laser", "--json"])).unwrap();
        assert_eq!(as_json["findings"][0]["hindrance"]["cause"], "gone");
    });
}

#[test]
fn without_a_password_an_asker_on_a_link_reads_only_what_that_link_may_see() {
    isolated(|| {
        let home = Home::new(3);
        let settings = "listen.http = '0.0.0.0:8053'\nlinks.lan0.visible-to = ['lan1']\nlinks.lan2.allow-types = ['_ipp._tcp']\n\
                        [[share]]\nfrom = 'lan0'\nto = 'lan1'\nservices = ['*']";
        let hub = Hub::start(&home.router, settings);
        let nas = Peer::v4(&home.clients[0]);
        nas.publish(&Service::new("Secret Files", "_ipp._tcp", 631), "secret-nas", &[home.clients[0].v4.into()]);
        let lock = Peer::v4(&home.clients[1]);
        lock.publish(&Service::new("Secret Door", "_hap._tcp", 80), "secret-lock", &[home.clients[1].v4.into()]);
        Device::new("secret-lamp").with_service("Secret Desk", "_hap._udp", 80).register(&mut home.channel(0));
        Device::new("laser")
            .with_service("Office", "_ipp._tcp", 631)
            .with_service("Secret Admin", "_http._tcp", 80)
            .register(&mut home.channel(1));
        assert_eq!(Device::new("secret-lamp").send(&mut home.channel(1)), ResponseCode::YXDomain);
        let _session = subscribe(&home, &format!("secret._tcp.{SRP_ZONE}"));
        let (owner, family, guest) =
            (Browser::on_machine(&hub), Browser::on_link(&home, 1), Browser::on_link(&home, 2));
        wait_until("every service", || owner.api("services").as_array().unwrap().len() == 5);
        wait_until("the share", || owner.api("shares").to_string().contains("Secret Files"));

        let lists =
            ["status", "services", "devices", "events", "hosts", "shares", "subscribers", "refusals", "why?name=e"];
        let mentions =
            |browser: &Browser| lists.map(|list| browser.api(list).to_string().to_lowercase().contains("secret"));
        assert_eq!([mentions(&owner), mentions(&family), mentions(&guest)], [[true; 9], [true; 9], [false; 9]]);
        assert_eq!(guest.api("services").as_array().unwrap().len(), 1);
        assert_eq!(
            guest.api("links").as_array().unwrap().iter().map(|link| &link["name"]).collect::<Vec<_>>(),
            ["lan1", "lan2"]
        );

        set_password(&hub, PASSWORD);
        assert_eq!(mentions(&guest.logged_in(PASSWORD)), [true; 9]);
    });
}
