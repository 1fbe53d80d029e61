//! Settings as people type and paste them, read back through `check-config`.

use std::fs;
use std::process::Command;

use crate::support::*;

const SHIPPED: &str = include_str!("../../../config/dnssd-hub.toml");

/// The settings that differ from the defaults, or the complaint.
fn check(text: &str, variables: &[(&str, &str)], flags: &[&str]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("hub.toml"), text).unwrap();
    fs::write(folder.path().join("home.zone"), documented(&["zone"]).concat()).unwrap();
    for secret in ["partners.secret", "transfer.key"] {
        fs::write(folder.path().join(secret), "A".repeat(44)).unwrap();
    }
    let mut command = Command::new(BINARY);
    command.current_dir(&folder).env_clear().env("HOME", "/home/pi");
    command.envs(variables.iter().map(|(name, value)| (format!("DNSSD_HUB_{name}"), value)));
    let output = command.args(["check-config", "--config", "hub.toml"]).args(flags).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(stdout.split_once('\n').unwrap().1.trim().to_owned()) } else { Err(stderr) }
}

fn read(text: &str) -> Result<String, String> {
    check(text, &[], &[])
}

/// Every block in the docs with one of these languages.
fn documented(languages: &[&str]) -> Vec<String> {
    let pages = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap().map(|page| page.unwrap().path());
    let pages = pages.filter(|page| page.extension().is_some_and(|extension| extension == "md"));
    let text: String = pages.map(|page| fs::read_to_string(page).unwrap()).collect();
    let blocks = text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
    blocks.filter(|(language, _)| languages.contains(language)).map(|(_, body)| body.to_owned()).collect()
}

#[test]
fn every_block_of_the_docs_can_be_pasted_above_or_below_the_shipped_file() {
    let blocks = documented(&["toml"]);
    assert!(blocks.len() >= 7);
    for block in blocks {
        let alone = Ok(read(&block).unwrap());
        if block.starts_with("# The whole settings file") {
            continue;
        }
        assert_eq!(read(&format!("{SHIPPED}{block}")), alone, "{block}");
        assert_eq!(read(&format!("{block}{SHIPPED}")), alone, "{block}");
        assert_eq!(read(&format!("{SHIPPED}{block}{block}")), alone, "{block}");
    }
}

#[test]
fn zone_files_are_read_with_the_settings() {
    let expected = "resolver.zones = { \"home.arpa\" = \"home.zone\" }\n# Records in home.arpa: 8";
    assert_eq!(read("[resolver.zones]\nhome.arpa = 'home.zone'").unwrap(), expected);
    assert_eq!(check("", &[("RESOLVER_ZONES", "{ 'home.arpa' = 'home.zone' }")], &[]).unwrap(), expected);
    let mistakes = [
        ("lan = 'gone.zone'", "gone.zone: cannot read it"),
        ("lan = 'hub.toml'", "hub.toml:1: "),
        ("local = 'home.zone'", "local belongs to mDNS"),
        ("'.' = 'home.zone'", "is the root"),
        ("lan = 'home.zone'\n[resolver.domains]\nlan = '192.0.2.1'", "lan is in resolver.domains too"),
    ];
    for (lines, mistake) in mistakes {
        assert_says(&read(&format!("[resolver.zones]\n{lines}")).unwrap_err(), &[mistake]);
    }
}

#[test]
fn a_table_that_is_given_twice_is_merged_and_a_contradiction_names_both_lines() {
    let merged = read("listen.dns-port = 5300\n[log]\n[listen]\ntls-port = 8853\n[listen]\nsrp-port = 53536");
    assert_eq!(merged.unwrap(), "listen.dns-port = 5300\nlisten.srp-port = 53536\nlisten.tls-port = 8853");
    let error = read("[listen]\ndns-port = 5300\n\n[listen]\ndns-port = 5301").unwrap_err();
    assert_says(&error, &["hub.toml:5: listen.dns-port", "line 2", "keep one"]);
    let error = read("[resolver]\nupstreams = ['192.0.2.1']\nupstreams = ['192.0.2.2']").unwrap_err();
    assert_says(&error, &["hub.toml:3", "keep one"]);
    assert_eq!(read(&format!("{SHIPPED}allow = ['10.8.0.0/24']")).unwrap(), r#"allow = ["10.8.0.0/24"]"#);
    assert_says(&read("[links.guest]\nallow = ['10.8.0.0/24']").unwrap_err(), &["hub.toml:2", "at the top"]);
}

#[test]
fn other_spellings_in_the_file_are_taken_as_meant() {
    let upstream = |text: &str| format!("resolver.upstreams = ['{text}']");
    let upstreams = [
        ("127.0.0.1#5335", "127.0.0.1:5335"),
        ("127.0.0.1@5335", "127.0.0.1:5335"),
        ("localhost#5335", "127.0.0.1:5335"),
        ("::1#5335", "[::1]:5335"),
        ("[::1]@5335", "[::1]:5335"),
        ("udp://192.0.2.1", "192.0.2.1"),
        ("192.0.2.1@853#dns.example", "tls://192.0.2.1#dns.example"),
        ("TLS://192.0.2.1@8853#dns.example", "tls://192.0.2.1:8853#dns.example"),
        ("tls://192.0.2.1#8853", "tls://192.0.2.1:8853"),
    ];
    let others = [
        ("allow = ['10.8.0.1', 'fd00::1']", "allow = ['10.8.0.1/32', 'fd00::1/128']"),
        ("allow = '10.8.0.0/255.255.255.0'", "allow = ['10.8.0.0/24']"),
        ("interfaces = 'eth0, eth1'", "interfaces = ['eth0', 'eth1']"),
        ("listen.dns-port = \"5300\"", "listen.dns-port = 5300"),
        ("listen.addresses = ['[::1]', '192.0.2.1/24']", "listen.addresses = ['::1', '192.0.2.1']"),
        ("listen.http = 8080", "listen.http = '127.0.0.1:8080'"),
        ("listen.http = 'http://localhost:8080/'", "listen.http = '127.0.0.1:8080'"),
        ("listen.http = '0.0.0.0'", "listen.http = '0.0.0.0:8053'"),
        ("listen.http = false", "listen.http = 'off'"),
        ("listen.http = off", "listen.http = 'off'"),
        ("listen.http-hosts = ['http://hub.lan:8053/']", "listen.http-hosts = ['hub.lan']"),
        ("[resolver]\nenabled = no # as in Unbound", "resolver.enabled = false"),
        ("mdns.enabled = False", "mdns.enabled = false"),
        ("mdns.enabled = 'off'", "mdns.enabled = false"),
        ("log.queries = 1", "log.queries = true"),
        ("log.level = 'WARNING'", "log.level = 'warn'"),
        ("hostname = 'pi.local'", "hostname = 'pi'"),
        ("search-domain = '/lan/'", "search-domain = 'lan'"),
        ("search-domain = 'ｈｏｍｅ．ｌａｎ'", "search-domain = 'home.lan'"),
        ("hostname = 'Ｈｕｂ２'", "hostname = 'hub2'"),
        ("search-domain = '.lan'", "search-domain = 'lan'"),
        ("state-dir = '~/hub'", "state-dir = '/home/pi/hub'"),
        ("[links.eth0.10]\nregister = false", "[links.'eth0.10']\nregister = false"),
        (
            "[links.eth0]\nadvertise = false\n[links.eth0.10]\nvisible-to = 'eth0'",
            "links = { eth0.advertise = false, 'eth0.10'.visible-to = ['eth0'] }",
        ),
        ("links.guest.allow-types = ['ipp.tcp']", "links.guest.allow-types = ['_ipp._tcp']"),
        ("[resolver.domains]\nfritz.box = '192.0.2.1#5300'", "resolver.domains.'fritz.box' = ['192.0.2.1:5300']"),
        ("resolver.domains.'*.lan' = ['192.0.2.1']", "resolver.domains.lan = ['192.0.2.1']"),
        ("\u{a0}[listen]\u{200b}\n\u{a0}dns\u{2011}port\u{a0}=\u{202f}5300\u{a0}", "listen.dns-port = 5300"),
        ("hostname = '\u{200b}hub\u{a0}'", "hostname = 'hub'"),
        ("resolver.upstreams = [“127.0.0.1#5335”, ‘::1’]", "resolver.upstreams = ['127.0.0.1:5335', '::1']"),
        ("hostname = „hub“ # it’s ours", "hostname = 'hub'"),
        ("hostname = \"hub”", "hostname = 'hub'"),
    ];
    let upstreams = upstreams.map(|(typed, meant)| (upstream(typed), upstream(meant)));
    let cases = upstreams.iter().map(|(typed, meant)| (typed.as_str(), meant.as_str())).chain(others);
    let wrong: Vec<_> = cases
        .map(|(typed, meant)| (typed, read(typed), read(meant).unwrap()))
        .filter(|(_, got, meant)| meant.is_empty() || got.as_ref() != Ok(meant))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn what_is_between_straight_quotes_stays_as_it_is() {
    let text =
        "state-dir = \"/srv/Pat’s\u{a0}“hub” = no # \\\" [\"\ntls = { key = '''\n/a'\n[b]''', certificate = '/c' }";
    let expected = ["state-dir = \"/srv/Pat’s\u{a0}“hub” = no # \\\" [\"", r#"tls.key = "/a'\n[b]""#];
    assert_says(&read(text).unwrap(), &expected);
}

#[test]
fn other_spellings_in_variables_are_taken_as_meant() {
    let cases = [
        ("RESOLVER_UPSTREAMS", "127.0.0.1#5335;192.0.2.1", "resolver.upstreams = ['127.0.0.1:5335', '192.0.2.1']"),
        ("RESOLVER_UPSTREAMS", "[::1]:5335,[::2]", "resolver.upstreams = ['[::1]:5335', '::2']"),
        ("RESOLVER_UPSTREAMS", "[\"[::1]:5335\"]", "resolver.upstreams = ['[::1]:5335']"),
        ("INTERFACES", "[\"eth0\", \"eth1\"]", "interfaces = ['eth0', 'eth1']"),
        ("INTERFACES", "[eth0,\u{a0}eth1]", "interfaces = ['eth0', 'eth1']"),
        ("INTERFACES", "\"eth0 eth1\"", "interfaces = ['eth0', 'eth1']"),
        ("ALLOW", "10.8.0.1", "allow = ['10.8.0.1/32']"),
        ("LISTEN_DNS_PORT", "\"5300\"", "listen.dns-port = 5300"),
        ("HOSTNAME", "“hub”", "hostname = 'hub'"),
        ("STATE_DIR", "'/srv/hub'", "state-dir = '/srv/hub'"),
        ("LOG_LEVEL", "DEBUG", "log.level = 'debug'"),
        ("LINKS", "{ eth0.10 = { register = no } }", "links.'eth0.10'.register = false"),
    ];
    let wrong: Vec<_> = cases
        .into_iter()
        .map(|(name, value, meant)| (value, check("", &[(name, value)], &[]), read(meant).unwrap()))
        .filter(|(_, got, meant)| got.as_ref() != Ok(meant))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
    for (typed, meant) in [("UPSTREAMS", "DNSSD_HUB_RESOLVER_UPSTREAMS?"), ("DNS_PORT", "DNSSD_HUB_LISTEN_DNS_PORT?")] {
        assert_says(&check("", &[(typed, "1")], &[]).unwrap_err(), &[meant]);
    }
}

#[test]
fn what_is_unclear_gets_its_line_its_value_and_a_fix() {
    let cases = [
        ("allow = ['10.8.0.0']", "\"10.8.0.0/24\""),
        ("allow = ['10.8.0.0/24 allow']", "\"10.8.0.0/24 allow\" is not"),
        ("allow = [10.8.0.1, 10.9.0.1]", "allow = [\"10.8.0.1\", \"10.9.0.1\"]"),
        ("resolver.upstreams = 127.0.0.1#5335", "resolver.upstreams = \"127.0.0.1#5335\""),
        ("resolver.upstreams = ['192.0.2.1#dns.example']", "\"tls://192.0.2.1#dns.example\""),
        ("resolver.upstreams = ['192.0.2.1@853']", "\"tls://192.0.2.1\""),
        ("resolver.upstreams = ['https://dns.example/dns-query']", "not by https"),
        ("resolver.upstreams = ['/lan/192.0.2.1']", "[resolver.domains]"),
        ("resolver.domains.'192.168.1.0/24' = ['192.0.2.1']", "in-addr.arpa"),
        ("listen.addresses = ['127.0.0.1#5300']", "listen.dns-port"),
        ("listen.addresses = ['eth0']", "`interfaces`"),
        ("listen.http = ':8053'", "\"0.0.0.0:8053\""),
        ("listen.dns-port = 'domain'", "\"domain\" is not a whole number"),
        ("listen.dns-port = nan", "\"nan\" is not a whole number"),
        ("mdns.enabled = maybe", "true or false"),
        ("srp.max-ttl = 3600", "\"3600s\""),
        ("hostname = 'pi.lan'", "try \"pi\""),
        ("hostname = 'чердак'", "ASCII letters, digits and hyphens; try \"attic\""),
        ("search-domain = 'lan, home'", "one domain"),
        ("links.guest.allow-types = ['airplay']", "\"_airplay._tcp\""),
        ("[links.br.lan]", "[links.\"br.lan\"]"),
        ("server=127.0.0.1#5335", "`upstreams` under [resolver]"),
        ("forward-addr: 127.0.0.1@5335", "`upstreams` under [resolver]"),
        ("port=5300", "`dns-port` under [listen]"),
        ("log-queries", "`queries` under [log]"),
        ("except-interface=eth1", "`exclude-interfaces`"),
        ("; a remark", "starts with #"),
    ];
    let wrong: Vec<_> = cases
        .into_iter()
        .map(|(typed, fix)| (read(&format!("\n{typed}\n")), fix))
        .filter(|(got, fix)| !got.as_ref().is_err_and(|error| error.contains("hub.toml:2: ") && error.contains(fix)))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_block_for_another_program_is_sent_back_to_its_own_file() {
    let is_for_a_resolver = |block: &String| block.lines().next().unwrap().contains("dnssd-hub.conf");
    let blocks: Vec<_> = documented(&["ini", "yaml"]).into_iter().filter(is_for_a_resolver).collect();
    assert!(blocks.len() >= 2);
    for block in blocks {
        assert_says(&read(&format!("{SHIPPED}{block}")).unwrap_err(), &["that program's own file"]);
    }
}
