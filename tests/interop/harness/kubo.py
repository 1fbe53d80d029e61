"""Kubo, the IPFS node, with mDNS as its only way to find a peer."""

import json
import re
from pathlib import Path

from .conda import from_conda_forge
from .network import Argument, Host
from .process import Process
from .wait import PATIENCE

_ISOLATION: dict[str, object] = {
    "AutoConf.Enabled": False,
    "AutoNAT.ServiceMode": "disabled",
    "AutoTLS.Enabled": False,
    "Bootstrap": [],
    "DNS.Resolvers": {},
    "HTTPRetrieval.Enabled": False,
    "Ipns.DelegatedPublishers": [],
    "Provide.Enabled": False,
    "Routing.DelegatedRouters": [],
    "Routing.Type": "none",
    "Swarm.DisableNatPortMap": True,
    "Swarm.RelayClient.Enabled": False,
    "Swarm.RelayService.Enabled": False,
    "Version.SwarmCheckEnabled": False,
}
"""By default Kubo contacts public servers and asks the router for a port. Its listen addresses stay the default."""


def install_kubo() -> Path:
    """The `ipfs` program."""
    return from_conda_forge("kubo", "0.40.1") / "bin/ipfs"


class Kubo:
    """A node with a new identity and an empty repository. Not running until `start`."""

    _daemon: Process

    def __init__(self, program: Path, host: Host) -> None:
        self.host = host
        self._program = program
        repository = host.folder / "ipfs"
        self._env = {"IPFS_PATH": str(repository), "IPFS_TELEMETRY": "off"}
        self._run("init", "--empty-repo")

        config = json.loads((repository / "config").read_text())
        for setting, value in _ISOLATION.items():
            *tables, key = setting.split(".")
            table = config
            for name in tables:
                table = table[name]
            table[key] = value
        (repository / "config").write_text(json.dumps(config))
        self.id: str = config["Identity"]["PeerID"]

    def start(self) -> None:
        # The logger `p2pnode` names each peer that mDNS finds.
        env = {**self._env, "GOLOG_LOG_LEVEL": "error,p2pnode=info"}
        self._daemon = self.host.spawn(self._program, "daemon", env=env)
        self._daemon.wait_for_output("Daemon is ready", 2 * PATIENCE)

    def stop(self) -> None:
        assert self._daemon.stop() == 0

    def found(self) -> set[str]:
        """The ids of the peers that it has found by mDNS since it started, whichever side then dialled first."""
        return set(re.findall(r"connecting to discovered peer: \{(\w+):", self._daemon.stderr))

    def connected(self) -> set[str]:
        """The ids of the peers to which it has a connection."""
        return {address.rpartition("/")[2] for address in self._run("swarm", "peers").split()}

    def add(self, text: str) -> str:
        """Stores a file, and returns its content id."""
        return self._run("add", "--quieter", self.host.write("added.txt", text)).strip()

    def cat(self, content_id: str) -> str:
        return self._run("cat", f"--timeout={PATIENCE:g}s", content_id)

    def _run(self, *arguments: Argument) -> str:
        return self.host.run(self._program, *arguments, env=self._env).stdout
