"""Living with other responders: on our own machine, reflecting our packets, and proxying the same device."""

import pytest
from dns.rdatatype import RdataType

from harness.avahi import Avahi
from harness.home import Home
from harness.hub import Hub
from harness.mdns import MdnsPeer, response
from harness.records import address, name, ptr, record
from harness.srp import Service, SrpClient
from harness.wait import wait_for_value, wait_until

LAMP = Service("Lamp", "_hap._udp", 5683)


def assert_untroubled(hub):
    status = hub.status()
    assert status["mdns_name"].rstrip(".") == f"{hub.host.name}-dnssd.local"
    assert status["refusals"] == []
    assert [
        each["name"] for host in status["hosts"] for each in [host, *host["services"]] if each["conflicts_on"]
    ] == []


@pytest.mark.parametrize("first", ["avahi", "hub"])
def test_the_hub_and_avahi_share_a_machine(lab, first):
    home = Home(lab)
    if first == "hub":
        home.hub.start()
    beside = Avahi(home.hub.host)
    beside.publish("Files", "_smb._tcp", 445)
    if first == "avahi":
        home.hub.start()
    home.srp_client("lamp").register(LAMP)
    Avahi(home.device).publish("Printer", "_ipp._tcp", 631)

    laptop = Avahi(home.laptop)
    assert laptop.address("hub.local") == laptop.address("hub-dnssd.local") == home.hub.address(home.lan)
    for avahi in laptop, beside:
        wait_for_value(lambda: avahi.instances(LAMP.type), {"Lamp"})
        wait_for_value(lambda: avahi.instances("_smb._tcp"), {"Files"})
    for instance, service_type in ("Files", "_smb._tcp"), ("Printer", "_ipp._tcp"):
        browse = f"{service_type}.{home.iot_zone}"
        assert home.dns.answers(browse, "PTR") == {ptr(browse, f"{instance}.{browse}")}
    assert "conflict" not in beside.process.stderr
    assert_untroubled(home.hub)


@pytest.mark.parametrize("layout", ["one on each link", "both on both links"])
def test_two_hubs_and_a_reflector_rename_nothing_and_fall_silent(lab, layout):
    lan, iot = lab.link("lan"), lab.link("iot")
    reflector = Avahi(lab.host("reflector", lan, iot), reflector=True)
    hosts = {link: lab.host(f"{link.name}-device", link) for link in (lan, iot)}
    watchers = [MdnsPeer(host) for host in hosts.values()]
    hubs = {
        link: Hub(lab.host(f"{link.name}-hub", *([link] if layout == "one on each link" else [lan, iot]))).start()
        for link in (lan, iot)
    }

    for link, hub in hubs.items():
        client = SrpClient(hosts[link], hub.address(link), f"{link.name}-lamp")
        service = Service(f"On {link.name}", LAMP.type, LAMP.port)
        client.register(service)
        # The reflector is still repeating the old address.
        client.addresses = [f"10.77.{link.subnet}.200"]
        client.register(service)
    # It now probes for names that the reflector has in its cache.
    hubs[lan].restart()

    for watcher in watchers:
        watcher.wait_for_silence(5, timeout=60)
    for hub in hubs.values():
        assert_untroubled(hub)
    assert "conflict" not in reflector.process.stderr
    for watcher in watchers:
        for link in lan, iot:
            host = f"{link.name}-lamp.local"
            assert watcher.look_up(host, "A") == {address(host, f"10.77.{link.subnet}.200")}


def test_an_old_address_from_a_reflectors_cache_is_no_conflict(home):
    """Avahi answers a probe from its cache, but leaves out what it sent in the last half second: here, the key."""
    lamp = home.srp_client("lamp")
    reflector = MdnsPeer(home.laptop)
    stale = address("lamp.local", "10.77.2.99")
    key = record("lamp.local", "KEY", lamp.key_data)
    reflector.answer_in_turn("lamp.local", "ANY", [response([stale])], [], [response([key])])
    lamp.register(LAMP)
    probe = stale.owner, RdataType.ANY
    wait_until(lambda: sum(probe in packet.questions for packet in reflector.heard) >= 3, "a probe for each turn")
    assert_untroubled(home.hub)


def test_a_device_moves_from_one_hub_to_another_under_the_same_name(lab):
    lan = lab.link("lan")
    old, new = (Hub(lab.host(each, lan)).start() for each in ("old", "new"))
    avahi, device = Avahi(lab.host("laptop", lan)), lab.host("device", lan)
    watcher = MdnsPeer(device)
    lamp = SrpClient(device, old.address(lan), "lamp")
    lamp.addresses = ["fd77:a::1"]
    lamp.register(LAMP)
    assert avahi.address("lamp.local", ipv6=True) == "fd77:a::1"
    # Registrations within two seconds of each other count as equally recent.
    watcher.wait_for_silence(3, timeout=60)

    lamp.server, lamp.addresses = new.address(lan), ["fd77:b::1"]
    lamp.register(LAMP)
    wait_for_value(lambda: avahi.address("lamp.local", ipv6=True), "fd77:b::1")
    watcher.wait_for_silence(3, timeout=60)
    assert avahi.instances(LAMP.type) == {"Lamp"}

    watcher.heard.clear()
    assert watcher.look_up("lamp.local", "AAAA") == {address("lamp.local", "fd77:b::1")}
    watcher.wait_for_silence(2, timeout=60)
    speakers = {
        packet.source for packet in watcher.heard for each in packet.records if each.owner == name("lamp.local")
    }
    assert speakers == {new.address(lan)}
    assert_untroubled(new)
