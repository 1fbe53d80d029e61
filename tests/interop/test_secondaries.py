"""The SRP zone on Knot DNS and BIND, set up as the docs say, and a building whose own DNS delegates to its hubs."""

import base64
import secrets
import time

import dns.query
import dns.tsig
import dns.xfr
import dns.zone
import pytest

from harness.avahi import Avahi
from harness.docs import documented, documented_settings
from harness.hub import SRP_ZONE, Hub
from harness.other_resolvers import start_unbound
from harness.push import PushClient
from harness.records import ptr
from harness.resolver import Resolver
from harness.secondaries import start_bind, start_knot
from harness.srp import Service, SrpClient
from harness.wait import wait_for_value, wait_until

KEY = base64.b64encode(secrets.token_bytes(32)).decode()
SERVERS = {"Knot": (start_knot, "knot.conf of a secondary"), "BIND": (start_bind, "named.conf of a secondary")}


class Site:
    """The hub is host 1 of the link, and the secondary host 2."""

    def __init__(self, lab):
        lan = lab.link("lan")
        host, self.secondary, self.laptop = (lab.host(name, lan) for name in ("hub", "secondary", "laptop"))
        host.write("transfer.key", f"{KEY}\n")
        self.hub = Hub(host, {**documented_settings("Settings for a secondary"), "resolver": {"enabled": False}})

    def start_secondary(self, server, key=KEY):
        start, title = SERVERS[server]
        return start(self.secondary, documented(title).replace("THE-KEY", key))

    def device(self, hostname):
        return SrpClient(self.laptop, self.hub.host.port.ipv4, hostname)

    def answers(self, host, owner, record_type):
        return Resolver(self.laptop, host.port.ipv4).answers(f"{owner}{SRP_ZONE}", record_type)

    def serial(self, host):
        return next((each.data.serial for each in self.answers(host, "", "SOA")), None)

    def wait_until_alike(self):
        wait_until(lambda: self.serial(self.secondary) == self.serial(self.hub.host), "the secondary to catch up")
        questions = [("_hap._tcp.", "PTR"), ("_services._dns-sd._udp.", "PTR"), ("_dns-push-tls._tcp.", "SRV")]
        questions += [("Desk._hap._tcp.", "SRV"), ("Desk._hap._tcp.", "TXT"), ("lamp.", "AAAA"), ("lamp.", "KEY")]
        for question in questions:
            assert self.answers(self.secondary, *question) == self.answers(self.hub.host, *question)
        return self.serial(self.secondary)


@pytest.fixture
def site(lab):
    return Site(lab)


@pytest.mark.parametrize("server", SERVERS)
def test_a_secondary_gets_the_zone_then_each_change_and_follows_the_hub_through_a_kill(site, server):
    site.hub.start()
    # More than one message holds, and more instances of a type than BIND takes by default.
    for number in range(3):
        crowd = [Service(f"Küche {number}.{each}", "_hap._tcp", 80, ["x" * 200]) for each in range(40)]
        SrpClient(site.laptop, site.hub.host.port.ipv4, f"crowd{number}", "tcp").register(*crowd)
    process = site.start_secondary(server)
    serials = [site.wait_until_alike()]
    assert len(site.answers(site.secondary, "_hap._tcp.", "PTR")) == 120

    lamp = site.device("lamp")
    for text in "on=1", "on=0":
        lamp.register(Service("Desk", "_hap._tcp", 80, [text], ["_color"]))
        serials.append(site.wait_until_alike())
    assert len(site.answers(site.secondary, "Desk._hap._tcp.", "TXT")) == 1
    log = process.stderr
    assert ("IXFR, incoming" in log and log.count("AXFR, incoming") <= 2) or "1 messages, 6 records" in log

    site.hub.restart()
    serials.append(wait_until(lambda: (now := site.serial(site.hub.host)) != serials[-1] and now, "a new serial"))
    lamp.remove_host()
    serials.append(site.wait_until_alike())
    assert serials == sorted(set(serials)) and not site.answers(site.secondary, "lamp.", "AAAA")
    wait_for_value(
        lambda: site.hub.status()["secondaries"],
        [{"address": f"{site.secondary.port.ipv4}:53", "serial": serials[-1], "seconds_behind": None}],
    )


def test_bind_takes_a_zone_with_more_instances_of_a_type_than_a_message_holds(site):
    site.hub.start()
    for number in range(16):
        crowd = [Service(f"{number}{each:060}", "_hap._tcp", 80) for each in range(40)]
        SrpClient(site.laptop, site.hub.host.port.ipv4, f"crowd{number}", "tcp").register(*crowd)
    site.start_secondary("BIND")
    wait_until(lambda: site.answers(site.secondary, f"15{39:060}._hap._tcp.", "SRV"), "the zone")
    assert any("do not fit a DNS message" in each["what"] for each in site.hub.status()["problems"])


@pytest.mark.parametrize("server", SERVERS)
def test_a_secondary_with_another_secret_gets_nothing_and_status_says_why(site, server):
    site.hub.start()
    site.start_secondary(server, base64.b64encode(bytes(32)).decode())
    wait_until(lambda: any("signs with another secret" in it["what"] for it in site.hub.status()["problems"]), "a word")
    assert site.serial(site.secondary) is None


def test_only_a_named_secondary_with_the_key_and_the_time_may_transfer(site, monkeypatch):
    site.hub.start()
    site.device("lamp").register()

    def transfer(host, key):
        with host.inside():
            return dns.zone.from_xfr(dns.query.xfr(site.hub.host.port.ipv4, SRP_ZONE, keyring=key, lifetime=30))

    assert transfer(site.secondary, dns.tsig.Key("hub", KEY)).get_rdataset("lamp", "AAAA")
    for host, key, error in [
        (site.laptop, dns.tsig.Key("hub", KEY), dns.xfr.TransferError),
        (site.secondary, None, dns.xfr.TransferError),
        (site.secondary, dns.tsig.Key("other", KEY), dns.tsig.PeerBadKey),
        (site.secondary, dns.tsig.Key("hub", KEY, "hmac-sha512"), dns.tsig.PeerBadKey),
    ]:
        with pytest.raises(error):
            transfer(host, key)
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() - 1000)
    with pytest.raises(dns.tsig.PeerBadTime):
        transfer(site.secondary, dns.tsig.Key("hub", KEY))


def test_a_building_finds_each_floors_devices_through_its_own_dns(lab):
    backbone = lab.link("backbone")
    hosts = [lab.host(f"floor{number}", backbone) for number in (1, 2, 3)]
    authority, resolver, laptop = (lab.host(name, backbone) for name in ("authority", "resolver", "laptop"))
    for number, host in enumerate(hosts, 1):
        floor = lab.link(f"lan{number}")
        floor.attach(host, "eth1")
        settings = documented_settings("The whole settings file of floor 1's hub")
        settings["hostname"] = settings["srp"]["network-id"] = host.name
        Hub(host, settings).start()
        printer = lab.host(f"printer{number}", floor)
        Avahi(printer).publish(f"Printer{number}", "_ipp._tcp", 631)
        SrpClient(printer, host.ports[floor].ipv4, f"label{number}").register(
            Service(f"Label{number}", "_ipp._tcp", 631)
        )
    authority.write("home.arpa.zone", documented("The site's home.arpa.zone").replace("# ", "; "))
    start_knot(authority, documented("knot.conf of the site"))
    start_unbound(
        resolver,
        f"server:\n    interface: 0.0.0.0\n    module-config: iterator\n{documented('unbound.conf of the site')}",
    )

    site = Resolver(laptop, resolver.port.ipv4)
    zones = [each.data.target for each in site.answers("b._dns-sd._udp.home.arpa", "PTR")]

    def instances():
        return [each.data.target for zone in zones for each in site.answers(f"_ipp._tcp.{zone}", "PTR")]

    expected = [f"{kind}{number}".encode() for kind in ("Label", "Printer") for number in (1, 2, 3)]
    wait_for_value(lambda: sorted(each.labels[0] for each in instances()), expected)
    for instance in instances():
        (service,) = site.answers(instance, "SRV")
        assert site.answers(service.data.target, "A")

    (offer,) = site.answers("_dns-push-tls._tcp.floor2-eth1.home.arpa", "SRV")
    (server,) = site.answers(offer.data.target, "A")
    subscriber, browsed = PushClient(laptop, str(server.data)), "_ipp._tcp.floor2-eth1.home.arpa"
    subscriber.subscribe(browsed, "PTR")
    subscriber.wait_for({ptr(browsed, f"Printer2.{browsed}")})
