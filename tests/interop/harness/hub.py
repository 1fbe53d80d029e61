"""The daemon under test."""

import json
import os
import platform
import shlex
import signal
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import CHECKOUT
from .network import Host, Link
from .process import Process

Settings = Mapping[str, Any]
"""The config file, with a nested mapping for each table: `{"srp": {"min-lease": "1s"}}`."""

ALIAS_ZONE = "default.service.arpa"
SRP_ZONE = "openthread.thread.home.arpa"
SRP_PORT = 53535
READY = "\nTry:"
"""Opens the last line of the greeting, which the hub prints once it is serving."""


def hub_binary() -> Path:
    return Path(os.environ["HUB_BINARY"])


def _is_static(binary: Path) -> bool:
    return subprocess.run([CHECKOUT / "packaging/check-static", binary], capture_output=True).returncode == 0


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


class Hub:
    """Not running until `start`. Its state folder lasts across restarts."""

    process: Process
    is_emulated: bool
    """It then has no mDNS."""

    def __init__(self, host: Host, settings: Settings = {}) -> None:
        self.host = host
        self.settings = dict(settings)
        self.state_dir = host.folder / "state"
        self.server_name = f"{host.name}-dnssd.home.arpa"
        self._runs: list[Process] = []
        host.lab.callback(self._check_for_panics)

    def start(self, env: Mapping[str, str] = {}) -> "Hub":
        config = self._write_settings()
        # A static binary loads no library, but an emulator that makes its system calls for it does.
        self.is_emulated = "LD_PRELOAD" in env and _is_static(hub_binary())
        emulator = [f"qemu-{platform.machine()}"] if self.is_emulated else []
        arguments: list[str | Path] = ["run", "--config", config, "--state-dir", self.state_dir]
        self.process = self.host.spawn(*emulator, hub_binary(), *arguments, env=env)
        self._runs.append(self.process)
        self.process.wait_for_output(READY)
        return self

    def stop(self) -> None:
        assert self.process.stop() == 0

    def kill(self) -> None:
        self.process.kill()

    def restart(self, env: Mapping[str, str] = {}) -> None:
        """Kills it, as a power cut would, and starts it again."""
        self.kill()
        self.start(env)

    def reload(self) -> None:
        """Tells it to take up `settings` as they are now, and does not wait until it has."""
        self._write_settings()
        os.kill(self.process.pid, signal.SIGHUP)

    def zone(self, link: Link) -> str:
        return f"{self.host.name}-{self.host.ports[link].interface.replace('.', '-')}.home.arpa"

    def address(self, link: Link) -> str:
        return self.host.ports[link].ipv4

    def status(self) -> Any:
        return json.loads(self.host.run(hub_binary(), "status", "--json", "--state-dir", self.state_dir).stdout)

    def set_password(self, password: str) -> None:
        """Types it at a terminal."""
        command = shlex.join(map(str, [hub_binary(), "set-password", "--state-dir", self.state_dir]))
        terminal = self.host.spawn("script", "--quiet", "--return", "--command", command, "/dev/null")
        for prompt in "New password:", "Once more:":
            terminal.wait_for_output(prompt)
            terminal.type(password)
        assert terminal.wait() == 0

    def _write_settings(self) -> Path:
        # The upstreams of the machine that runs the tests are none of the hub's business.
        resolver = {"resolv-conf": self.host.write("no-upstreams.conf", ""), **self.settings.get("resolver", {})}
        settings = {**self.settings, "resolver": resolver}
        return self.host.write("hub.toml", "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items()))

    def _check_for_panics(self) -> None:
        for run in self._runs:
            assert "panicked at" not in run.stderr
