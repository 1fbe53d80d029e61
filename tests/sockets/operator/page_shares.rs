//! Shares that are made on the status page.

use std::fs;

use serde_json::{Value, json};

use super::browser::*;
use crate::support::mdns::Peer;
use crate::support::*;

const IPP: &str = "_ipp._tcp.local";

fn publish(home: &Home, instance: &str, host: &str, address: std::net::IpAddr) -> Peer {
    let peer = Peer::v4(&home.clients[1]);
    peer.publish(&Service::new(instance, "_ipp._tcp", 631), host, &[address]);
    peer
}

fn offered(owner: &Browser) -> Vec<Value> {
    let shares = owner.api("shares");
    let offers = shares.as_array().unwrap().iter().flat_map(|share| share["offered"].as_array().unwrap());
    offers.map(|offer| offer["name"].clone()).collect()
}

#[test]
fn a_share_from_the_page_takes_effect_survives_a_kill_and_a_reload_and_leaves_the_settings_alone() {
    isolated(|| {
        let home = Home::new(2);
        let phone = Peer::v4(&home.clients[0]);
        let _office = publish(&home, "Office", "office", home.clients[1].v4.into());
        let _study = publish(&home, "Study", "study", home.clients[1].v6.into());
        let mut hub = Hub::new(&home.router, "");
        set_password(&hub, PASSWORD);
        hub.run();
        let settings = fs::read(&hub.config_file).unwrap();
        let mut owner = Browser::on_link(&home, 0).logged_in(PASSWORD);
        wait_until("both printers", || {
            ["office@lan1", "study@lan1"].iter().all(|id| owner.api("devices").to_string().contains(id))
        });
        let share = |owner: &Browser, request: Value| assert_eq!(owner.post("shares", request).body, "{}");

        share(&owner, json!({ "device": "office@lan1", "to": "lan0", "shared": true }));
        hub.process().kill();
        phone.forget_heard();
        hub.run();
        phone.ask_until_answered("office.local", RecordType::A);
        owner = owner.logged_in(PASSWORD);
        assert_eq!(offered(&owner), ["Office._ipp._tcp"]);
        assert_eq!(owner.api("shares")[0]["made_on_page"], true);
        assert_eq!(fs::read(&hub.config_file).unwrap(), settings);
        assert_says(&Process::output_of(&mut hub.command("status")), &["made on the status page"]);
        assert!(phone.live("study.local", RecordType::AAAA).is_empty());

        share(&owner, json!({ "preset": "print", "from": "lan1", "to": "lan0", "shared": true }));
        hub.reload("");
        wait_until("the preset", || offered(&owner).len() == 2);
        share(&owner, json!({ "device": "office@lan1", "to": "lan0", "shared": false }));
        phone.wait_for_goodbye(IPP);
        assert_eq!(offered(&owner), ["Study._ipp._tcp"]);
        share(&owner, json!({ "device": "office@lan1", "to": "lan0", "shared": null }));
        wait_until("the undoing", || offered(&owner).len() == 2);
        share(&owner, json!({ "preset": "print", "from": "lan1", "to": "lan0", "shared": false }));
        wait_until("the end of sharing", || {
            owner.api("status")["page_shares"] == json!([]) && offered(&owner).is_empty()
        });
    });
}

#[test]
fn a_share_that_cannot_be_made_says_why_and_changes_nothing() {
    isolated(|| {
        let home = Home::new(3);
        let mut hub = Hub::new(&home.router, "links.lan2.visible-to = []");
        set_password(&hub, PASSWORD);
        hub.run();
        Device::new("lamp").register(&mut home.channel(1));
        let owner = Browser::on_machine(&hub).logged_in(PASSWORD);
        fs::create_dir(hub.state_dir.join("shares.json.new")).unwrap();
        let cases = [
            (json!({ "device": "nothing@lan1", "to": "lan0", "shared": true }), "no device has that id"),
            (json!({ "device": "lamp@", "to": "lan0", "shared": true }), "needs no share"),
            (json!({ "preset": "*", "from": "lan1", "to": "lan0", "shared": true }), "not a preset"),
            (json!({ "preset": "print", "from": "lan*", "to": "lan0", "shared": true }), "not a link"),
            (json!({ "preset": "print", "from": "lan0", "to": "lan0", "shared": true }), "already"),
            (json!({ "preset": "print", "from": "lan2", "to": "lan0", "shared": true }), "visible-to"),
            (json!({ "preset": "print", "from": "lan1", "to": "lan0" }), "missing field `shared`"),
            (json!({ "preset": "print", "from": "lan1", "to": "lan0", "shared": true }), "cannot be stored"),
        ];
        for (request, words) in cases {
            let reply = owner.post("shares", request);
            assert!(reply.code == 400 && reply.body.contains(words), "{}", reply.body);
        }
        assert_eq!(owner.api("status")["page_shares"], json!([]));
    });
}

#[test]
fn the_login_and_the_shares_of_format_1_open_whole_and_other_files_are_not_lost() {
    isolated(|| {
        let home = Home::new(2);
        let _office = publish(&home, "Office", "office", home.clients[1].v4.into());
        let _study = publish(&home, "Study", "study", home.clients[1].v6.into());
        let mut hub = Hub::new(&home.router, "");
        fs::create_dir(&hub.state_dir).unwrap();
        let fixtures = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/state");
        for name in ["login", "shares"] {
            let file = format!("{name}.json");
            fs::copy(fixtures.join(format!("{name}-format-1")).join(&file), hub.state_dir.join(file)).unwrap();
        }
        hub.run();
        let owner = Browser::on_link(&home, 0).logged_in(PASSWORD);
        wait_until("the one printer", || offered(&owner) == ["Study._ipp._tcp"]);
        assert_eq!(owner.api("status")["page_shares"].as_array().unwrap().len(), 3);
        assert_eq!(
            Browser { bearer: Some("2zsu4tN8tOVPSQBokhwJvJFtegePVtf6e47zUuIMylY".into()), ..owner }
                .get("/metrics")
                .code,
            200
        );
        hub.process().terminate();

        let stored = hub.state_dir.join("shares.json");
        fs::write(&stored, "{\"format\": 2}").unwrap();
        assert_says(&Process::error_of(&mut hub.run_command()), &["shares.json has format 2"]);
        fs::write(&stored, "{\"format\": 1, \"sha").unwrap();
        hub.run();
        assert_says(&hub.problems(), &["shares.json is damaged", "shares.json.damaged-1"]);
    });
}
