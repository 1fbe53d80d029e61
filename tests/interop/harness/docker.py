"""A Docker engine of the test's own. Its host network and its default bridge are those of a lab host."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from . import CHECKOUT
from .containers import spawn_with_cgroups
from .network import Argument, Host
from .process import Process
from .wait import PATIENCE, wait_until

IMAGE = "dnssd-hub"

_BUILDER_TOOLS = ["sh", "install", "chroot", "setcap"]


class Engine:
    """Running once made. Containers get `upstream` as their name server, where Docker would pick a public one."""

    def __init__(self, host: Host, upstream: str) -> None:
        self.host = host
        self._env = {"DOCKER_HOST": "unix:///run/docker.sock", "DOCKER_CONFIG": str(host.folder / "client")}
        settings = {
            "data-root": str(host.folder / "docker"),
            "storage-driver": "vfs",
            "cgroup-parent": f"/{host.namespace}",
            "exec-opts": ["native.cgroupdriver=cgroupfs"],
            "iptables": False,
            "ip-masq": False,
        }
        resolv_conf = host.write("resolv.conf", f"nameserver {upstream}\n")
        config = host.write("daemon.json", json.dumps(settings))
        self.process = spawn_with_cgroups(host, resolv_conf, "dockerd", "--config-file", config)
        host.lab.callback(self._stop)
        self.process.wait_for_output("API listen on", 4 * PATIENCE)

    def docker(self, *arguments: Argument, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self.host.run("docker", *arguments, check=check, env=self._env, timeout=10 * PATIENCE)

    def spawn(self, *arguments: Argument) -> Process:
        return self.host.spawn("docker", *arguments, env=self._env)

    def compose(self, *arguments: Argument) -> None:
        file = CHECKOUT / "docker/compose.yaml"
        self.host.run("docker-compose", "--file", file, *arguments, env=self._env, timeout=10 * PATIENCE)

    def inspect(self, name: str) -> Any:
        return json.loads(self.docker("container", "inspect", name).stdout)[0]

    def log(self, name: str) -> str:
        printed = self.docker("logs", name, check=False)
        return printed.stdout + printed.stderr

    def wait_for_log(self, name: str, text: str) -> str:
        """Returns the log so far."""
        wait_until(lambda: text in self.log(name), f"the container {name} to print {text!r}")
        return self.log(name)

    def build(self, binary: Path) -> subprocess.CompletedProcess[str]:
        """Builds the image round a prebuilt binary. No registry is in reach, so the builder is made here."""
        builder, context = self.host.folder / "builder", self.host.folder / "context"
        for tool in _BUILDER_TOOLS:
            path = shutil.which(tool)
            assert path, f"{tool} is not installed"
            _copy(Path(path), builder / "bin" / tool)
            for library in re.findall(r"/\S+", self.host.run("ldd", path).stdout):
                _copy(Path(library), builder / library.lstrip("/"))
        self.host.run("tar", "-cf", "builder.tar", "-C", builder, ".")
        self.docker("import", "builder.tar", "builder")

        shutil.copytree(CHECKOUT, context, ignore=shutil.ignore_patterns("target", ".git", "tests", "fuzz"))
        _copy(binary, context / "target/static/dnssd-hub")
        arguments = ["--build-arg=BUILDER=builder", "--build-arg=PREBUILT=target/static/dnssd-hub"]
        file = context / "docker/Dockerfile"
        return self.docker("build", "--network=none", "-f", file, "-t", IMAGE, *arguments, context, check=False)

    def _stop(self) -> None:
        containers = self.docker("ps", "--all", "--format={{.Names}}", check=False).stdout.split()
        for name in containers:
            print(f"--- container {name}", self.log(name), sep="\n")
        if containers:
            self.docker("rm", "--force", *containers, check=False)
        self.process.stop()


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)
