"""A mock ESPHome device, and aioesphomeapi's logic for staying connected to one.

Each program notes the time of its own events, so a test that is slow to read them does not change a measurement.
All times are by `time.monotonic`, which is the same on every host.
"""

import sys
from pathlib import Path

from . import PROGRAMS
from .network import Host
from .process import Process
from .wait import PATIENCE, wait_until


def _times(process: Process, event: str) -> list[float]:
    return [float(time) for name, time in map(str.split, process.lines()) if name == event]


class EsphomeDevice:
    """It has its host's name, and is asleep until `wake`."""

    _process: Process

    def __init__(self, host: Host) -> None:
        self.host = host

    def wake(self) -> float:
        """Boots, as a device does after deep sleep. Returns the time of its first announcement."""
        arguments = [self.host.name, self.host.port.ipv4]
        env = {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}
        self._process = self.host.spawn(sys.executable, "-u", PROGRAMS / "esphome_device.py", *arguments, env=env)
        return wait_until(lambda: _times(self._process, "announcing"), "the device to announce itself")[0]

    def sleep(self) -> None:
        """Sends no goodbye. Its host refuses connections, so each of a client's attempts fails at once."""
        self._process.kill()


class EsphomeClient:
    """Once made, it resolves the device by mDNS and keeps a connection to it."""

    def __init__(self, host: Host, device_name: str) -> None:
        self.host = host
        self._process = host.spawn(sys.executable, "-u", PROGRAMS / "esphome_client.py", device_name, host.port.ipv4)
        wait_until(lambda: _times(self._process, "started"), "the client to start", 4 * PATIENCE)

    def connections(self) -> list[float]:
        """When each handshake was complete."""
        return _times(self._process, "connected")

    def mdns_triggers(self) -> list[float]:
        """When an mDNS record made it try to connect."""
        return _times(self._process, "triggered")

    def next_timed_attempt(self) -> float | None:
        """When its latest back-off ends, if any attempt has failed."""
        ends = _times(self._process, "backing-off-until")
        return ends[-1] if ends else None
