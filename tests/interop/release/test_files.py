"""What a release holds."""

import io
import json
import re
import tarfile
import tomllib

import pytest

from harness import CHECKOUT
from harness.docker import IMAGE, Engine
from harness.hub import READY, SRP_ZONE
from harness.products import build
from harness.release import DIST, PROCESSORS, released, released_binary
from harness.resolver import Resolver
from harness.srp import Service, SrpClient
from harness.systemd import System
from harness.upstream import MockUpstream

NOTICES = "THIRD-PARTY-NOTICES"
MACHINES = {
    "x86-64": ("X86-64", "little"),
    "arm64": ("AArch64", "little"),
    "armv7": ("ARM", "little"),
    "mips": ("MIPS R3000", "big"),
    "mipsel": ("MIPS R3000", "little"),
}


def files_in(data):
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        return {each.name: archive.extractfile(each).read() for each in archive if each.isfile()}


def check_it_holds(files, processor, folder):
    assert released_binary(processor, folder).read_bytes() in files.values()
    assert {data for name, data in files.items() if name.endswith(NOTICES)} == {(DIST / NOTICES).read_bytes()}


def test_every_file_has_a_checksum():
    listed = {line.split()[1] for line in (DIST / "SHA256SUMS").read_text().splitlines()}
    assert listed | {"SHA256SUMS"} == {file.name for file in DIST.iterdir()}


@pytest.mark.parametrize("processor", PROCESSORS)
def test_an_archive_is_for_the_processor_that_it_names(processor, tmp_path):
    header = build("readelf", "--file-header", released_binary(processor, tmp_path))
    machine, byte_order = MACHINES[processor]
    assert re.search(f"Machine:.* {machine}\n", header)
    assert f"{byte_order} endian" in header
    check_it_holds(files_in(released(f"*-{processor}.tar.gz").read_bytes()), processor, tmp_path)


@pytest.mark.parametrize(("architecture", "processor"), [("amd64", "x86-64"), ("arm64", "arm64"), ("armhf", "armv7")])
def test_a_debian_package_holds_its_binary_and_the_notices(architecture, processor, tmp_path):
    package = released(f"*_{architecture}.deb")
    assert build("dpkg-deb", "--field", package, "Architecture") == architecture
    build("dpkg-deb", "--extract", package, tmp_path / "root")
    files = {str(path): path.read_bytes() for path in (tmp_path / "root").rglob("*") if path.is_file()}
    check_it_holds(files, processor, tmp_path)


def test_each_openwrt_package_holds_its_binary_and_the_notices(tmp_path):
    families = {"x86": "x86-64", "aarch64": "arm64", "arm": "armv7", "mips": "mips", "mipsel": "mipsel"}
    packages = [(families[package.name.split("_")[2]], package) for package in DIST.glob("*.ipk")]
    assert {processor for processor, _ in packages} == set(PROCESSORS)
    for processor, package in packages:
        check_it_holds(files_in(files_in(package.read_bytes())["./data.tar.gz"]), processor, tmp_path)


def test_the_home_assistant_app_holds_both_binaries_and_the_notices(tmp_path):
    for processor in "x86-64", "arm64":
        check_it_holds(files_in(released("*-home-assistant.tar.gz").read_bytes()), processor, tmp_path)


@pytest.mark.parametrize(("architecture", "processor"), [("amd64", "x86-64"), ("arm64", "arm64"), ("arm", "armv7")])
def test_the_image_gives_each_platform_its_binary_with_the_right_to_bind(architecture, processor, tmp_path):
    choice = ["--override-arch", architecture, *["--override-variant", "v7"] * (architecture == "arm")]
    build("skopeo", *choice, "copy", f"oci-archive:{released('*.oci.tar')}", f"dir:{tmp_path / 'image'}")
    (layer,) = json.loads((tmp_path / "image/manifest.json").read_text())["layers"]
    path = tmp_path / "image" / layer["digest"].removeprefix("sha256:")
    check_it_holds(files_in(path.read_bytes()), processor, tmp_path)
    with tarfile.open(path) as archive:
        assert "SCHILY.xattr.security.capability" in archive.getmember("usr/bin/dnssd-hub").pax_headers
        assert archive.getmember("var/lib/dnssd-hub").uid == 53535


def test_the_notices_and_the_bill_of_materials_name_every_crate_in_the_binary():
    options = "--locked --edges=normal,no-proc-macro --prefix=none --target=x86_64-unknown-linux-musl"
    crates = set(re.findall(r"^(\S+) v(\S+)", build("cargo", "tree", *options.split()), re.MULTILINE))
    crates.remove(("dnssd-hub", tomllib.loads((CHECKOUT / "Cargo.toml").read_text())["package"]["version"]))
    assert len(crates) > 50
    notices, bill = (DIST / NOTICES).read_text(), released("*.cdx.json").read_text()
    assert [crate for crate in crates if "\n{} {}\n".format(*crate) not in notices] == []
    assert crates <= {(each["name"], each["version"]) for each in json.loads(bill)["components"]}
    assert "musl" in notices and '"musl"' in bill
    assert str(CHECKOUT) not in bill


def check_a_device_can_register(client, hub):
    SrpClient(client, hub, "printer").register(Service("Office", "_ipp._tcp", 631))
    assert len(Resolver(client, hub).answers(f"_ipp._tcp.{SRP_ZONE}", "PTR")) == 1


def test_the_debian_package_installs_and_serves(lab):
    lan = lab.link("lan")
    system = System(lab.host("server", lan))
    system.install(released("*_amd64.deb"))
    check_a_device_can_register(lab.host("printer", lan), system.host.port.ipv4)


def test_the_compose_file_runs_the_released_image_with_its_health_check(lab):
    lan = lab.link("lan")
    server, laptop = lab.host("server", lan), lab.host("laptop", lan)
    MockUpstream(laptop, laptop.port.ipv4)
    engine = Engine(server, laptop.port.ipv4)
    engine.docker("load", "--input", released("*-docker-amd64.tar"))
    engine.compose("up", "--detach")
    engine.wait_for_log(IMAGE, READY)
    check_a_device_can_register(laptop, server.port.ipv4)
    assert int(engine.docker("image", "inspect", "--format={{.Size}}", IMAGE).stdout) < 10_000_000
    assert "--check" in engine.inspect(IMAGE)["Config"]["Healthcheck"]["Test"]
