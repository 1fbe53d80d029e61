"""A simulated Thread mesh. The radios are UDP on one host's loopback; each border router's wpan0 is real."""

import ipaddress
import itertools
import os
import re
import socket
from pathlib import Path

from .network import Argument, Host, Lab
from .process import Process
from .wait import PATIENCE, wait_until

MESH_PATIENCE = 4 * PATIENCE
"""Thread spreads nearly every step over a random delay of some seconds."""

_END = re.compile(r"^(?:> )?(Done|Error \d+: \w+)\r?$", re.MULTILINE)


def _program(name: str) -> Path:
    return Path(os.environ["OPENTHREAD_DIR"], name)


def _reply(command: str, output: str) -> list[str] | None:
    """The lines of a reply, and then `Done`. None while it is incomplete."""
    if not (end := _END.search(output)):
        return None
    assert end[1] == "Done", f"{command}: {output}"
    lines = (line.removeprefix("> ").strip() for line in output[: end.end()].splitlines())
    return [line for line in lines if line and line != command]


class Air:
    """A place for the radios of border routers that are on different hosts, and for their devices."""

    def __init__(self, lab: Lab) -> None:
        self.host = lab.host("air")
        keeper = self.host.spawn("sh", "-c", "echo here && exec sleep infinity")
        keeper.wait_for_output("here")
        self._namespace = f"/proc/{keeper.pid}/ns/net"
        self._nodes = itertools.count(3)

    def radio(self) -> str:
        """A program that is one more radio."""
        node = next(self._nodes)
        script = self.host.write(f"radio{node}", f"#!/bin/sh\nexec nsenter --net={self._namespace} {_program('ot-rcp')} {node}\n")
        script.chmod(0o755)
        return str(script)


class BorderRouter:
    """ot-daemon, which has the same stack and control socket as otbr-agent. Not running until `start`."""

    process: Process

    def __init__(self, host: Host, air: "Air | None" = None, folder: Path | None = None) -> None:
        self.host, self.air, self._folder = host, air, folder or host.folder
        self.control_socket = self._folder / "openthread-wpan0.sock"
        self._radio = air.radio() if air else f"{_program('ot-rcp')}?forkpty-arg=1"
        self._formed = False

    def start(self, *wrapper: Argument, beside: "BorderRouter | None" = None) -> "BorderRouter":
        """Forms a network the first time, or joins that of another, and rejoins it after that."""
        arguments = ["-I", "wpan0", "-B", self.host.port.interface, f"spinel+hdlc+forkpty://{self._radio}"]
        self.process = self.host.spawn("env", "-C", self._folder, *wrapper, _program("ot-daemon"), *arguments)
        if beside and not self._formed:
            self.run(f"dataset set active {beside.value('dataset active -x')}")
        elif not self._formed:
            self.run("dataset init new")
            self.run("dataset commit active")
        self._formed = True
        # otbr-agent does this before it reads its socket. To get the same order here, pause a running hub.
        self.run("srp server auto enable")
        self.run("ifconfig up")
        self.run("thread start")
        if beside:
            self.run("routerselectionjitter 1")
            wait_until(lambda: self.value("state") in ("router", "leader"), "a second router", MESH_PATIENCE)
        else:
            # Saves searching for a parent that is not there.
            self.run("state leader")
        return self

    def run(self, command: str) -> list[str]:
        # The hub uses the socket too, and each new connection closes the one before.
        return wait_until(lambda: self._try(command), f"the border router to answer {command!r}")[:-1]

    def value(self, command: str) -> str:
        (line,) = self.run(command)
        return line

    def own_hosts(self) -> list[str]:
        """The hosts registered with its built-in server."""
        return [line.split(".")[0] for line in self.run("srp server host") if line.endswith(".arpa.")]

    def _try(self, command: str) -> list[str] | None:
        assert self.process.running
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE)
            output = ""
            try:
                connection.connect(str(self.control_socket))
                connection.sendall(f"{command}\n".encode())
                while more := connection.recv(4096):
                    output += more.decode()
                    if reply := _reply(command, output):
                        return reply
            except (FileNotFoundError, BlockingIOError, ConnectionError):
                pass
        return None


class ThreadDevice:
    """An end device with OpenThread's SRP and DNS clients. It has joined the mesh once made."""

    def __init__(self, router: BorderRouter, name: str) -> None:
        self.name = name
        self.process = (router.air or router).host.spawn(_program("ot-cli-ftd"), 2)
        self.run(f"dataset set active {router.value('dataset active -x')}")
        self.run("routereligible disable")
        self.run("ifconfig up")
        self.run("thread start")
        wait_until(lambda: self.run("state") == ["child"], "the device to join", MESH_PATIENCE)

    def run(self, command: str) -> list[str]:
        start = len(self.process.stdout)
        self.process.type(command)
        return wait_until(lambda: _reply(command, self.process.stdout[start:]), f"the device to answer {command!r}")[
            :-1
        ]

    def routable_address(self) -> str:
        """Its address in the prefix that the border router gives the mesh."""
        lines = wait_until(
            lambda: [each for each in self.run("ipaddr -v") if "slaac" in each], "an address", MESH_PATIENCE
        )
        return str(ipaddress.IPv6Address(lines[0].split()[0]))

    def offer(self, instance: str, service_type: str, port: int) -> None:
        """From now on it registers with whichever server the mesh names."""
        self.run(f"srp client host name {self.name}")
        self.run("srp client host address auto")
        self.run(f"srp client service add {instance} {service_type} {port}")
        self.run("srp client autostart enable")

    def wait_until_registered(self, port: int | None = None) -> None:
        def registered() -> bool:
            right_server = port is None or self.run("srp client server port") == [str(port)]
            return right_server and self.run("srp client host state") == ["Registered"]

        wait_until(registered, "the device to register", MESH_PATIENCE)
