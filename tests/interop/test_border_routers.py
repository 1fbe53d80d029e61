"""Two ot-daemons in one mesh, on two machines of one LAN."""

import pytest

from harness.avahi import Avahi
from harness.hub import SRP_PORT, Hub
from harness.openthread import MESH_PATIENCE, Air, BorderRouter, ThreadDevice
from harness.partners import partner, wait_until_together
from harness.resolver import Resolver
from harness.wait import wait_for_value, wait_until

pytestmark = pytest.mark.timeout(900)

UNPUBLISHED = "the Thread mesh does not name this hub as an SRP server"


class Mesh:
    """one ── lan ── two, each with a border router that is running, and a laptop."""

    def __init__(self, lab):
        self.lan, air = lab.link("lan"), Air(lab)
        one, two, self.laptop = (lab.host(name, self.lan) for name in ("one", "two", "laptop"))
        for host in one, two:
            host.sysctl("net/ipv6/conf/all/forwarding", 1)
        first = BorderRouter(one, air).start()
        self.routers = [first, BorderRouter(two, air).start(beside=first)]


@pytest.fixture
def mesh(lab):
    return Mesh(lab)


def settings_for(router, **more):
    return {"thread": {"control-socket": router.control_socket, **more}}


def problems(hub):
    return [each["what"] for each in hub.status()["problems"]]


def test_a_device_behind_the_other_border_router_is_served_as_a_thread_client(mesh):
    ours, other = mesh.routers
    hub = Hub(ours.host, settings_for(ours, **{"dns-address": ours.host.port.ipv6})).start()
    Avahi(mesh.laptop).publish("Controller", "_matterd._udp", 5550)
    # A packet leaves the mesh by the nearest border router that offers a route.
    wait_until(lambda: other.run("route") and ours.run("route"), "both routes", MESH_PATIENCE)
    ours.run("parentpriority -1")
    other.run("parentpriority 1")
    device = ThreadDevice(other, "bulb")
    assert f"Ext Addr: {other.value('extaddr')}" in device.run("parent")
    device.offer("Bulb", "_matter._tcp", 5540)
    device.routable_address()
    device.wait_until_registered(SRP_PORT)

    wait_for_value(lambda: [each["link"] for each in hub.status()["hosts"]], ["wpan0"], MESH_PATIENCE)
    assert "Controller" in device.run("dns browse _matterd._udp.default.service.arpa")
    forwarded = other.host.run("nstat", "--ignore", "--noupdate", "Ip6OutForwDatagrams").stdout
    assert "Ip6OutForwDatagrams" in forwarded, "its packets came by the LAN"


def test_an_anycast_entry_that_displaces_ours_is_reported_and_ours_returns(mesh):
    ours, other = mesh.routers
    other.run("srp server disable")
    hub = Hub(ours.host, settings_for(ours)).start()

    def is_published():
        return any(f"{SRP_PORT:04x} " in each for each in other.run("netdata show"))

    wait_until(lambda: is_published() and UNPUBLISHED not in problems(hub), "the hub's entry", MESH_PATIENCE)
    hub.process.wait_for_output("now registers here")
    other.run("netdata publish dnssrp anycast 1")
    wait_until(lambda: UNPUBLISHED in problems(hub), "the problem", MESH_PATIENCE)
    other.run("netdata unpublish dnssrp")
    wait_until(lambda: is_published() and UNPUBLISHED not in problems(hub), "the entry's return", MESH_PATIENCE)


@pytest.mark.parametrize("loses_server", [True, False], ids=["its server", "the other"])
def test_with_partners_a_device_stays_resolvable_and_renews_when_a_machine_is_switched_off(mesh, loses_server):
    hubs = [partner(router.host, settings_for(router)).start() for router in mesh.routers]
    wait_until_together(*hubs)
    first = mesh.routers[0]
    wait_until(
        lambda: sum(f"{SRP_PORT:04x} " in it for it in first.run("netdata show")) == 2, "both entries", MESH_PATIENCE
    )
    device = ThreadDevice(first, "bulb")
    device.offer("Bulb", "_matter._tcp", 5540)
    device.routable_address()
    device.wait_until_registered(SRP_PORT)
    browser = Avahi(mesh.laptop).watch("_matter._tcp")
    browser.wait_to_list("Bulb")
    wait_until(lambda: all(hub.status()["hosts"] for hub in hubs), "the device to be on both")

    server = [router.value("ipaddr mleid") for router in mesh.routers].index(device.run("srp client server address")[0])
    off, on = (server, 1 - server) if loses_server else (1 - server, server)
    mesh.lan.detach(hubs[off].host)
    hubs[off].kill()
    mesh.routers[off].process.kill()

    newcomer = Avahi(mesh.laptop.lab.host("newcomer", mesh.lan))
    wait_for_value(lambda: {each.host for each in newcomer.resolve("_matter._tcp")}, {"bulb.local"})
    resolver = Resolver(mesh.laptop, hubs[on].address(mesh.lan))
    assert resolver.answers(f"Bulb._matter._tcp.{hubs[on].status()['srp_zone']}", "SRV")

    device.run("srp client service add Switch _matter._tcp 5541")
    wait_for_value(browser.listed, {"Bulb", "Switch"}, 4 * MESH_PATIENCE)
    assert browser.removed() == set()
