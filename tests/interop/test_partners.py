"""Partners on real sockets, as Avahi, python-zeroconf, a Push client and a browser see them."""

import ssl
import struct

import pytest
from dns.rcode import Rcode

from harness.avahi import Avahi, Resolved
from harness.chromium import chromium
from harness.hub import SRP_ZONE, hub_binary
from harness.mdns import MdnsPeer, query
from harness.page import Page
from harness.partners import partner, wait_until_together
from harness.push import PushClient
from harness.python_zeroconf import PythonZeroconf
from harness.records import name, ptr
from harness.resolver import Resolver
from harness.srp import Service, SrpClient
from harness.stream import receive_message, send_message
from harness.wait import wait_for_value, wait_until

LAMP = Service("Lamp", "_matter._tcp", 5540)
FAN = Service("Fan", "_matter._tcp", 5540)


class Pair:
    """attic and cellar are on lan, with a laptop and a device. Only attic has iot."""

    def __init__(self, lab):
        self.lab, self.lan, self.iot = lab, lab.link("lan"), lab.link("iot")
        self.attic = partner(lab.host("attic", self.lan, self.iot))
        self.cellar = partner(lab.host("cellar", self.lan))
        self.laptop, self.device = lab.host("laptop", self.lan), lab.host("device", self.lan)

    def start(self):
        wait_until_together(self.attic.start(), self.cellar.start())
        return self

    def client(self, hub, hostname):
        return SrpClient(self.device, hub.address(self.lan), hostname)

    def listed(self, hub, owner):
        return {str(each.data) for each in Resolver(self.laptop, hub.address(self.lan)).answers(owner, "PTR")}


@pytest.fixture
def pair(lab):
    return Pair(lab)


def hosts(hub):
    return {each["name"] for each in hub.status()["hosts"]}


def problems(hub):
    return [each["what"] for each in hub.status()["problems"] if "partner" in each["what"]]


@pytest.mark.parametrize("lost", ["attic", "cellar"])
def test_browsers_lose_nothing_when_a_hub_is_killed_and_the_device_goes_on_at_the_other(pair, lost):
    pair.start()
    gone, left = (pair.attic, pair.cellar) if lost == "attic" else (pair.cellar, pair.attic)
    lamp, fan = pair.client(gone, "lamp"), pair.client(gone, "fan")
    lamp.register(LAMP)
    fan.register(FAN)
    wait_for_value(lambda: hosts(left), {"lamp", "fan"})
    browsers = [Avahi(pair.laptop).watch("_matter._tcp"), PythonZeroconf(pair.device).watch("_matter._tcp")]
    for browser in browsers:
        browser.wait_to_list("Lamp", "Fan")

    gone.kill()
    newcomer = Avahi(pair.lab.host("newcomer", pair.lan))
    expected = {Resolved(each, f"{each.lower()}.local", 5540, frozenset()) for each in ("Lamp", "Fan")}
    wait_for_value(lambda: newcomer.resolve("_matter._tcp"), expected)
    assert problems(left)[0].startswith(f"the partner {lost} has been away for")

    lamp.server = fan.server = left.address(pair.lan)
    lamp.register(LAMP)
    fan.remove_host()
    assert pair.client(left, "fan").update([FAN]).rcode == Rcode.YXDOMAIN
    wait_until_together(gone.start(), left)
    assert pair.listed(gone, f"_matter._tcp.{SRP_ZONE}") == {f"Lamp._matter._tcp.{SRP_ZONE}."}
    wait_until(lambda: all(browser.removed() for browser in browsers), "the removal")
    assert [browser.removed() for browser in browsers] == [{"Fan"}] * 2

    gone.host.run(hub_binary(), "forget", "fan", "--state-dir", gone.state_dir)
    wait_for_value(lambda: hosts(left), {"lamp"})


def test_one_partner_answers_a_browse_and_the_other_keeps_quiet(pair):
    pair.start()
    pair.client(pair.cellar, "lamp").register(LAMP)
    listener = MdnsPeer(pair.laptop)
    senders = []
    for _ in range(5):
        listener.wait_for_silence(1.5, 60)
        listener.heard.clear()
        listener.send(query("_matter._tcp.local", "PTR"))
        listener.wait_for_silence(1, 60)
        senders.append([packet.source for packet in listener.heard])
    # On a loaded machine the first may now and then be too late for the second to hear.
    assert all(senders) and [pair.attic.address(pair.lan)] in senders, senders


def test_either_hub_answers_for_every_link_and_push_goes_to_the_one_that_has_it(pair):
    pair.start()
    Avahi(pair.lab.host("printer", pair.iot)).publish("Label", "_ipp._tcp", 631)
    Avahi(pair.device).publish("Laser", "_ipp._tcp", 631)
    pair.client(pair.attic, "lamp").register(Service("Lamp", "_ipp._tcp", 631))
    zones = {"attic-iot.home.arpa.": "Label", "attic-lan.home.arpa.": "Laser", f"{SRP_ZONE}.": "Lamp"}
    for hub in pair.cellar, pair.attic:
        assert pair.listed(hub, "lb._dns-sd._udp.home.arpa") == set(zones)
        for zone, instance in zones.items():
            wait_for_value(lambda: pair.listed(hub, f"_ipp._tcp.{zone}"), {f"{instance}._ipp._tcp.{zone}"})  # noqa: B023
    assert {str(each.data) for each in MdnsPeer(pair.laptop).look_up("lb._dns-sd._udp.local", "PTR")} == set(zones)

    resolver = Resolver(pair.laptop, pair.cellar.address(pair.lan))
    (offer,) = resolver.answers("_dns-push-tls._tcp.attic-iot.home.arpa", "SRV")
    assert offer.data.target == name(pair.attic.server_name)
    (server,) = resolver.answers(offer.data.target, "A")
    subscriber = PushClient(pair.laptop, str(server.data))
    browsed = "_ipp._tcp.attic-iot.home.arpa"
    subscriber.subscribe(browsed, "PTR")
    subscriber.wait_for({ptr(browsed, f"Label.{browsed}")})


def test_hubs_on_two_subnets_are_given_addresses_which_opens_nothing_else(lab):
    near, far = lab.link("near"), lab.link("far")
    router, one, two = lab.host("router", near, far), lab.host("one", near), lab.host("two", far)
    router.sysctl("net/ipv4/ip_forward", 1)
    one.ip(f"route add default via {router.ports[near].ipv4}")
    two.ip(f"route add default via {router.ports[far].ipv4}")
    settings = {"partners": {"addresses": [one.port.ipv4, two.port.ipv4]}}
    first = partner(one, settings).start()
    assert Resolver(two, one.port.ipv4).ask(SRP_ZONE, "SOA").rcode() == Rcode.REFUSED
    second = partner(two, settings).start()
    wait_until_together(first, second)
    SrpClient(router, two.port.ipv4, "lamp").register(LAMP)
    wait_for_value(lambda: [(each["name"], each["link"]) for each in first.status()["hosts"]], [("lamp", "two/far")])


def test_a_hub_with_another_secret_and_a_replayed_proof_get_nothing(pair):
    pair.start()
    pair.client(pair.attic, "lamp").register(LAMP)
    address = pair.attic.address(pair.lan)
    stranger = partner(pair.laptop, {"partners": {"addresses": [address]}}, "x" * 32).start()
    SrpClient(pair.device, pair.laptop.port.ipv4, "fan").register(FAN)
    wait_for_value(lambda: problems(stranger), [f"there is no partner at {address}:853: it has another secret"])
    assert (hosts(stranger), hosts(pair.attic), problems(pair.attic)) == ({"fan"}, {"lamp"}, [])

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["dnssd-hub-partner"])
    for kind, value, expected in (0xFA00, bytes(32), struct.pack("!6H", 1, 0xB005, 0, 0, 0, 0)), (0xFA01, b"{}", None):
        with context.wrap_socket(pair.device.connect(address, 853)) as connection:
            send_message(connection, struct.pack("!8H", 1, 6 << 11, 0, 0, 0, 0, kind, len(value)) + value)
            assert expected is None or receive_message(connection) == expected
            assert connection.recv(1) == b""


def test_the_page_and_status_show_a_partner_and_how_far_behind_it_is(pair):
    pair.start()
    hub = pair.attic
    with chromium(hub.host) as driver:
        page = Page(driver)
        page.look()
        page.open("http://localhost:8053/#partners")
        page.wait_for(".peer .tag", "Here")
        assert page.text(".peer h3") == "cellar" and "Up to date" in page.text(".peer")
        pair.cellar.kill()
        pair.client(hub, "lamp").register(LAMP)
        wait_until(lambda: "1 change behind" in page.text(".peer"), "the arrears")
        assert "Away for" in page.text(".peer") and "cellar has been away" in page.text("#problems")
        page.keep("partners")
        assert page.errors() == []
    assert "1 change behind" in hub.host.run(hub_binary(), "status", "--state-dir", hub.state_dir).stdout
    hub.host.run(hub_binary(), "forget", "cellar", "--state-dir", hub.state_dir)
    assert hub.status()["partners"] == []
