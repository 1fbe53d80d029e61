"""Real programs that connect by themselves when mDNS tells them of a peer on another link.

| Program       | Its peer              | What it does                                             |
|---------------|-----------------------|----------------------------------------------------------|
| Kubo          | Kubo                  | connects and fetches a file                              |
| aioesphomeapi | a mock ESPHome device | reconnects as soon as the device wakes from a deep sleep |
"""

import time

import pytest

from harness.docs import documented_settings
from harness.esphome import EsphomeClient, EsphomeDevice
from harness.kubo import Kubo, install_kubo
from harness.mdns import MdnsPeer
from harness.products import BUILD_TIME
from harness.python_zeroconf import PythonZeroconf
from harness.shares import offered, share, start_sharing, wait_until_offered, withheld
from harness.wait import PATIENCE, wait_for_value, wait_until

P2P = "_p2p._udp"

SLEEP_SECONDS = 33
"""Longer than the 30 s for which the hub takes a device to be there without asking it."""
BACK_OFF_LEFT_SECONDS = 25
"""When the device wakes, the client's next timed attempt is at least this far away."""
RECONNECT_SECONDS = 2


def route_through_the_hub(home):
    """The laptop and the device can then reach each other, and still nothing else."""
    home.hub.host.sysctl("net/ipv4/ip_forward", 1)
    home.hub.host.sysctl("net/ipv6/conf/all/forwarding", 1)
    for host, link, other_link in (home.laptop, home.lan, home.iot), (home.device, home.iot, home.lan):
        gateway = home.hub.host.ports[link]
        host.ip(
            f"route add 10.77.{other_link.subnet}.0/24 via {gateway.ipv4}",
            f"route add fd77:{other_link.subnet}::/64 via {gateway.ipv6}",
        )


def listen_on(home, link):
    return MdnsPeer(home.lab.host(f"{link.name}-listener", link))


def wait_for_a_chance_to_meet(listeners):
    """Each node announces itself, and then browses. By then it would know of any peer whose records could reach it."""

    def has_announced(node):
        return any(each.is_response and each.source == node.host.port.ipv4 for each in listeners[node].heard)

    def has_browsed(node, since):
        return listeners[node].times_asked(node.host.port.ipv4, f"{P2P}.local", since)

    wait_until(lambda: all(map(has_announced, listeners)), "both nodes to announce themselves")
    announced = time.monotonic()
    wait_until(lambda: all(has_browsed(node, announced) for node in listeners), "both nodes to browse", 3 * PATIENCE)
    for listener in listeners.values():
        listener.wait_for_silence(1, PATIENCE)


def wait_until_both_are_offered(hub):
    """Kubo takes a random instance name at each start, so the names are only counted."""
    try:
        wait_until(lambda: len(offered(hub)) == 2, "the hub to offer both nodes")
    except TimeoutError as error:
        pytest.fail(f"{error}; it withholds {withheld(hub)}")


def assert_meet_and_pass_a_file(near, far):
    for node, other in (near, far), (far, near):
        wait_for_value(node.found, {other.id})
        wait_for_value(node.connected, {other.id})
    text = f"Only {far.id} has this file.\n"
    assert near.cat(far.add(text)) == text


@pytest.mark.timeout(BUILD_TIME)
def test_kubo_nodes_on_two_links_meet_and_pass_a_file(home):
    """Kubo's address records hold only 127.0.0.1 and ::1. Its real addresses are in its TXT record."""
    ipfs = install_kubo()
    route_through_the_hub(home)
    near, far = Kubo(ipfs, home.laptop), Kubo(ipfs, home.device)
    listeners = {near: listen_on(home, home.lan), far: listen_on(home, home.iot)}
    for node in near, far:
        node.start()
    wait_for_a_chance_to_meet(listeners)
    for node in near, far:
        assert node.found() == node.connected() == set()

    start_sharing(home.hub, *documented_settings("IPFS nodes on two links")["share"])
    wait_until_both_are_offered(home.hub)
    assert_meet_and_pass_a_file(near, far)

    # A node that starts after the announcements depends on the hub's answer. Kubo asks no further questions, so one
    # packet must hold the SRV, the TXT and an address.
    near.stop()
    listeners[near].wait_for_silence(2, PATIENCE)
    near.start()
    wait_for_value(near.found, {far.id})


def assert_reconnects_on_waking(device, client, listener):
    """The `listener` is on the client's link.

    After each failed attempt the client waits 2, 3, 6, 10, 19, 34 and then 60 s. It tries early when a response holds
    the device's PTR or address record. So the device wakes after about 40 s, at the start of the wait of 34 s.
    """
    wait_until(client.connections, "the client to connect")
    listener.wait_for_silence(2, PATIENCE)
    device.sleep()
    fell_asleep = time.monotonic()

    def is_time_to_wake():
        now, next_attempt = time.monotonic(), client.next_timed_attempt()
        return now > fell_asleep + SLEEP_SECONDS and next_attempt and next_attempt > now + BACK_OFF_LEFT_SECONDS

    wait_until(is_time_to_wake, "the client to back off", 4 * PATIENCE)
    assert len(client.connections()) == 1
    # After a goodbye from the hub, the device would come back as a new one, which is an easier case.
    responses = [each for each in listener.heard if each.is_response and each.arrived > fell_asleep]
    assert [record for each in responses for record in each.records if record.ttl == 0] == []

    next_attempt = client.next_timed_attempt()
    announced = device.wake()
    (reconnected,) = wait_until(lambda: client.connections()[1:], "the client to reconnect", BACK_OFF_LEFT_SECONDS / 2)
    print(
        f"After a sleep of {announced - fell_asleep:.0f} s, the client reconnected {reconnected - announced:.3f} s "
        f"after the first announcement, and {next_attempt - reconnected:.0f} s before its next timed attempt."
    )
    assert any(announced < each < reconnected for each in client.mdns_triggers())
    assert reconnected < next_attempt
    assert reconnected - announced < RECONNECT_SECONDS
    senders = {each.source for each in listener.heard if each.arrived > fell_asleep}
    assert client.host.port.ipv4 not in senders, "the client asked, so an answer may have woken it"


def test_aioesphomeapi_reconnects_when_a_device_on_another_link_wakes(home):
    """The device sent no goodbye, and it announces the records that the hub already has."""
    route_through_the_hub(home)
    listener = listen_on(home, home.lan)
    start_sharing(home.hub, share(home.iot, home.lan, "esphome"))
    device = EsphomeDevice(home.device)
    device.wake()
    wait_until_offered(home.hub, f"{home.device.name}._esphomelib._tcp")

    assert_reconnects_on_waking(device, EsphomeClient(home.laptop, home.device.name), listener)


def test_the_guides_example_lets_a_matter_device_and_its_controller_resolve_each_other(home):
    links = {"eth0": home.lan.name, "eth0.20": home.iot.name}
    shares = documented_settings("The usual home")["share"]
    start_sharing(home.hub, *({**each, "from": links[each["from"]], "to": links[each["to"]]} for each in shares))
    controller, device = PythonZeroconf(home.laptop), PythonZeroconf(home.device)
    controller.publish("FABRIC-1", "_matter._tcp", 5541)
    device.publish("FABRIC-2", "_matter._tcp", 5540)
    wait_until_offered(home.hub, "FABRIC-1._matter._tcp", "FABRIC-2._matter._tcp")
    assert controller.resolve("FABRIC-2", "_matter._tcp").port == 5540
    assert device.resolve("FABRIC-1", "_matter._tcp").port == 5541
