"""The Home Assistant app, built and run as the Supervisor would, behind a mock of its ingress."""

import json
import re
import subprocess

import pytest
import yaml

from harness import CHECKOUT
from harness.chromium import chromium
from harness.docker import Engine
from harness.hub import READY, SRP_ZONE
from harness.ingress import GATEWAY, PANEL_PORT, Ingress, join_bridge
from harness.page import Page
from harness.products import BUILD_TIME, Products
from harness.python_zeroconf import PythonZeroconf
from harness.resolver import Resolver
from harness.srp import Service, SrpClient
from harness.upstream import MockUpstream
from harness.wait import wait_for_value

pytestmark = pytest.mark.timeout(BUILD_TIME)

BUILD_APP = CHECKOUT / "packaging/home-assistant/build-app"


def fits(value, schema):
    """Whether options have the keys and shapes that a schema gives."""
    if isinstance(schema, dict):
        required = {key for key, kind in schema.items() if not str(kind).strip("[']").endswith("?")}
        return required <= value.keys() <= schema.keys() and all(fits(value[key], schema[key]) for key in value)
    if isinstance(schema, list):
        return isinstance(value, list) and all(fits(item, schema[0]) for item in value)
    return isinstance(value, {"str": str, "bool": bool, "port": int}[schema.rstrip("?")])


class Box:
    """phone ── lan ── box ── iot ── printer. The box has the app installed, and not started."""

    def __init__(self, lab, binary):
        self.lan, self.iot = lab.link("lan"), lab.link("iot")
        self.host, self.phone, self.printer = (
            lab.host("box"),
            lab.host("phone", self.lan),
            lab.host("printer", self.iot),
        )
        self.address = self.lan.attach(self.host, "end0").ipv4
        self.iot.attach(self.host, "end0.20")
        self.engine = Engine(self.host, self.phone.port.ipv4)
        self.app = self.host.folder / "dnssd-hub"
        self.host.run(BUILD_APP, self.host.folder, f"amd64={binary}")
        self.config = yaml.safe_load((self.app / "config.yaml").read_text())
        self.engine.docker("build", "--network=none", "--build-arg=BUILD_ARCH=amd64", "--tag=app", self.app)
        self.ingress = Ingress(self.host, self.config["ingress_port"])
        self.data = self.host.folder / "data"
        self.data.mkdir()

    def start(self, *documented):
        """With the default options, changed by the documentation's examples that have these keys."""
        examples = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", (self.app / "DOCS.md").read_text(), re.DOTALL))
        options = dict(self.config["options"])
        for example in examples:
            options |= example if example.keys() & set(documented) else {}
        assert fits(options, self.config["schema"])
        (self.data / "options.json").write_text(json.dumps(options).replace("192.168.1.1", self.phone.port.ipv4))
        assert self.config["host_network"]
        self.engine.docker("rm", "--force", "app", check=False)
        self.engine.docker("run", "--detach", "--name=app", "--init", "--network=host", f"-v={self.data}:/data", "app")
        return self.engine.wait_for_log("app", READY)


@pytest.fixture
def box(lab, tmp_path_factory):
    return Box(lab, Products(tmp_path_factory).static_binary())


def is_refused(host, address, port):
    try:
        with host.connect(address, port) as connection:
            connection.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\nX-Ingress-Path: /\r\n\r\n")
            return connection.recv(100) == b""
    except ConnectionError:
        return True


def test_the_page_shows_in_a_frame_through_ingress_and_to_nobody_else(box):
    box.start()
    SrpClient(box.phone, box.address, "lamp").register(Service("Desk Lamp", "_matter._tcp", 5540))
    with chromium(box.ingress.host, "host-resolver-rules=MAP homeassistant.local 127.0.0.1") as driver:
        driver.get(f"http://homeassistant.local:{PANEL_PORT}/")
        driver.switch_to.frame(0)
        page = Page(driver)
        # Ingress has logged the owner in.
        page.click(".device", "Desk Lamp")
        page.click("#details .plain", "Free its names")
        page.click(".danger")
        page.wait_for("#details", "no longer knows")
        assert page.errors() == [] and page.text("#account") == ""

    port = box.config["ingress_port"]
    box.phone.ip(f"route add {GATEWAY} via {box.address}")
    others = [join_bridge(box.host, "other", "172.30.33.1"), box.host, box.phone]
    assert not is_refused(box.ingress.host, GATEWAY, port)
    assert all(is_refused(host, GATEWAY, port) for host in others)
    assert is_refused(box.phone, box.address, port) and is_refused(box.host, "127.0.0.1", port)


def test_the_documented_options_work_and_the_state_outlives_the_container(box):
    greeting = box.start()
    assert "homeassistant-end0.home.arpa" in greeting and "hassio" not in greeting
    assert is_refused(box.phone, box.address, 53)
    SrpClient(box.phone, box.address, "lamp").register(Service("Desk Lamp", "_matter._tcp", 5540))

    upstream = MockUpstream(box.phone, box.phone.port.ipv4)
    PythonZeroconf(box.printer).publish("Office", "_ipp._tcp", 631)
    box.start("share", "resolver")
    # Home Assistant itself browses on the same machine.
    for printers in [PythonZeroconf(host).browse("_ipp._tcp") for host in (box.phone, box.host)]:
        wait_for_value(printers.copy, {"Office"})
    resolver = Resolver(box.phone, box.address)
    assert resolver.ask(f"Desk\\032Lamp._matter._tcp.{SRP_ZONE}", "SRV").answer
    resolver.ask("www.example.org", "A")
    assert "www.example.org" in upstream.names
    assert box.engine.docker("exec", "app", "dnssd-hub", "status", "--check").stdout == "ok\n"


def test_a_binary_for_another_processor_is_not_packed(tmp_path):
    made = subprocess.run([BUILD_APP, tmp_path, "aarch64=/bin/true"], capture_output=True, text=True, check=False)
    assert made.returncode == 1 and "not a binary for aarch64" in made.stderr and not list(tmp_path.iterdir())
