"""The Debian package under a real systemd, and the ways of installing with Cargo."""

import json
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from harness import CHECKOUT
from harness.avahi import Avahi
from harness.hub import READY
from harness.openthread import MESH_PATIENCE, BorderRouter
from harness.products import BUILD_TIME, Products, build
from harness.srp import Service, SrpClient
from harness.systemd import System
from harness.wait import wait_for_value, wait_until

pytestmark = pytest.mark.timeout(BUILD_TIME)

UNIT = "dnssd-hub.service"
SETTINGS = "etc/dnssd-hub/dnssd-hub.toml"
PRINTER = Service("My Printer", "_ipp._tcp", 631)


@pytest.fixture
def package(tmp_path_factory):
    products = Products(tmp_path_factory)

    def make(path):
        shutil.move(build("config/build-deb", products.static_binary(), path.parent), path)

    return products.once("dnssd-hub.deb", make)


@pytest.fixture
def lan(lab):
    return lab.link("lan")


@pytest.fixture
def system(package, lab, lan):
    """With the package installed."""
    made = System(lab.host("server", lan))
    lab.callback(lambda: print(made.run("journalctl", "--lines=60", check=False).stdout))
    made.install(package)
    return made


def status(system):
    return json.loads(system.run("dnssd-hub", "status", "--json").stdout)


def check_register_and_browse(host, *program):
    host.spawn(*program, "register", "My Printer", "_ipp._tcp", 631, "rp=ipp/print").wait_for_output("Registered")
    (found,) = json.loads(host.run(*program, "browse", "--json", "_ipp._tcp").stdout)
    assert (found["instance"], found["port"], found["txt"]) == ("My Printer", 631, ["rp=ipp/print"])


def test_installing_the_package_starts_a_confined_hub_that_does_its_job(system, lab, lan):
    assert [system.show(UNIT, key) for key in ("Type", "ActiveState", "UnitFileState")] == [
        "notify",
        "active",
        "enabled",
    ]
    assert (status(system)["ports"]["dns"], status(system)["ports"]["tls"]) == (53, 853)
    check_register_and_browse(system.host, *system.command("dnssd-hub"))
    avahi = Avahi(lab.host("laptop", lan))
    wait_for_value(lambda: avahi.instances("_ipp._tcp"), {"My Printer"})

    lab.link("late").attach(system.host)
    wait_for_value(lambda: [link["name"] for link in status(system)["links"]], ["lan", "late"])

    pid = system.show(UNIT, "MainPID")
    confinement = system.run("cat", f"/proc/{pid}/status").stdout
    assert "CapEff:\t0000000000000400" in confinement and "NoNewPrivs:\t1" in confinement
    assert system.run("stat", "--format=%U", f"/proc/{pid}").stdout == "dnssd-hub\n"
    # The hub would go on in silence if the system call filter denied it these two.
    assert re.search(r"Max open files +(\d+) +\1 ", system.run("cat", f"/proc/{pid}/limits").stdout)
    niceness = system.run("sh", "-c", f"cut -d ')' -f 2 /proc/{pid}/task/*/stat | cut -d ' ' -f 18").stdout
    assert len(set(niceness.split())) > 1


def test_systemd_finds_the_unit_sound_and_hardened(system):
    verdict = system.run("systemd-analyze", "verify", "--man=no", UNIT)
    assert verdict.stdout + verdict.stderr == ""
    # In tenths: an exposure of at most 2.0.
    system.run("systemd-analyze", "security", "--threshold=20", UNIT)


def test_a_reload_applies_good_settings_and_reports_bad_ones(system):
    pid = system.show(UNIT, "MainPID")
    (system.root / SETTINGS).write_text('exclude-interfaces = ["lan"]\n')
    system.run("systemctl", "reload", UNIT)
    wait_for_value(lambda: status(system)["links"], [])

    (system.root / SETTINGS).write_text("exclude-interface = []\n")
    assert system.run("systemctl", "reload", UNIT, check=False).returncode != 0
    assert system.show(UNIT, "MainPID") == pid
    assert status(system)["links"] == []


def test_registrations_outlive_a_crash_an_upgrade_and_a_removal_but_not_a_purge(system, package, lab, lan):
    def registered():
        return "My Printer" in system.run("dnssd-hub", "status", check=False).stdout

    SrpClient(lab.host("printer", lan), system.host.port.ipv4, "printer").register(PRINTER)
    system.run("systemctl", "kill", "--signal=KILL", UNIT)
    wait_for_value(lambda: (system.show(UNIT, "NRestarts"), system.show(UNIT, "ActiveState")), ("1", "active"))
    assert registered()

    pid = system.show(UNIT, "MainPID")
    (system.root / SETTINGS).write_text('hostname = "attic"\n')
    system.install(package)
    assert system.show(UNIT, "MainPID") != pid
    assert registered()
    assert status(system)["links"][0]["zone"] == "attic-lan.home.arpa"

    system.run("dpkg", "--remove", "dnssd-hub")
    assert system.show(UNIT, "ActiveState") == "inactive"
    system.install(package)
    assert registered()

    system.run("dpkg", "--purge", "dnssd-hub")
    assert not [path for folder in ("etc", "var/lib") for path in (system.root / folder).rglob("dnssd-hub*")]


def test_a_hub_that_is_retired_as_the_manual_says_leaves_nothing_in_caches(system, lab, lan):
    laptop = lab.host("laptop", lan)
    Avahi(laptop)
    watch = laptop.spawn("avahi-browse", "--parsable", "_ipp._tcp")
    SrpClient(laptop, system.host.port.ipv4, "printer").register(PRINTER)
    watch.wait_for_output("+;lan;")

    (system.root / SETTINGS).write_text("withdraw-on-exit = true\n")
    system.run("systemctl", "reload", UNIT)
    system.run("dpkg", "--purge", "dnssd-hub")
    watch.wait_for_output("-;lan;")


@pytest.mark.parametrize("page", ["partners.md", "transfer.md"])
def test_a_secret_made_as_the_manual_says_is_for_the_hub_alone(system, page):
    text = (CHECKOUT / "docs" / page).read_text()
    command, settings = (re.search(rf"```{kind}\n(.*?)```", text, re.DOTALL)[1] for kind in ("sh", "toml"))
    (system.root / SETTINGS).write_text(settings)
    assert "Make one" in system.run("dnssd-hub", "check-config", check=False).stderr

    system.run("sh", "-ec", command.replace("sudo ", ""))
    system.run("systemctl", "reload", UNIT)

    another_user = ["setpriv", "--reuid=1500", "--regid=1500", "--clear-groups"]
    complaint = system.run(*another_user, "dnssd-hub", "check-config", check=False).stderr
    assert "Permission denied" in complaint
    assert "Make one" not in complaint, "a new secret would not be the one that the other servers have"


def test_the_manuals_steps_make_a_service_without_the_package(tmp_path_factory, lab, lan):
    binary = Products(tmp_path_factory).static_binary()
    system = System(lab.host("server", lan))
    shutil.copytree(CHECKOUT / "config", system.root / "checkout/config")
    (system.root / "root/.cargo/bin").mkdir(parents=True, exist_ok=True)
    shutil.copy(binary, system.root / "root/.cargo/bin/dnssd-hub")

    steps = re.search(r"```sh\n(sudo install .*?)```", (CHECKOUT / "docs/getting-started.md").read_text(), re.DOTALL)[1]
    system.run("sh", "-ec", "cd /checkout\n" + steps.replace("sudo ", ""))
    assert status(system)["ports"]["dns"] == 53


def test_the_package_holds_manual_pages_completions_and_licences(package, tmp_path):
    build("dpkg-deb", "--extract", package, tmp_path)
    shared = tmp_path / "usr/share"
    assert "--state-dir" in build("man", "--manpath", shared / "man", "dnssd-hub-run")
    complete = """source "$0"; COMP_WORDS=(dnssd-hub reg) COMP_CWORD=1
        "$(complete -p dnssd-hub | grep -o '_dnssd[^ ]*')" dnssd-hub reg dnssd-hub; echo "$COMPREPLY"
    """
    assert build("bash", "-c", complete, shared / "bash-completion/completions/dnssd-hub") == "register"
    for script in "zsh/vendor-completions/_dnssd-hub", "fish/vendor_completions.d/dnssd-hub.fish":
        assert "register" in (shared / script).read_text()
    assert {"copyright", "LICENSE-MIT", "LICENSE-APACHE"} <= {
        path.name for path in (shared / "doc/dnssd-hub").iterdir()
    }


def test_no_package_is_made_of_a_binary_that_needs_libraries(tmp_path):
    done = subprocess.run([CHECKOUT / "config/build-deb", "/usr/bin/true", tmp_path], capture_output=True, text=True)
    assert done.returncode != 0
    assert "needs shared libraries" in done.stderr


def from_the_crate(folder):
    build("cargo", "package", "--locked", "--no-verify", "--allow-dirty", "--target-dir", folder)
    (crate,) = folder.glob("package/*.crate")
    with tarfile.open(crate) as archive:
        archive.extractall(folder, filter="data")
    return ["--path", folder / crate.stem]


def from_git(_):
    return ["--git", CHECKOUT.as_uri(), "--rev", build("git", "rev-parse", "HEAD"), "dnssd-hub"]


def folder_with_built_dependencies(parent):
    """In the checkout's own, Cargo would replace the binary under test, or take the hub for built already."""
    built = Path(json.loads(build("cargo", "metadata", "--no-deps", "--format-version=1"))["target_directory"], "debug")
    if built.exists():
        shutil.copytree(
            built, parent / "target/debug", ignore=shutil.ignore_patterns("*dnssd?hub*", "incremental", "*.o")
        )
    return parent / "target"


@pytest.mark.parametrize("source", [from_the_crate, from_git])
def test_what_cargo_installs_does_the_job_outside_the_checkout(source, tmp_path, lab, lan):
    target = folder_with_built_dependencies(tmp_path)
    build("cargo", "install", "--locked", "--debug", "--root", tmp_path, "--target-dir", target, *source(tmp_path))
    shutil.rmtree(target)

    host = lab.host("server", lan)
    program = ["env", f"HOME={host.folder}", tmp_path / "bin/dnssd-hub"]
    settings = host.write("hub.toml", "[resolver]\nenabled = false\n")
    host.spawn(*program, "run", "--config", settings, "--state-dir", "state").wait_for_output(READY)
    check_register_and_browse(host, *program)


def test_the_service_can_use_the_socket_of_a_border_router_that_has_its_group(system):
    router = BorderRouter(system.host, folder=system.root / "var/lib").start()
    with (system.root / SETTINGS).open("a") as settings:
        settings.write('[thread]\ncontrol-socket = "/var/lib/openthread-wpan0.sock"\n')
    system.run("systemctl", "restart", UNIT)
    wait_until(lambda: any("umask 0007" in each["remedy"] for each in status(system)["problems"]), "the remedy")

    router.process.kill()
    group = system.run("id", "--group", "dnssd-hub").stdout.strip()
    router.start("setpriv", f"--regid={group}", "--keep-groups", "sh", "-c", 'umask 0007 && exec "$@"', "sh")
    zone = f"{router.value('extpanid')}.thread.home.arpa"
    wait_for_value(lambda: status(system)["srp_zone"], zone, MESH_PATIENCE)
