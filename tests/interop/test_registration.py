"""Devices register by SRP, and multicast clients find them."""

import pytest
from dns.rcode import Rcode

from harness import CHECKOUT
from harness.avahi import Avahi, Resolved
from harness.clock import WallClock
from harness.home import Home
from harness.hub import ALIAS_ZONE, SRP_PORT, SRP_ZONE
from harness.python_zeroconf import PythonZeroconf
from harness.records import ptr, srv
from harness.resolver import exchange
from harness.srp import Reply, Service, SrpClient
from harness.wait import wait_for_value

LAMP = Service("Desk Lamp", "_hap._udp", 5683, txt=["id=7", "sf=1"])
APPLE_RECORDED_AT = 1797746164


def replay(home, recording):
    request = (CHECKOUT / "tests/recordings" / recording).read_bytes()
    return Reply.parse(exchange(home.device, home.hub.host.ports[home.iot].ipv6, SRP_PORT, request))


def test_openthreads_first_registration_is_accepted(home):
    assert replay(home, "openthread/01-boot-remove-unknown-host.bin") == Reply(Rcode.NOERROR, lease=0)
    assert replay(home, "openthread/02-matter-operational.bin") == Reply(Rcode.NOERROR, lease=7200)

    for zone in SRP_ZONE, ALIAS_ZONE:
        instance = f"2906C908D115D362-8FC7772401CD0696._matter._tcp.{zone}"
        fabric = f"_I2906C908D115D362._sub._matter._tcp.{zone}"
        assert home.dns.answers(fabric, "PTR") == {ptr(fabric, instance)}
        assert home.dns.answers(instance, "SRV") == {srv(instance, 5540, f"B6D1A2C3E4F50617.{zone}")}
    assert Avahi(home.laptop).address("B6D1A2C3E4F50617.local", ipv6=True) == "fd5a:5941:d4ed:1:4d82:8ba:adab:3c8a"


def test_apples_first_registration_is_accepted(lab):
    home = Home(lab)
    home.hub.start(WallClock(home.hub.host, APPLE_RECORDED_AT).env)
    assert replay(home, "apple/srp-first-1.bin") == Reply(Rcode.NOERROR, lease=3600)

    assert home.dns.answers(f"srp-api-test._ipps._tcp.{SRP_ZONE}", "SRV")
    if home.hub.is_emulated:
        pytest.skip("the rest needs mDNS")
    avahi = Avahi(home.laptop)
    printer = Resolved("srp-api-test", "srp-api-test.local", 30466, frozenset({"0"}))
    wait_for_value(lambda: avahi.resolve("_ipps._tcp"), {printer})


@pytest.mark.parametrize(
    ("transport", "ipv6", "ending"),
    [("udp", True, "service removed"), ("tcp", False, "host removed"), ("tls", False, "lease expired")],
)
def test_a_registered_service_is_resolved_on_both_links_until_it_ends(lab, transport, ipv6, ending):
    home = Home(lab, {"srp": {"min-lease": "1s", "min-ttl": "1s"}})
    home.hub.start()
    avahi = Avahi(home.laptop)
    zeroconf = PythonZeroconf(lab.host("phone", home.iot), ipv6)
    browsed = zeroconf.browse(LAMP.type)
    hub = home.hub.host.ports[home.iot]
    lamp = SrpClient(home.device, hub.ipv6 if ipv6 else hub.ipv4, "lamp", transport)
    lamp.register(LAMP)

    wait_for_value(lambda: avahi.resolve(LAMP.type), {Resolved("Desk Lamp", "lamp.local", 5683, frozenset(LAMP.txt))})
    wait_for_value(lambda: browsed, {"Desk Lamp"})
    found = zeroconf.resolve("Desk Lamp", LAMP.type)
    assert (found.server, found.port, found.decoded_properties) == ("lamp.local.", 5683, {"id": "7", "sf": "1"})
    assert set(found.parsed_addresses()) == set(lamp.addresses)

    if ending == "service removed":
        lamp.remove(LAMP)
    elif ending == "host removed":
        lamp.remove_host()
    else:
        assert lamp.update([LAMP], lease=2) == Reply(Rcode.NOERROR, lease=2)
    wait_for_value(lambda: browsed, set())
    wait_for_value(lambda: avahi.instances(LAMP.type), set())
    assert home.dns.answers(f"{LAMP.type}.{SRP_ZONE}", "PTR") == set()


def test_a_name_that_avahi_holds_is_refused(home):
    Avahi(home.laptop).publish(LAMP.instance, LAMP.type, 80)
    client = home.srp_client("laptop")
    assert client.update().rcode == Rcode.YXDOMAIN
    client.hostname = "lamp"
    assert client.update([LAMP]).rcode == Rcode.YXDOMAIN
    client.register(Service("Other Lamp", LAMP.type, LAMP.port))

    refusals = home.hub.status()["refusals"]
    assert {each["name"] for each in refusals} == {"laptop", "Desk Lamp._hap._udp"}
    assert all(each["holder"] for each in refusals)


def test_a_registered_name_is_defended_against_avahi(home):
    home.srp_client("laptop").register(LAMP)
    avahi = Avahi(home.laptop)
    avahi.process.wait_for_output("Host name is laptop-2.local")
    latecomer = home.laptop.spawn("avahi-publish-service", LAMP.instance, LAMP.type, 80)
    latecomer.wait_for_output("Established under name 'Desk Lamp #2'")
    assert [host["conflicts_on"] for host in home.hub.status()["hosts"]] == [[]]
