"""The image and the compose file, each test with an engine of its own."""

import json
import re
from pathlib import Path

import pytest
import yaml
from dns.rcode import NXDOMAIN

from harness import CHECKOUT
from harness.avahi import Avahi, Resolved
from harness.docker import IMAGE, Engine
from harness.hub import READY, SRP_ZONE, hub_binary
from harness.network import Lab
from harness.openthread import BorderRouter
from harness.products import BUILD_TIME, Products
from harness.push import PushClient
from harness.records import ptr
from harness.resolver import Resolver
from harness.srp import Service, SrpClient
from harness.upstream import MockUpstream
from harness.wait import wait_for_value, wait_until

pytestmark = pytest.mark.timeout(BUILD_TIME)

LOCKED_DOWN = ["--read-only", "--cap-drop=ALL", "--cap-add=NET_BIND_SERVICE"]
BRIDGE_WARNING = "cannot hear the LAN"


class Site:
    """laptop ── lan ── server, which runs Docker."""

    def __init__(self, lab):
        self.lan = lab.link("lan")
        self.server, self.laptop = lab.host("server", self.lan), lab.host("laptop", self.lan)
        MockUpstream(self.laptop, self.laptop.port.ipv4)
        self.engine = Engine(self.server, self.laptop.port.ipv4)


@pytest.fixture
def image(tmp_path_factory):
    products = Products(tmp_path_factory)

    def make(path):
        binary = products.static_binary()
        with Lab() as lab:
            engine = Site(lab).engine
            built = engine.build(binary)
            assert built.returncode == 0, built.stdout + built.stderr
            engine.docker("save", "--output", path, IMAGE)

    return products.once("image.tar", make)


@pytest.fixture
def site(image, lab):
    made = Site(lab)
    made.engine.docker("load", "--input", image)
    return made


def start_hub(engine, *options):
    """Returns what it printed at start."""
    engine.docker("run", "--detach", "--name=hub", "--volume=state:/var/lib/dnssd-hub", *LOCKED_DOWN, *options, IMAGE)
    return engine.wait_for_log("hub", READY)


def fingerprint(greeting):
    return re.search(r"SHA-256 (\S+)", greeting)[1]


def check_it_serves_the_lan(site, address, zone):
    avahi = Avahi(site.laptop)
    SrpClient(site.laptop, address, "printer").register(Service("By Unicast", "_ipp._tcp", 631))
    wait_for_value(lambda: avahi.resolve("_ipp._tcp"), {Resolved("By Unicast", "printer.local", 631, frozenset())})

    push, browse = PushClient(site.laptop, address), f"_http._tcp.{zone}"
    push.subscribe(browse, "PTR")
    avahi.publish("By Multicast", "_http._tcp", 80)
    push.wait_for([ptr(browse, f"By Multicast.{browse}")])
    assert Resolver(site.laptop, address).answers(browse, "PTR") == {ptr(browse, f"By Multicast.{browse}")}


def test_the_image_is_little_more_than_the_binary(site, tmp_path_factory):
    size = int(site.engine.docker("image", "inspect", "--format={{.Size}}", IMAGE).stdout)
    assert size < Products(tmp_path_factory).static_binary().stat().st_size + 100_000


def test_a_prebuilt_binary_that_is_not_static_fails_the_build(lab):
    built = Site(lab).engine.build(Path("/usr/bin/true"))
    assert built.returncode != 0
    assert "Make a static binary" in built.stdout


def test_containers_register_browse_and_watch_and_state_outlives_the_hubs_container(site):
    engine, hub, network = site.engine, "10.88.0.53", "--network=inside"
    engine.docker("network", "create", "--internal", "--subnet=10.88.0.0/24", "inside")
    options = [network, f"--ip={hub}", "--hostname=hub"]
    greeting = start_hub(engine, *options)
    assert BRIDGE_WARNING not in greeting

    def listed(zone):
        found = engine.docker("run", "--rm", network, IMAGE, "browse", "--json", "--server", hub, "--zone", zone)
        return {(service["instance"], service["port"]) for service in json.loads(found.stdout)}

    def register(container, instance):
        engine.docker("run", "--detach", "--name", container, network, IMAGE, "register", instance, "_ipp._tcp", 631)
        engine.wait_for_log(container, "Registered")

    # The clients are told no address: they find the hub by mDNS.
    watch = engine.spawn("run", network, IMAGE, "browse", "--watch", "--fingerprint", fingerprint(greeting))
    watch.wait_for_output("Watching")
    register("brief", "Brief")
    watch.wait_for_output("+ Brief")
    engine.docker("stop", "brief")
    watch.wait_for_output("- Brief")

    register("lasting", "Lasting")
    engine.docker("kill", "lasting")
    engine.docker("rm", "--force", "hub")
    assert fingerprint(start_hub(engine, *options)) == fingerprint(greeting)
    assert listed(SRP_ZONE) == {("Lasting", 631)}

    # The server is on that network too, by its bridge. This Avahi has heard nothing from the first container.
    avahi = Avahi(site.server)
    wait_for_value(lambda: avahi.instances("_ipp._tcp"), {"Lasting"})
    avahi.publish("By Multicast", "_http._tcp", 80)
    wait_until(lambda: ("By Multicast", 80) in listed("hub-eth0.home.arpa"), "the hub to list Avahi's service")


def test_the_compose_file_serves_the_lan_with_only_the_right_to_bind_low_ports(site):
    # On its own networks Docker lets anyone bind low ports. On the host's it cannot.
    site.server.sysctl("net/ipv4/ip_unprivileged_port_start", 1024)
    site.engine.compose("up", "--detach", "--no-build")
    assert BRIDGE_WARNING not in site.engine.wait_for_log("dnssd-hub", READY)
    check_it_serves_the_lan(site, site.server.port.ipv4, "server-lan.home.arpa")

    container = site.engine.inspect("dnssd-hub")
    process = Path("/proc", str(container["State"]["Pid"]))
    status = dict(line.split(":\t", 1) for line in (process / "status").read_text().splitlines() if ":\t" in line)
    assert set(status["Uid"].split()) == {"53535"}
    assert {int(status[kind], 16) for kind in ("CapEff", "CapPrm", "CapBnd")} == {1 << 10}
    assert re.search(r"^\S+ / \S+ ro,", (process / "mounts").read_text(), re.MULTILINE)

    site.engine.compose("down")
    site.engine.compose("up", "--detach", "--no-build")
    site.engine.wait_for_log("dnssd-hub", READY)
    assert "By Unicast" in site.engine.docker("exec", "dnssd-hub", "dnssd-hub", "status").stdout


def test_the_compose_file_takes_up_an_upstream_that_dhcp_brings_later(site):
    def is_healthy():
        _, *command = site.engine.inspect("dnssd-hub")["Config"]["Healthcheck"]["Test"]
        return site.engine.docker("exec", "dnssd-hub", *command, check=False).returncode == 0

    site.server.write("resolv.conf", "")
    site.engine.compose("up", "--detach", "--no-build")
    assert "Upstreams    none" in site.engine.wait_for_log("dnssd-hub", READY)
    assert not is_healthy()

    site.server.write("resolv.conf", f"nameserver {site.laptop.port.ipv4}\n")
    wait_for_value(lambda: Resolver(site.laptop, site.server.port.ipv4).ask("www.example", "A").rcode(), NXDOMAIN)
    assert is_healthy()


def test_on_macvlan_it_serves_the_lan_from_an_address_of_its_own(site):
    site.engine.docker("network", "create", "--driver=macvlan", "--opt=parent=lan", "--subnet=10.77.1.0/24", "lan")
    assert BRIDGE_WARNING not in start_hub(site.engine, "--network=lan", "--ip=10.77.1.53", "--hostname=hub")
    check_it_serves_the_lan(site, "10.77.1.53", "hub-eth0.home.arpa")


def test_state_can_be_a_folder_of_the_host_once_it_has_the_right_owner(site):
    folder = site.server.folder / "state"
    site.server.run("install", "-d", "-o", 53535, "-g", 53535, "-m", 700, folder)
    site.engine.docker(
        "run", "--detach", "--name=hub", "--network=none", f"--volume={folder}:/var/lib/dnssd-hub", IMAGE
    )
    site.engine.wait_for_log("hub", READY)
    assert (folder / "tls-key.pem").exists()


def test_on_the_default_bridge_it_says_that_it_cannot_hear_the_lan(site):
    start_hub(site.engine)
    site.engine.wait_for_log("hub", BRIDGE_WARNING)
    assert "--network host" in site.engine.docker("exec", "hub", "dnssd-hub", "status").stdout


def test_the_health_check_passes_only_while_the_hub_can_do_its_job(site):
    def health(name):
        return site.engine.inspect(name)["State"]["Health"]["Status"]

    quick = ["--network=none", "--health-interval=1s", "--health-start-period=1ms", "--health-retries=2"]
    start_hub(site.engine, *quick)
    wait_for_value(lambda: health("hub"), "healthy")

    site.engine.docker("run", "--detach", "--name=stuck", "--volume=locked:/var/lib/dnssd-hub:ro", *quick, IMAGE)
    site.engine.wait_for_log("stuck", READY)
    wait_for_value(lambda: health("stuck"), "unhealthy")


def test_settings_come_from_a_mounted_folder_and_variables_and_reload_on_a_signal(site):
    folder = site.server.folder / "settings"
    folder.mkdir()
    (folder / "dnssd-hub.toml").write_text('hostname = "attic"\n')
    options = ["--network=host", f"--volume={folder}:/etc/dnssd-hub:ro", "--env=DNSSD_HUB_SRP_NETWORK_ID=upstairs"]
    greeting = start_hub(site.engine, *options)
    assert "attic-lan.home.arpa" in greeting
    assert "upstairs.thread.home.arpa" in greeting

    (folder / "dnssd-hub.toml").write_text('hostname = "attic"\nexclude-interfaces = ["lan"]\n')
    site.engine.docker("kill", "--signal=HUP", "hub")
    wait_for_value(
        lambda: json.loads(site.engine.docker("exec", "hub", "dnssd-hub", "status", "--json").stdout)["links"], []
    )


def test_without_its_capability_it_does_not_start(site):
    done = site.engine.docker("run", "--network=none", "--cap-drop=ALL", IMAGE, check=False)
    assert done.returncode != 0
    assert "operation not permitted" in done.stderr


def test_no_new_privileges_costs_the_low_ports_only_on_the_hosts_network(site):
    option = "--security-opt=no-new-privileges"
    assert " 53 (DNS" in start_hub(site.engine, option, "--network=none")
    site.engine.docker("rm", "--force", "hub")

    site.server.sysctl("net/ipv4/ip_unprivileged_port_start", 1024)
    greeting = start_hub(site.engine, option, "--network=host")
    # A later engine may let the capability through.
    is_old = site.engine.docker("version", "--format={{.Server.Version}}").stdout.startswith("20.")
    assert " 5300 (DNS" in greeting or (" 53 (DNS" in greeting and not is_old)


def test_the_limits_follow_the_memory_of_the_container(site):
    assert "50 MB for the hub" in start_hub(site.engine, "--network=host", "--memory=48m")
    check_it_serves_the_lan(site, site.server.port.ipv4, "server-lan.home.arpa")


def test_the_settings_that_the_compose_file_suggests_are_valid(lab):
    text = (CHECKOUT / "docker/compose.yaml").read_text().replace("# DNSSD_HUB_", "DNSSD_HUB_")
    variables = yaml.safe_load(text)["services"]["dnssd-hub"]["environment"]
    understood = lab.host("server").run(hub_binary(), "check-config", env=variables).stdout
    assert all(value in understood for value in ['"from" = ["eth0.20"]', '"wlan0"', "192.168.1.1"])


@pytest.mark.parametrize(
    "wrapper, options",
    [
        (["setpriv", "--regid=4242", "--keep-groups", "sh", "-c", 'umask 0007 && exec "$@"', "sh"], ["--group-add=4242"]),
        (["OT_DAEMON_ALLOW_ALL=1"], []),
    ],
    ids=["by group", "open to all"],
)
def test_the_container_follows_a_border_router_whose_socket_is_made_anew(site, wrapper, options):
    folder = site.server.folder / "otbr"
    folder.mkdir()
    router = BorderRouter(site.server, folder=folder).start()
    setting = "--env=DNSSD_HUB_THREAD_CONTROL_SOCKET=/otbr/openthread-wpan0.sock"
    start_hub(site.engine, "--network=host", f"--volume={folder}:/otbr:ro", setting, *options)
    site.engine.wait_for_log("hub", "cannot be opened")

    router.process.kill()
    router.start(*wrapper)
    site.engine.wait_for_log("hub", "now registers here")
