"""A Debian system booted under systemd on a lab host, for installing packages in.

It sees this machine's /usr through an overlay and has an /etc and a /var of its own, so nothing that it installs
reaches the machine, and none of the machine's services is enabled in it.
"""

import shutil
import subprocess
import uuid
from pathlib import Path

from .containers import spawn_with_cgroups
from .network import Argument, Host
from .wait import PATIENCE, wait_until

# A machine made from a container image has a policy-rc.d that stops packages from starting their services.
_BOOT = """
mount -n -t tmpfs changes changes && mkdir changes/upper changes/work &&
mount -n -t overlay usr -o lowerdir=/usr,upperdir=changes/upper,workdir=changes/work root/usr &&
rm -f root/usr/sbin/policy-rc.d root/usr/local/bin/dnssd-hub &&
exec systemd-nspawn --directory=root --boot --register=no --keep-unit --console=pipe --resolv-conf=off \
    --timezone=off --link-journal=no -- --unit=basic.target
"""


class System:
    """Running once made."""

    def __init__(self, host: Host) -> None:
        self.host, self.root = host, host.folder / "root"
        (host.folder / "changes").mkdir()
        for folder in "usr", "etc/systemd/system", "var/lib/dpkg/info", "var/lib/dpkg/updates", "var/log", "var/tmp":
            (self.root / folder).mkdir(parents=True)
        for link in Path("/").iterdir():
            if link.is_symlink() and link.resolve().parent == Path("/usr"):
                (self.root / link.name).symlink_to(f"usr/{link.resolve().name}")
        for file in "etc/os-release", "var/lib/dpkg/status", "var/lib/dpkg/info/format":
            shutil.copy(Path("/", file), self.root / file)
        (self.root / "etc/machine-id").write_text(f"{uuid.uuid4().hex}\n")
        (self.root / "etc/resolv.conf").touch()

        self.process = spawn_with_cgroups(host, self.root / "etc/resolv.conf", "sh", "-c", _BOOT)
        host.lab.callback(self.process.stop)
        self._init = wait_until(self._find_init, "systemd to start")
        wait_until(lambda: self.run("systemctl", "is-active", "basic.target", check=False).returncode == 0, "the boot")

    def command(self, *arguments: Argument) -> list[Argument]:
        """A command line for `Host.run` or `Host.spawn` that runs `arguments` as the system's root."""
        enter: list[Argument] = ["nsenter", "--target", self._init, "--all", "--root", "--wd"]
        variables = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin", "HOME=/root"]
        return [*enter, "env", "--ignore-environment", *variables, *arguments]

    def run(self, *arguments: Argument, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self.host.run(*self.command(*arguments), check=check, timeout=4 * PATIENCE)

    def install(self, package: Path) -> None:
        shutil.copy(package, self.root / "package.deb")
        self.run("dpkg", "--install", "/package.deb")

    def show(self, unit: str, setting: str) -> str:
        return self.run("systemctl", "show", "--value", "--property", setting, unit).stdout.strip()

    def _find_init(self) -> int | None:
        assert self.process.running, self.process.stderr
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()
        for child in children:
            try:
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    return int(child)
            except (FileNotFoundError, ProcessLookupError):
                pass  # One of systemd-nspawn's helpers, which has done its work.
        return None
