use super::*;

const EXAMPLE: &str = include_str!("../../config/dnssd-hub.toml");

fn load(bytes: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Result<Config, String> {
    load_within(Budget::AMPLE, bytes, variables)
}

fn load_within(budget: Budget, bytes: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("hub.toml");
    std::fs::write(&path, bytes).unwrap();
    let variables = variables.iter().map(|(name, value)| (format!("DNSSD_HUB_{name}"), value.to_string()));
    Config::load(Some(&path), variables, budget)
        .map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

#[test]
fn the_example_shows_every_setting_with_its_true_default() {
    let uncommented = |marks: &[&str]| {
        let reveal = |line: &'static str| {
            marks.iter().find_map(|mark| line.strip_prefix(mark).filter(|rest| !rest.starts_with(' '))).unwrap_or(line)
        };
        load(EXAMPLE.lines().map(reveal).collect::<Vec<_>>().join("\n"), &[]).unwrap()
    };
    assert_eq!(uncommented(&["#"]), Config::default());
    assert_eq!(uncommented(&["#   "]).links.len(), 2);
    for key in keys::flatten(&Config::default()).keys() {
        let name = key.rsplit('.').next().unwrap();
        assert!(
            [format!("#{name} ="), format!("#   {name} ="), format!("[{key}")]
                .iter()
                .any(|shown| EXAMPLE.contains(shown)),
            "{key}"
        );
    }
}

#[test]
fn a_mistake_names_the_file_line_and_key_and_the_near_miss() {
    let cases = [
        ("\n[srp]\nmax_leese = '2h'", "hub.toml:3: srp.max_leese: no such setting; did you mean `max-lease`?"),
        ("[srp]\nallow = []", "hub.toml:2: srp.allow: no such setting here; it belongs at the top, before any [table]"),
        ("upstreams = []", "hub.toml:1: upstreams: no such setting here; it belongs under [resolver]"),
        ("[log]\nlevel = 'wran'", "hub.toml:2: log.level: no such choice; did you mean \"warn\"?"),
        ("[srp]\nmax-lease = 7200", "hub.toml:2: srp.max-lease: \"7200\" is not a duration"),
        ("[srp]\nmax-lease = 2h", "text needs quotes"),
        ("hostname = “hub", "curly quotes"),
        ("interfaces = true", "expected a list in [brackets]"),
        ("[listen]\ndns-port = 70000", "hub.toml:2: listen.dns-port: "),
        ("[srp]\n\n\nmax-lease = '5s'", "hub.toml:4: srp.max-lease: is below srp.min-lease, 30s"),
        ("[limits]\nhosts = 0", "hub.toml:2: limits.hosts: must be from 1"),
        ("[tls]\nkey = 'k'", "hub.toml:2: tls.key: needs tls.certificate"),
        (
            "[links.guest]\nallow-types = ['ipp']",
            "hub.toml:2: links.guest.allow-types[0]: \"ipp\" is not a service type",
        ),
    ];
    for (text, expected) in cases {
        let error = load(text, &[]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn files_as_people_save_them_read_like_a_clean_one() {
    let clean = load("# é\nsearch-domain = 'home.example'\nhostname = 'hub'\n", &[]).unwrap();
    let text = "\u{feff}# é\r\nsearch-domain = 'Home.Example.'\r\nhostname = 'HUB'\r\n";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    for bytes in
        [text.into(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes), utf16(&text[3..], u16::to_le_bytes)]
    {
        assert_eq!(load(bytes, &[]).unwrap().departures(), clean.departures());
    }
    assert!(load(b"\n# \xe9\n", &[]).unwrap_err().contains("line 2 is not UTF-8"));
}

#[test]
fn a_variable_beats_the_file_for_every_kind_of_value() {
    let variables = [
        ("HOSTNAME", "1234"),
        ("SRP_MAX_LEASE", "3h"),
        ("MDNS_ENABLED", "false"),
        ("LISTEN_DNS_PORT", "5300"),
        ("INTERFACES", "eth0, wlan*"),
        ("LINKS", "{ guest = { register = false } }"),
        ("LOG_LEVEL", ""),
        ("SERVICE_HOST", "set by Kubernetes"),
    ];
    let config = load("hostname = 'file'\n[srp]\nmax-lease = '2h'\nmin-lease = '1m'", &variables).unwrap();
    let file = "hostname = '1234'\ninterfaces = ['eth0', 'wlan*']\nmdns.enabled = false\nlisten.dns-port = 5300\n\
                links.guest.register = false\n[srp]\nmax-lease = '3h'\nmin-lease = '1m'";
    assert_eq!(config, load(file, &[]).unwrap());
    assert_eq!(load(config.departures().join("\n"), &[]).unwrap(), config);
}

#[test]
fn a_bad_variable_is_named() {
    let cases = [
        (("SRP_MAXLEASE", "2h"), "DNSSD_HUB_SRP_MAXLEASE: no such setting; did you mean DNSSD_HUB_SRP_MAX_LEASE?"),
        (("MDNS_ENABLED", "maybe"), "DNSSD_HUB_MDNS_ENABLED: \"maybe\" is neither true nor false"),
        (("SRP_MAX_LEASE", "5s"), "DNSSD_HUB_SRP_MAX_LEASE: is below srp.min-lease, 30s"),
    ];
    for (variable, expected) in cases {
        assert_eq!(load("", &[variable]).unwrap_err(), expected);
    }
}

#[test]
fn a_tls_upstream_with_only_a_dot_for_a_name_is_known_by_its_address() {
    assert_eq!("tls://192.0.2.1#.".parse::<Upstream>().unwrap().tls_name.as_deref(), Some("192.0.2.1"));
}

#[test]
fn a_relative_path_starts_at_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("hub.toml");
    std::fs::write(&file, "state-dir = 'state'").unwrap();
    let path = Config::load(Some(&file), [], Budget::AMPLE).unwrap().state_dir.unwrap();
    assert!(path.is_absolute());
    assert_eq!(path, folder.path().join("state"));
}

#[test]
fn an_interface_name_in_nested_quotes_is_that_interface() {
    assert!(r#"'"eth0"'"#.parse::<InterfacePattern>().unwrap().matches("eth0"));
}

#[test]
fn any_interface_name_gives_a_valid_zone_label() {
    assert_eq!(Label::nearest("My_Hub").joined("eth0.10").to_string(), "my-hub-eth0-10");
    let long = Label::nearest(&"h".repeat(80)).joined("wlan0").to_string();
    assert!(long.len() == 63 && long.ends_with("h-wlan0"));
}

#[test]
fn a_share_reads_the_same_from_tables_and_from_its_variable() {
    let clean = "[[share]]\nfrom = ['eth1']\nto = ['eth0', 'wlan*']\nservices = ['print', '_hap._udp']\nonly = ['Living Room*']";
    let config = load(clean, &[]).unwrap();
    let typed =
        "[share]\nfrom = 'eth1'\nto = 'eth0, wlan*'\nservices = 'Print _hap._udp.local.'\nonly = 'Living Room*'";
    let inline =
        "{ from = 'eth1', to = ['eth0', 'wlan*'], services = ['print', 'hap.udp'], only = 'Living Room*._ipp._tcp' }";
    assert_eq!(load(typed, &[]).unwrap(), config);
    assert_eq!(load("", &[("SHARE", inline)]).unwrap(), config);
    assert_eq!(load(format!("{clean}\n{clean}"), &[("SHARE", &format!("[{inline}]"))]).unwrap(), config);
    assert_eq!(load(config.departures().join("\n"), &[]).unwrap(), config);
    assert_eq!(load(format!("{clean}\n{clean}\n{clean}\nhosts = 'nas'"), &[]).unwrap().share.len(), 2);
}

#[test]
fn a_share_that_cannot_work_is_a_mistake_with_its_line() {
    let cases = [
        ("to = 'b'\nservices = 'print'", "hub.toml:5: share[1]: needs `from`"),
        ("from = 'a'\nto = 'b'", "hub.toml:5: share[1]: needs `services`"),
        (
            "from = 'a'\nto = 'b'\nservices = ['printers']",
            "hub.toml:8: share[1].services[0]: \"printers\" is not a preset; did you mean \"print\"?",
        ),
        ("services = ['googlecast']", "did you mean \"cast\"?"),
        ("services = ['zzz']", "nor one of print, scan"),
        ("services = ['_sleep-proxy._udp']", "is never shared"),
        ("hosts = ['10.0.0.5']", "is not one host's name"),
        ("service = ['print']", "hub.toml:6: share[1].service: no such setting; did you mean `services`?"),
    ];
    for (text, expected) in cases {
        let error =
            load(format!("[[share]]\nfrom = 'a'\nto = 'b'\nhosts = 'nas'\n[[share]]\n{text}"), &[]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    assert!(load("", &[("SHARE", "{ from = 'a' }")]).unwrap_err().starts_with("DNSSD_HUB_SHARE: needs `to`"));
}

#[test]
fn only_the_limits_that_are_not_set_follow_the_memory() {
    let within = |megabytes: u64, text: &str| {
        load_within(Budget { bytes: megabytes * 1_000_000 }, text, &[("LIMITS_CACHED_RECORDS", "16384")])
            .unwrap()
            .limits
    };
    assert_eq!(within(1000, ""), Limits::default());
    let [none, small, middling] = [1, 48, 500].map(|megabytes| within(megabytes, ""));
    assert!(0 < none.hosts && none.hosts < small.hosts && small.hosts < middling.hosts && middling.hosts < 16384);
    assert!(small.connections_per_source < small.connections && small.cached_records == 16384);
    let stated = within(48, "[limits]\nhosts = 16384\nconnections-per-source = 256");
    assert_eq!((stated.hosts, stated.hosts_per_source, stated.connections_per_source), (16384, 12288, 256));
    assert_eq!(stated.connections, small.connections);
}

#[test]
fn a_json_file_has_the_same_keys() {
    let folder = tempfile::tempdir().unwrap();
    let load_json = |text: &str| {
        let path = folder.path().join("options.json");
        std::fs::write(&path, text).unwrap();
        Config::load(Some(&path), [], Budget::AMPLE).map_err(|error| error.to_string())
    };
    let json = r#"{"listen": {"dns-port": 5300}, "share": [{"from": "a", "to": "b", "services": ["print"]}]}"#;
    assert_eq!(
        load_json(json),
        load("listen.dns-port = 5300\nshare = { from = 'a', to = 'b', services = 'print' }", &[])
    );
    assert!(load_json(&json.replace("print", "prnt")).unwrap_err().contains("options.json: share[0].services[0]: "));
    assert!(load_json("{\n,").unwrap_err().contains("options.json:2: not JSON"));
}

#[test]
fn secrets_are_read_as_people_save_them_and_a_bad_one_says_what_is_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let read = |reader: fn(&Path) -> Result<Secret, String>, bytes: &[u8]| {
        let path = folder.path().join("secret");
        std::fs::write(&path, bytes).unwrap();
        reader(&path).map(|secret| secret.0.to_vec())
    };
    let secret = "correct horse battery staple, twice";
    let utf16: Vec<u8> = format!("\u{feff}{secret}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [secret.as_bytes(), format!("\u{feff} {secret}\r\n\n").as_bytes(), &utf16] {
        assert_eq!(read(Secret::of_partners, saved).unwrap(), secret.as_bytes());
    }
    assert!(read(Secret::of_partners, b"short\n").unwrap_err().contains("it has 5 characters, and needs 32"));

    let key = "MDEyMzQ1Njc4OWFiY2RlZg==";
    let by_bind = format!("key \"hub\" {{\n\talgorithm hmac-sha256;\n\tsecret \"{key}\";\n}};\n");
    let by_knot =
        format!("# hmac-sha256:hub:{key}\nkey:\n  - id: hub\n    algorithm: hmac-sha256\n    secret: {key}\n");
    for saved in [format!("{key}\r\n"), format!("{}\n{}\n", &key[..8], &key[8..]), by_bind.clone(), by_knot] {
        assert_eq!(read(Secret::of_transfers, saved.as_bytes()).unwrap(), b"0123456789abcdef");
    }
    for (saved, words) in
        [("!!", "not base64"), ("YWJj", "3 bytes"), (&by_bind.replace("256", "512"), "for hmac-sha512")]
    {
        assert!(read(Secret::of_transfers, saved.as_bytes()).unwrap_err().contains(words), "{saved}");
    }
}
