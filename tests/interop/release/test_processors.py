"""The released binaries on the processors that they are for."""

import json
import re
import shutil

import pytest

from harness.avahi import Avahi
from harness.hub import READY, SRP_ZONE
from harness.push import PushClient
from harness.records import ptr
from harness.release import released_binary
from harness.resolver import Resolver, records_in
from harness.srp import Service, SrpClient
from harness.stream import connect_tls
from harness.virtual_machine import BOARDS, VirtualMachine
from harness.wait import wait_for_value, wait_until

pytestmark = pytest.mark.timeout(1800)

SETTINGS = """hostname = "hub"
resolver.enabled = false
share = [{ from = "iot", to = "lan", services = ["print"] }]
"""
LAMP = Service("Lamp", "_matter._tcp", 5540, ["SII=5000"])
LAMPS = f"_matter._tcp.{SRP_ZONE}"


class SmallHome:
    def __init__(self, lab):
        self.lab, self.lan, self.iot = lab, lab.link("lan"), lab.link("iot")
        self.laptop, self.device = lab.host("laptop", self.lan), lab.host("device", self.iot)

    def machine(self, processor, state=None):
        host = self.lab.host(processor)
        # The addresses are the guest's.
        for link in self.lan, self.iot:
            link.attach(host, ipv4=False, ipv6=False)
        files = host.folder / "files"
        files.mkdir()
        (files / "hub.toml").write_text(SETTINGS)
        if state:
            copy_state(state, files / "state")
        return VirtualMachine(host, BOARDS[processor], released_binary(processor, host.folder), files)


def copy_state(source, target):
    shutil.copytree(source, target, ignore=lambda _, names: [name for name in names if (source / name).is_socket()])


def start_hub(machine):
    machine.run(": >/log; dnssd-hub run --config /disk/hub.toml --state-dir /disk/state >/log 2>&1 &")
    wait_until(lambda: READY in machine.run("kill -0 $! && cat /log || { cat /log; false; }"), "the hub to start")


def status(machine):
    return json.loads(machine.run("dnssd-hub status --json --state-dir /disk/state"))


def instances(client, server, tcp=False):
    answers = records_in(Resolver(client, server).ask(LAMPS, "PTR", tcp).answer)
    return {each.data.target.labels[0].decode() for each in answers}


def certificate(client, server):
    with connect_tls(client, server, 853) as connection:
        return connection.getpeercert(binary_form=True)


@pytest.mark.parametrize("processor", BOARDS)
def test_it_does_the_main_job_in_128_mb_through_a_kill_and_a_power_cut(processor, lab):
    home = SmallHome(lab)
    machine = home.machine(processor)
    machine.boot()
    start_hub(machine)
    hub = machine.host.port.ipv4
    avahi, push = Avahi(home.laptop), PushClient(home.laptop, hub)

    push.subscribe(LAMPS, "PTR")
    lamp = SrpClient(home.laptop, hub, "lamp")
    lamp.register(LAMP)
    push.wait_for([ptr(LAMPS, f"Lamp.{LAMPS}")])
    wait_for_value(lambda: {each.port for each in avahi.resolve("_matter._tcp")}, {5540})

    Avahi(home.device).publish("Office", "_ipp._tcp", 631)
    printers = "_ipp._tcp.hub-iot.home.arpa"
    wait_for_value(lambda: Resolver(home.laptop, hub).answers(printers, "PTR"), {ptr(printers, f"Office.{printers}")})
    wait_for_value(lambda: avahi.instances("_ipp._tcp"), {"Office"})
    assert status(machine)["problems"] == []

    machine.run("kill -9 $!; wait")
    start_hub(machine)
    assert instances(home.laptop, hub) == {"Lamp"}
    lamp.register(Service("Second", "_matter._tcp", 5541))

    machine.cut_power()
    machine.boot()
    start_hub(machine)
    assert instances(home.laptop, hub) == {"Lamp", "Second"}
    newcomer = Avahi(lab.host("phone", home.lan))
    wait_for_value(lambda: {each.port for each in newcomer.resolve("_matter._tcp")}, {5540, 5541})
    print(machine.run("grep -E 'VmHWM|VmRSS' /proc/$!/status; free"))


def test_the_32_bit_binary_runs_through_the_end_of_32_bit_time_and_starts_after_it(lab):
    def uptime():
        return float(machine.run("cat /proc/uptime").split()[0])

    home = SmallHome(lab)
    machine = home.machine("armv7")
    machine.boot()
    machine.run("date -s 2038-01-01")
    start_hub(machine)
    # Debian's own 32-bit programs can set no later time.
    machine.run("date -s '2038-01-19 03:14:05'")
    end = uptime() + 3
    wait_until(lambda: uptime() > end, "the clock to pass 2^31 seconds")
    hub = machine.host.port.ipv4
    SrpClient(home.laptop, hub, "lamp", "tls").register(LAMP)

    machine.run("kill -9 $!; wait")
    start_hub(machine)
    assert re.search(r"^2038-\S+", machine.run("cat /log"), re.MULTILINE)[0] > "2038-01-19T03:14:08"
    assert instances(home.laptop, hub) == {"Lamp"}
    assert "Lamp" in machine.run("/bin/dnssd-hub browse _matter._tcp")


def test_a_state_folder_moves_between_processors(lab, tmp_path):
    home = SmallHome(lab)
    state, devices, certificates = tmp_path / "state", {}, set()

    def use(processor, hub):
        """Every earlier device is there and may renew. One more joins them."""
        assert instances(home.laptop, hub, tcp=True) == set(devices)
        certificates.add(certificate(home.laptop, hub))
        devices[processor] = SrpClient(home.laptop, hub, f"from-{processor}", "tcp")
        for name, device in devices.items():
            device.server = hub
            device.register(Service(name, "_matter._tcp", 5540))

    # qemu-user has no mDNS, and leaves the index of a datagram's interface in this machine's byte order. TCP works.
    for processor, emulator in ("x86-64", []), ("mips", ["qemu-mips"]), ("mipsel", ["qemu-mipsel"]):
        host = lab.host(processor, home.lan)
        command = ["run", "--config", host.write("hub.toml", SETTINGS), "--state-dir", state]
        process = host.spawn(*emulator, released_binary(processor, tmp_path), *command)
        process.wait_for_output(READY)
        use(processor, host.port.ipv4)
        process.kill()
        home.lan.detach(host)

    for processor in BOARDS:
        machine = home.machine(processor, state)
        machine.boot()
        start_hub(machine)
        use(processor, machine.host.port.ipv4)
        machine.cut_power()
        state = machine.copy_from_disk("state", machine.host.folder)

    host = lab.host("home-again", home.lan)
    command = ["run", "--config", host.write("hub.toml", SETTINGS), "--state-dir", state]
    host.spawn(released_binary("x86-64", tmp_path), *command).wait_for_output(READY)
    use("again", host.port.ipv4)
    assert len(devices) == 6
    assert len(certificates) == 1
