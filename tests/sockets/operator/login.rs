//! The password, the token, and who is let in.

use std::fs;
use std::os::unix::fs::MetadataExt;

use serde_json::json;

use super::browser::*;
use crate::support::*;

const PRIVATE: [&str; 11] = [
    "/api/v1/status",
    "/api/v1/services",
    "/api/v1/devices",
    "/api/v1/events",
    "/api/v1/why?name=lamp",
    "/api/v1/links",
    "/api/v1/hosts",
    "/api/v1/shares",
    "/api/v1/subscribers",
    "/api/v1/refusals",
    "/metrics",
];

fn codes(browser: &Browser) -> Vec<u16> {
    let mut codes = PRIVATE.map(|path| browser.get(path).code).to_vec();
    codes.dedup();
    codes
}

#[test]
fn a_password_opens_the_page_to_the_links_and_closes_it_to_whoever_lacks_it() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = Hub::start(&home.router, "exclude-interfaces = ['lan1']");
        let (local, lan, outside) = (Browser::on_machine(&hub), Browser::on_link(&home, 0), Browser::on_link(&home, 1));
        let is_open = |browser: &Browser| browser.try_send("GET /", "", "").is_some();
        assert!(!is_open(&lan));
        assert_eq!(local.post("session", json!({ "password": "" })).code, 405);

        let printed = set_password(&hub, PASSWORD);
        assert_says(&printed, &["https://hub-dnssd.local:8053/"]);
        let stored = hub.state_dir.join("login.json");
        let (text, token) = (fs::read_to_string(&stored).unwrap(), token_in(&printed));
        assert!(text.contains("$argon2id$") && !text.contains(PASSWORD) && !text.contains(&token));
        assert_eq!(stored.metadata().unwrap().mode() & 0o777, 0o600);
        for restarts in [false, true] {
            if restarts {
                hub.process().kill();
                hub.run();
            }
            wait_until("the page on the link", || is_open(&lan));
            assert!(!is_open(&outside));
            assert_eq!([codes(&lan), codes(&local)], [[401], [401]]);
            assert_eq!(codes(&Browser { bearer: Some(String::new()), ..lan.clone() }), [401]);
            assert_eq!(lan.get("/healthz").code, 200);
            assert_eq!(codes(&lan.clone().logged_in(PASSWORD)), [200]);
            assert_eq!(codes(&Browser { bearer: Some(token.clone()), ..lan.clone() }), [200]);
        }
        let by_ipv6 = Browser::new(&lan.host, (home.router_ports[0].v6, 8053).into());
        let named = |name: &str| Browser { name: format!("{name}:8053"), ..by_ipv6.clone() }.get("/").code;
        assert_eq!(
            ["hub-dnssd.local", "hub-dnssd.home.arpa", "hub.local", "hub", "hub.example"].map(named),
            [200, 200, 200, 200, 403]
        );

        Process::output_of(hub.command("set-password").arg("--remove"));
        wait_until("the page to close", || !is_open(&lan));
        assert_eq!(codes(&local), [200]);
    });
}

#[test]
fn only_the_owner_changes_things_and_only_from_the_pages_own_site() {
    isolated(|| {
        let home = Home::new(1);
        let mut hub = Hub::new(&home.router, "");
        let token = token_in(&set_password(&hub, PASSWORD));
        hub.run();
        Device::new("lamp").register(&mut home.channel(0));
        let (anybody, request) = (Browser::on_link(&home, 0), json!({ "name": "lamp" }));
        let (owner, script) = (anybody.clone().logged_in(PASSWORD), Browser { bearer: Some(token), ..anybody.clone() });
        assert_eq!([&anybody, &script].map(|it| it.post("forget", request.clone()).code), [401, 403]);
        let with = |headers: &str, body: &str| owner.send("POST /api/v1/forget", headers, body).code;
        const JSON: &str = "Content-Type: application/json\r\n";
        assert_eq!(with("Content-Type: text/plain\r\n", &request.to_string()), 415);
        assert_eq!(with(&format!("{JSON}Sec-Fetch-Site: same-site\r\n"), &request.to_string()), 403);
        assert_eq!([with(JSON, "{"), with(JSON, "{\"name\": \"other\"}")], [400, 400]);
        let preflight = anybody.send("OPTIONS /api/v1/forget", "Origin: http://other.example\r\n", "");
        assert!(preflight.code >= 400 && !preflight.head.contains("access-control"));
        assert!(is_served(&mut home.channel(0), "lamp"));

        assert_eq!(owner.post("forget", request).code, 200);
        Device::new("lamp").register(&mut home.channel(0));

        let leaving = anybody.clone().logged_in(PASSWORD);
        assert_eq!(leaving.send("DELETE /api/v1/session", "", "").code, 200);
        assert_eq!([codes(&leaving), codes(&owner)], [[401], [200]]);
        assert!(!set_password(&hub, "another password").contains("token"));
        assert_eq!([codes(&owner), codes(&script)], [[401], [200]]);
        let renewed = token_in(&Process::output_of(hub.command("set-password").arg("--new-token")));
        assert_eq!([codes(&script), codes(&Browser { bearer: Some(renewed), ..script.clone() })], [[401], [200]]);
        anybody.logged_in("another password");
    });
}

#[test]
fn guesses_are_cut_off_without_shutting_out_another_link() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = Hub::new(&home.router, "");
        set_password(&hub, PASSWORD);
        hub.run();
        let guest = Browser::on_link(&home, 1);
        let guess = |password: &str| guest.post("session", json!({ "password": password }));
        // A slow machine earns a guess back now and then.
        let heard = (0..20).take_while(|_| guess("wrong").code == 401).count();
        assert!((5..20).contains(&heard), "{heard}");
        let refusal = guess("wrong");
        assert!(refusal.code == 401 || refusal.head.contains("retry-after: "));
        Browser::on_link(&home, 0).logged_in(PASSWORD);
        hub.process().wait_for_line("gave a wrong password");
    });
}

#[test]
fn one_machine_on_a_link_cannot_take_every_connection() {
    isolated(|| {
        let home = Home::new(2);
        let mut hub = Hub::new(&home.router, "");
        set_password(&hub, PASSWORD);
        hub.run();
        let hog = Browser::on_link(&home, 1);
        let mut silent = Vec::new();
        wait_until("the hog to be turned away", || {
            silent.extend((0..13).map(|_| hog.host.tcp(hog.server)));
            hog.try_send("GET /healthz", "", "").is_none()
        });
        assert_eq!(Browser::on_link(&home, 0).get("/healthz").code, 200);
    });
}

#[test]
fn a_damaged_login_lets_nobody_in_until_a_password_is_set_and_a_short_one_is_not_taken() {
    isolated(|| {
        let mut hub = Hub::new(&Host::new(), "listen.http-on-links = false");
        let token = token_in(&set_password(&hub, PASSWORD));
        let (stored, local) = (hub.state_dir.join("login.json"), Browser::on_machine(&hub));
        let sound = fs::read_to_string(&stored).unwrap();
        for damaged in
            [String::new(), sound.replace("m=7168", "m=4000000000"), sound.replace("\"format\": 1", "\"format\": 2")]
        {
            fs::write(&stored, damaged).unwrap();
            hub.run();
            assert_says(&hub.problems(), &["nobody can log in", "set-password"]);
            assert_eq!(local.post("session", json!({ "password": PASSWORD })).code, 401);
            assert_eq!(codes(&Browser { bearer: Some(token.clone()), ..local.clone() }), [401]);
            hub.process().terminate();
        }
        fs::write(&stored, "{").unwrap();
        hub.run();
        for short in ["", "seven77\n"] {
            let output = with_input(&mut hub.command("set-password"), short);
            assert!(
                !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("8 to 1024 characters")
            );
        }
        assert!(!set_password(&hub, PASSWORD).contains("https"));
        local.logged_in(PASSWORD);
        assert!(!hub.problems().contains("log in"));
    });
}
