"""The hub as a network's resolver, in front of mock upstreams and Unbound."""

import re
import socket

import dns.edns
import dns.flags
import dns.message
import dns.query
import dns.rdata
import dns.reversename
import pytest
from dns.rcode import BADVERS, FORMERR, NOERROR, NXDOMAIN, REFUSED, SERVFAIL

from harness.credentials import make_certificate, sign_zone
from harness.hub import ALIAS_ZONE, SRP_ZONE, Hub
from harness.other_resolvers import start_dnsmasq, start_unbound
from harness.records import Record, address, name, ptr, record
from harness.resolver import Resolver, exchange, records_in
from harness.upstream import TSIG_KEY, MockUpstream
from harness.wait import PATIENCE, wait_for_value, wait_until

WWW = address("www.example", "192.0.2.1")
PROVIDER = "10.77.2.2"

ZONE = """
$TTL 300
@     SOA   ns admin 1 3600 600 86400 60
@     NS    ns
ns    A     192.0.2.53
www   CNAME host
host  A     192.0.2.1
host  AAAA  2001:db8::1
host  HTTPS 1 . alpn=h2
host  CAA   0 issue "ca.example"
host  TYPE65280 \\# 3 c00c00
""" + "".join(f"big TXT {index:03}{'x' * 200}\n" for index in range(100))


class Site:
    """laptop ── lan ── hub ── wan ── provider. The hub serves only lan."""

    def __init__(self, lab):
        lan, wan = lab.link("lan"), lab.link("wan")
        self.host = lab.host("hub", lan, wan)
        self.laptop, self.provider = lab.host("laptop", lan), lab.host("provider", wan)
        self.dns = Resolver(self.laptop, self.host.port.ipv4)

    def start(self, resolver, **settings):
        self.hub = Hub(self.host, {"interfaces": ["lan"], "resolver": resolver, **settings}).start()

    def start_with_mock(self, *records, **resolver):
        upstream = MockUpstream(self.provider, PROVIDER, [WWW, *records])
        self.start({"upstreams": [PROVIDER], **resolver})
        return upstream

    def start_with_unbound(self, tls):
        zone, self.anchor = sign_zone(self.provider, "example.", ZONE)
        certificate, key = make_certificate(self.provider, "dns.example")
        self.unbound_lines = f"""
            server:
                interface: {PROVIDER}@{853 if tls else 53}
                tls-service-pem: "{certificate}"
                tls-service-key: "{key}"
            auth-zone:
                name: "example."
                zonefile: "{zone}"
        """
        self.unbound = start_unbound(self.provider, self.unbound_lines)
        self.start({"upstreams": [f"tls://{PROVIDER}#dns.example" if tls else PROVIDER], "ca-file": certificate})

    def send(self, query):
        wire = query if isinstance(query, bytes) else query.to_wire()
        return dns.message.from_wire(exchange(self.laptop, self.dns.server, 53, wire))

    def dig(self, *arguments):
        return self.laptop.run("dig", f"@{self.dns.server}", f"+timeout={PATIENCE:.0f}", *arguments).stdout

    def states(self):
        return {upstream["server"]: upstream["state"] for upstream in self.hub.status()["upstreams"]}

    def problems(self):
        return " ".join(problem["what"] for problem in self.hub.status()["problems"])


@pytest.fixture
def site(lab):
    return Site(lab)


def reverse(text):
    return dns.reversename.from_address(text)


# Which names go where


def test_names_of_the_home_never_go_upstream(site):
    upstream = site.start_with_mock()
    absent = ["nas.home.arpa", "x.lan.home.arpa", "x.service.arpa", "x.local", "x.invalid", "x.test"]
    for owner in [*absent, "x.onion"]:
        assert site.dns.ask(owner, "A").rcode() == NXDOMAIN, owner
    for owner in [f"x.{SRP_ZONE}", f"x.{ALIAS_ZONE}", "x.hub-lan.home.arpa", reverse("10.77.1.9"), reverse("fe80::9")]:
        assert site.dns.ask(owner, "ANY").answer == [], owner
    for zone in ["home.arpa", "service.arpa", ALIAS_ZONE, SRP_ZONE, "hub-lan.home.arpa"]:
        reply = site.dns.ask(zone, "SOA")
        assert reply.answer[0].name == name(zone) and reply.flags & dns.flags.AA
    assert site.dns.answers("x.localhost", "A") == {address("x.localhost", "127.0.0.1")}
    assert site.dns.answers("localhost", "AAAA") == {address("localhost", "::1")}

    assert site.dns.answers("www.example", "A") == {WWW}
    site.dns.ask(reverse("198.18.0.1"), "PTR")
    assert upstream.names == {"www.example", "1.0.18.198.in-addr.arpa"}


def test_only_a_validators_ds_query_for_the_home_goes_upstream(site):
    upstream = site.start_with_mock()
    for zone in ["home.arpa", "service.arpa"]:
        site.send(dns.message.make_query(zone, "DS"))
        site.send(dns.message.make_query(f"x.{zone}", "DS", want_dnssec=True))
        site.send(dns.message.make_query(zone, "DNSKEY", want_dnssec=True))
    assert upstream.names == set()
    for zone in ["home.arpa", "service.arpa"]:
        reply = site.send(dns.message.make_query(zone, "DS", want_dnssec=True))
        assert reply.authority[0][0].mname == name("ns.example")
    assert upstream.names == {"home.arpa", "service.arpa"}
    assert all(seen.query.ednsflags & dns.flags.DO for seen in upstream.seen)


def test_private_reverse_zones_are_empty(site):
    upstream = site.start_with_mock()
    # An asker on a link would get that link's devices for the link-local addresses.
    local = Resolver(site.host, "127.0.0.1")
    ipv4 = "0.1.2.3 10.1.2.3 100.64.0.1 100.127.0.1 127.1.2.3 169.254.1.1 172.16.0.1 172.31.0.1 192.168.9.9"
    for private in f"{ipv4} 192.0.2.1 198.51.100.1 203.0.113.1 fd12::1 fe80::1 febf::1 2001:db8::1".split():
        reply = local.ask(reverse(private), "PTR")
        assert reply.rcode() == NXDOMAIN and reply.flags & dns.flags.AA, private
        (soa,) = reply.authority
        assert (soa[0].mname, soa[0].rname, soa.ttl) == (soa.name, name("nobody.invalid"), soa[0].minimum)
    for apex in [reverse("255.255.255.255"), reverse("::"), reverse("::1"), name("168.192.in-addr.arpa")]:
        assert [each.data.target for each in site.dns.answers(apex, "NS")] == [apex]
        reply = site.dns.ask(apex, "MX")
        assert (reply.rcode(), reply.answer) == (NOERROR, [])
    assert upstream.names == set()

    for public in ["100.128.0.1", "172.32.0.1"]:
        site.dns.ask(reverse(public), "PTR")
    assert len(upstream.names) == 2


def test_empty_zones_can_be_switched_off(site):
    router = ptr(reverse("192.168.9.9"), "router.lan")
    site.start_with_mock(router, **{"empty-zones": False})
    assert site.dns.answers(router.owner, "PTR") == {router}


def test_chosen_domains_go_to_their_own_server_but_our_zones_stay(site):
    local = [address("nas.lan", "10.77.1.9"), address("x.lan.home.arpa", "10.77.1.9"), ptr(reverse("10.77.1.9"), "nas.lan")]
    router = MockUpstream(site.provider, PROVIDER, local, port=5300)
    domains = {domain: [f"{PROVIDER}:5300"] for domain in ["lan", "home.arpa", "10.in-addr.arpa"]}
    upstream = site.start_with_mock(domains=domains)

    for each in local:
        assert site.dns.answers(each.owner, each.type.name) == {each}
    assert site.dns.answers(SRP_ZONE, "SOA") and site.dns.answers(site.hub.server_name, "A")
    assert site.dns.answers("lb._dns-sd._udp.home.arpa", "PTR")
    assert site.dns.answers("lb._dns-sd._udp.0.1.77.10.in-addr.arpa", "PTR")
    assert (len(router.names), upstream.names) == (len(local), set())


def test_with_forwarding_off_other_names_are_refused(site):
    upstream = site.start_with_mock(enabled=False)
    assert site.dns.ask("www.example", "A").rcode() == REFUSED
    assert site.dns.answers(SRP_ZONE, "SOA")
    assert (upstream.seen, upstream.probes) == ([], 0)


def test_the_far_side_gets_no_forwarding(site):
    upstream = site.start_with_mock()
    assert site.dns.answers("www.example", "A") == {WWW}
    outside = site.provider.connect("10.77.2.1", 53, socket.SOCK_DGRAM)
    for owner in ["www.example", "other.example"]:
        query = dns.message.make_query(owner, "A").to_wire()
        outside.send(query)
        reply = outside.recv(4096)
        assert dns.message.from_wire(reply).rcode() == REFUSED and len(reply) <= len(query)
    assert upstream.names == {"www.example"}


# What passes


def test_a_second_asker_is_served_from_the_cache(site):
    upstream = site.start_with_mock()
    assert site.dns.answers("www.example", "A") == {WWW}
    assert site.dns.ask("gone.example", "A").rcode() == NXDOMAIN
    upstream.silent = True
    assert site.dns.ask("WWW.example", "A", tcp=True).question[0].name.to_text() == "WWW.example."
    assert site.laptop.run("kdig", f"@{site.dns.server}", "+tls", "+noadflag", "+short", "www.example").stdout.split() == ["192.0.2.1"]
    assert site.dns.ask("gone.example", "A").rcode() == NXDOMAIN


def test_a_tsig_signature_holds_in_both_directions(site):
    site.start_with_mock()
    for send in [dns.query.udp, dns.query.tcp]:
        query = dns.message.make_query("www.example", "A")
        query.use_tsig(TSIG_KEY)
        with site.laptop.inside():
            reply = send(query, site.dns.server, PATIENCE)
        assert reply.had_tsig and records_in(reply.answer) == {WWW}


def test_unknown_flags_options_and_classes_arrive_intact(site):
    version = Record(name("version.example"), dns.rdata.from_text("CH", "TXT", "mock"))
    upstream = site.start_with_mock(version)
    queries = [
        dns.message.make_query("wWw.example", "A", flags=dns.flags.RD | 0x40),
        dns.message.make_query("wWw.example", "A", ednsflags=1),
        dns.message.make_query("wWw.example", "A", options=[dns.edns.GenericOption(65001, b"x")]),
        dns.message.make_query("version.example", "TXT", "CH"),
    ]
    for query, expected in zip(queries, [WWW, WWW, WWW, version]):
        assert records_in(site.send(query).answer) == {expected}
        assert upstream.seen[-1].wire[2:] == query.to_wire()[2:]


def test_upstream_ids_and_ports_are_not_in_sequence(site):
    upstream = site.start_with_mock()
    for index in range(40):
        site.send(dns.message.make_query(f"n{index}.example", "A", want_dnssec=index % 2 == 0, id=7))
    for values in [[seen.query.id for seen in upstream.seen], [seen.source_port for seen in upstream.seen]]:
        assert len({after - before for before, after in zip(values, values[1:])}) > 30


def test_large_answers_fit_each_transport(site):
    many = {address("many.example", f"192.0.2.{last}") for last in range(200)}
    upstream = site.start_with_mock(*many)
    for payload in [None, 100, 1232]:
        reply = site.send(dns.message.make_query("many.example", "A", payload=payload))
        assert reply.flags & dns.flags.TC and (reply.opt is None) == (payload is None)
    assert records_in(site.send(dns.message.make_query("many.example", "A", payload=4096)).answer) == many
    assert site.dns.answers("many.example", "A") == many

    site.dns.ask("www.example", "A", tcp=True)
    assert upstream.seen[-1].tcp


def test_bad_edns_is_answered_here(site):
    upstream = site.start_with_mock()
    assert site.send(dns.message.make_query("www.example", "A", use_edns=1)).rcode() == BADVERS
    one = dns.message.make_query("www.example", "A", use_edns=0).to_wire()
    assert site.send(one[:11] + b"\2" + one[12:] + one[-11:]).rcode() == FORMERR
    for options in [[(21, "001c")], [(20, "")], [(20, "0001")], [(20, "00ff")], [(20, "001c001c")], [(20, "001c"), (20, "0010")]]:
        generic = [dns.edns.GenericOption(code, bytes.fromhex(value)) for code, value in options]
        assert site.send(dns.message.make_query("www.example", "A", options=generic)).rcode() == FORMERR, options
    assert upstream.seen == []


@pytest.mark.parametrize("tls", [False, True], ids=["plain", "tls"])
def test_unbounds_answers_pass(site, tls):
    site.start_with_unbound(tls)
    for flags in [["+noadflag"], ["+adflag"], ["+tcp"]]:
        assert site.dig("+short", "www.example", *flags).split() == ["host.example.", "192.0.2.1"]
        assert site.dig("+short", "host.example", "HTTPS", *flags).strip() == '1 . alpn="h2"'
        assert site.dig("+short", "host.example", "CAA", *flags).strip() == '0 issue "ca.example"'
        assert len(site.dig("+short", "big.example", "TXT", *flags).splitlines()) == 100
    assert site.dns.answers("host.example", "TYPE65280") == {record("host.example", "TYPE65280", b"\xc0\x0c\0")}
    for owner, rcode in [("host.example", NOERROR), ("gone.example", NXDOMAIN)]:
        reply = site.dns.ask(owner, "MX")
        assert (reply.rcode(), reply.answer, reply.authority[0].name) == (rcode, [], name("example"))

    def validate(*question):
        done = site.laptop.run("delv", f"@{site.dns.server}", "-a", site.anchor, "+root=example", *question)
        return done.stdout + done.stderr

    # The second round is served from the cache.
    for _ in range(2):
        assert "; fully validated" in validate("www.example", "A")
        assert "; fully validated" in validate("big.example", "TXT")
        assert "negative response, fully validated" in validate("gone.example", "A")
        assert "negative response, fully validated" in validate("host.example", "MX")


def test_dig_gets_several_types_from_an_upstream_that_knows_no_such_option(site):
    site.start_with_unbound(tls=False)
    output = site.dig("host.example", "A", "+ednsopt=20:001c000f")
    assert re.search(r"OPT=21: 00 1c 00 0f", output), output
    assert re.findall(r"^\S+\s+\d+\s+IN\s+(A|AAAA|SOA)\s", output, re.MULTILINE) == ["A", "AAAA", "SOA"]

    output = site.dig("host.example", "A", "+ednsopt=20:001c", "+dnssec")
    assert len(re.findall(r"RRSIG\s+(A|AAAA) ", output)) == 2, output
    assert re.search(r"OPT=21:?\s*$", site.dig("big.example", "TXT", "+ednsopt=20:0001", "+ignore"), re.MULTILINE)


# Upstreams that fail


def test_a_tls_upstream_is_used_again_after_its_restart(site):
    site.start_with_unbound(tls=True)
    assert site.dns.answers("host.example", "A")
    site.unbound.kill()
    assert site.dns.ask("host.example", "AAAA").rcode() == SERVFAIL
    start_unbound(site.provider, site.unbound_lines)
    assert site.dns.answers("host.example", "AAAA")


def test_with_no_upstream_nothing_is_sent_and_our_zones_work(site):
    site.host.ip(f"route add default via {PROVIDER}")
    counter = "add table inet t; add chain inet t c { type filter hook output priority 0; }; "
    site.host.run("nft", counter + "add rule inet t c meta l4proto { tcp, udp } th dport { 53, 853 } counter")
    site.start({})
    assert site.dns.ask("www.example", "A").rcode() == SERVFAIL
    assert site.dns.answers(SRP_ZONE, "SOA")
    assert "packets 0 " in site.host.run("nft", "list ruleset").stdout
    assert "no upstream" in site.problems()


def test_a_dead_upstream_is_passed_over_until_it_returns(site):
    first = MockUpstream(site.host, "127.0.0.1", [WWW], port=5300)
    MockUpstream(site.provider, PROVIDER, [WWW])
    site.start({"upstreams": ["127.0.0.1:5300", PROVIDER], "cache-size": 0}, log={"level": "debug"})
    wait_for_value(site.states, {"127.0.0.1:5300": "working", f"{PROVIDER}:53": "working"})
    assert site.dns.answers("www.example", "A") == {WWW} and first.names == {"www.example"}

    first.silent = True
    assert site.dns.answers("www.example", "A") == {WWW}
    assert site.states()["127.0.0.1:5300"] == "failing"

    first.silent = False
    wait_until(lambda: site.dns.ask("back.example", "A") and "back.example" in first.names, "the first to be asked again")
    assert "example" not in site.hub.process.stderr, "the log names no query"


def test_past_its_share_a_source_gets_servfail_and_others_are_served(site):
    MockUpstream(site.provider, PROVIDER, [WWW])
    slow = MockUpstream(site.provider, PROVIDER, port=5300)
    slow.silent = True
    site.start({"upstreams": [PROVIDER], "domains": {"slow": [f"{PROVIDER}:5300"]}}, limits={"forwards-in-progress": 8})
    greedy = site.laptop.connect(site.dns.server, 53, socket.SOCK_DGRAM)
    for index in range(10):
        greedy.send(dns.message.make_query(f"n{index}.slow", "A").to_wire())
    assert Resolver(site.host, "127.0.0.1").answers("www.example", "A") == {WWW}
    assert [dns.message.from_wire(greedy.recv(512)).rcode() for _ in range(10)] == [SERVFAIL] * 10
    assert len(slow.names) == 2


def test_resolv_conf_is_followed_through_a_rename_and_a_bind_mount(site):
    for last in range(3, 7):
        site.provider.ip(f"address add 10.77.2.{last}/24 dev wan")
        MockUpstream(site.provider, f"10.77.2.{last}", [address("www.example", f"192.0.2.{last}")])

    def write(file, last):
        return site.host.write(file, f"nameserver 10.77.2.{last}\n")

    def answered_by(last):
        wait_for_value(lambda: site.dns.answers("www.example", "A"), {address("www.example", f"192.0.2.{last}")})

    resolv_conf = write("resolv.conf", 3)
    site.start({"resolv-conf": resolv_conf})
    answered_by(3)
    write("new.conf", 4).rename(resolv_conf)
    answered_by(4)
    site.host.run("nsenter", "--mount", "--target", site.hub.process.pid, "mount", "-n", "--bind", write("outer.conf", 5), resolv_conf)
    answered_by(5)
    write("outer.conf", 6)
    answered_by(6)


@pytest.mark.parametrize("server", ["fd77:2::2", "fe80::53%wan"])
def test_an_ipv6_upstream_from_resolv_conf_is_used(site, server):
    site.provider.ip("address add fe80::53/64 dev wan")
    start_dnsmasq(site.provider, "address=/www.example/192.0.2.1")
    site.start({"resolv-conf": site.host.write("resolv.conf", f"nameserver {server}\n")})
    assert site.dns.answers("www.example", "A") == {WWW}


def test_a_reload_changes_the_upstream(site):
    MockUpstream(site.provider, PROVIDER, [WWW])
    site.start({"upstreams": [f"{PROVIDER}:5300"]})
    assert site.dns.ask("www.example", "A").rcode() == SERVFAIL
    site.hub.settings["resolver"] = {"upstreams": [f"{PROVIDER}:53"]}
    site.hub.reload()
    wait_for_value(lambda: site.dns.answers("www.example", "A"), {WWW})


@pytest.mark.parametrize("own", ["127.0.0.1", "127.0.0.9", "10.77.1.1", "10.77.2.1", "::1"])
def test_an_upstream_that_is_the_hub_is_reported_and_skipped(site, own):
    MockUpstream(site.provider, PROVIDER, [WWW])
    site.start({"resolv-conf": site.host.write("resolv.conf", f"nameserver {own}\nnameserver {PROVIDER}\n")})
    wait_for_value(lambda: list(site.states().values()), ["looping", "working"])
    assert site.dns.answers("www.example", "A") == {WWW}
    site.hub.process.wait_for_output("is not used")


def start_looping_dnsmasq(host):
    return start_dnsmasq(host, "port=5300\nserver=127.0.0.1")


def start_looping_unbound(host):
    lines = 'server:\n port: 5300\n do-not-query-localhost: no\nforward-zone:\n name: "."\n forward-addr: 127.0.0.1\n'
    return start_unbound(host, lines)


@pytest.mark.parametrize("start_stub", [start_looping_dnsmasq, start_looping_unbound])
def test_a_loop_through_a_stub_is_reported(site, start_stub):
    start_stub(site.host)
    site.start({"upstreams": ["127.0.0.1:5300"]})
    wait_for_value(site.states, {"127.0.0.1:5300": "looping"})
    assert "sends our queries back" in site.problems()
    assert site.dns.ask("www.example", "A").rcode() == SERVFAIL


def test_a_loop_that_forms_later_is_found_too(site):
    MockUpstream(site.provider, PROVIDER, [WWW])
    stub = start_dnsmasq(site.host, f"port=5300\nserver={PROVIDER}")
    site.start({"upstreams": ["127.0.0.1:5300"]})
    wait_for_value(site.states, {"127.0.0.1:5300": "working"})
    stub.kill()
    start_looping_dnsmasq(site.host)
    assert site.dns.ask("www.example", "A").rcode() == SERVFAIL
    wait_for_value(site.states, {"127.0.0.1:5300": "looping"})
