"""The harness itself, with no hub: a failure here is not the hub's."""

import pytest

from harness.avahi import Avahi, Resolved
from harness.mdns import MdnsPeer
from harness.python_zeroconf import PythonZeroconf
from harness.records import srv
from harness.wait import wait_for_value


def test_a_wait_fails_on_a_wrong_value():
    with pytest.raises(AssertionError, match="wrong"):
        wait_for_value(lambda: "wrong", "right", timeout=0.1)


def test_a_wait_fails_if_reading_the_value_times_out():
    def unanswered():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        wait_for_value(unanswered, "right")


def test_a_host_has_no_route_beyond_its_links(lab):
    host = lab.host("laptop", lab.link("lan"))
    assert [line.split()[0] for line in host.run("ip", "-4", "route").stdout.splitlines()] == ["10.77.1.0/24"]
    assert {line.split()[0] for line in host.run("ip", "-6", "route").stdout.splitlines()} == {
        "fd77:1::/64",
        "fe80::/64",
    }


@pytest.mark.parametrize("ipv6", [False, True])
def test_the_peers_see_each_other(lab, ipv6):
    lan = lab.link("lan")
    avahi = Avahi(lab.host("one", lan))
    zeroconf = PythonZeroconf(lab.host("two", lan), ipv6)
    avahi.publish("First", "_ipp._tcp", 631)
    zeroconf.publish("Café 2", "_http._tcp", 80, {"path": "/"})

    assert zeroconf.resolve("First", "_ipp._tcp").port == 631
    wait_for_value(lambda: avahi.resolve("_http._tcp"), {Resolved("Café 2", "two.local", 80, frozenset({"path=/"}))})
    instance = "First._ipp._tcp.local"
    assert MdnsPeer(lab.host("three", lan)).look_up(instance, "SRV") == {srv(instance, 631, "one.local")}
