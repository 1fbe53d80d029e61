"""OpenThread's own device and border router, with the hub behind a real wpan0."""

import pytest

from harness.avahi import Avahi, Resolved
from harness.hub import SRP_PORT, Hub
from harness.mdns import MdnsPeer, response
from harness.openthread import MESH_PATIENCE, BorderRouter, ThreadDevice
from harness.python_zeroconf import PythonZeroconf
from harness.records import ptr, srv
from harness.resolver import Resolver
from harness.wait import wait_for_value, wait_until

BULB = Resolved("Bulb", "bulb.local", 5540, frozenset())


class Mesh:
    """bulb ~~ hub ── lan ── laptop. The border router and the device are running; the hub is not."""

    def __init__(self, lab):
        self.lan = lab.link("lan")
        host = lab.host("hub", self.lan)
        self.laptop = lab.host("laptop", self.lan)
        self.router = BorderRouter(host).start()
        self.hub = Hub(host, {"thread": {"control-socket": self.router.control_socket}})
        self.device = ThreadDevice(self.router, "bulb")
        self.device.offer("Bulb", "_matter._tcp", 5540)

    def wait_until_hub_has_the_device(self):
        wait_until(lambda: self.hub.status()["hosts"], "the device to register with the hub", MESH_PATIENCE)

    def wait_until_built_in_server_has_the_device(self):
        wait_for_value(self.router.own_hosts, ["bulb"], MESH_PATIENCE)


@pytest.fixture
def mesh(lab):
    return Mesh(lab)


def test_a_thread_device_registers_finds_lan_services_and_outlasts_a_crash_of_the_hub(mesh):
    mesh.hub.settings["thread"]["dns-address"] = mesh.hub.host.port.ipv6
    mesh.hub.start()
    avahi = Avahi(mesh.laptop)
    avahi.publish("Controller", "_matterd._udp", 5550, txt=["VP=65521"])
    speaker = mesh.hub.host.lab.host("speaker", mesh.lan)
    PythonZeroconf(speaker).publish("Speaker", "_matterd._udp", 5551, {"DT": "34"})
    own_address = mesh.device.routable_address()
    mesh.device.wait_until_registered(SRP_PORT)

    wait_for_value(lambda: avahi.resolve("_matter._tcp"), {BULB})
    wait_for_value(lambda: avahi.address("bulb.local", ipv6=True), own_address, MESH_PATIENCE)
    zone = f"{mesh.router.value('extpanid')}.thread.home.arpa"
    instance = f"Bulb._matter._tcp.{zone}"
    assert Resolver(mesh.laptop, mesh.hub.address(mesh.lan)).answers(instance, "SRV") == {
        srv(instance, 5540, f"bulb.{zone}")
    }
    assert mesh.hub.status()["hosts"][0]["link"] == "wpan0"

    assert {"Controller", "Speaker"} <= set(mesh.device.run("dns browse _matterd._udp.default.service.arpa"))
    for instance, host, port, text in (
        ("Controller", mesh.laptop, 5550, "VP=3635353231"),
        ("Speaker", speaker, 5551, "DT=3334"),
    ):
        details = "\n".join(mesh.device.run(f"dns service {instance} _matterd._udp.default.service.arpa"))
        assert f"Port:{port}," in details and f"Host:{host.name}.default.service.arpa." in details and text in details
        found = details.split("HostAddress:")[1].split()[0]
        assert host.run("ip", "-oneline", "address", "show", "to", found, "scope", "global").stdout

    mesh.device.process.kill()
    mesh.hub.restart()
    # A newcomer has nothing in its cache.
    newcomer = Avahi(mesh.hub.host.lab.host("newcomer", mesh.lan))
    wait_for_value(lambda: newcomer.resolve("_matter._tcp"), {BULB})
    assert newcomer.address("bulb.local", ipv6=True) == own_address


def test_the_built_in_server_loses_a_silent_device_in_a_restart_as_the_readme_says(mesh):
    mesh.wait_until_built_in_server_has_the_device()
    mesh.device.process.kill()
    mesh.router.process.kill()
    mesh.router.start()
    wait_for_value(lambda: mesh.router.value("srp server state"), "running", MESH_PATIENCE)
    assert mesh.router.own_hosts() == []


def test_a_thread_device_gets_what_fits_of_a_long_list(mesh):
    mesh.hub.settings["thread"]["dns-address"] = mesh.hub.host.port.ipv6
    mesh.hub.start()
    names = {f"Lamp number {number} in a house with a great many of them" for number in range(60)}
    announcements = [response([ptr("_hap._udp.local", f"{each}._hap._udp.local")]) for each in names]
    MdnsPeer(mesh.laptop).answer("_hap._udp.local", "PTR", *announcements)
    mesh.device.wait_until_registered(SRP_PORT)

    # OpenThread drops a reply that is marked as truncated. 512 bytes would hold 7 of these names.
    listed = names & set(mesh.device.run("dns browse _hap._udp.default.service.arpa"))
    assert 7 < len(listed) < len(names)


def test_a_device_moves_to_the_hub_and_back_by_itself(mesh):
    mesh.wait_until_built_in_server_has_the_device()
    mesh.hub.start()
    mesh.wait_until_hub_has_the_device()
    mesh.device.wait_until_registered(SRP_PORT)
    assert mesh.router.value("srp server state") == "disabled"
    assert [
        each for each in mesh.hub.status()["problems"] if "Thread" in each["what"] or "border" in each["what"]
    ] == []

    mesh.hub.stop()
    assert mesh.router.value("srp server auto") == "Enabled"
    mesh.wait_until_built_in_server_has_the_device()


def test_a_sleepy_device_moves_even_if_the_built_in_server_had_the_hubs_port(mesh):
    mesh.wait_until_built_in_server_has_the_device()
    mesh.device.wait_until_registered()
    mesh.device.run("pollperiod 8000")
    mesh.device.run("mode -")
    mesh.hub.settings["listen"] = {"srp-port": int(mesh.router.value("srp server port"))}
    mesh.hub.start()
    mesh.wait_until_hub_has_the_device()


def test_the_hub_takes_over_from_a_late_border_router_and_again_after_its_restart(mesh):
    def restart_border_router():
        mesh.router.process.kill()
        with mesh.hub.process.paused():
            mesh.router.start()

    mesh.router.process.kill()
    mesh.hub.start()
    wait_until(lambda: any("no border router" in each["what"] for each in mesh.hub.status()["problems"]), "a warning")
    restart_border_router()
    mesh.wait_until_hub_has_the_device()
    assert not any("no border router" in each["what"] for each in mesh.hub.status()["problems"])

    restart_border_router()
    wait_until(lambda: any(f"{SRP_PORT:04x} " in each for each in mesh.router.run("service")), "the hub's entry")
    assert mesh.router.value("srp server auto") == "Disabled"
    mesh.device.run("srp client service add Switch _matter._tcp 5541")
    avahi = Avahi(mesh.laptop)
    wait_for_value(lambda: avahi.instances("_matter._tcp"), {"Bulb", "Switch"}, MESH_PATIENCE)


def test_the_documented_commands_hand_back_after_a_crash(mesh):
    mesh.hub.start()
    mesh.wait_until_hub_has_the_device()
    mesh.hub.kill()
    mesh.router.run("netdata unpublish dnssrp")
    mesh.router.run("srp server auto enable")
    mesh.wait_until_built_in_server_has_the_device()
