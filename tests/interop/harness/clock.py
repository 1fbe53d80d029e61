"""A wall clock that a test sets, through libfaketime. The monotonic clocks stay real."""

import time
from pathlib import Path

from .network import Host


class WallClock:
    def __init__(self, host: Host, now: float) -> None:
        self._host = host
        (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
        self.env = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self.set(now)),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",
        }
        """For the program that is to see this clock."""

    def set(self, now: float) -> Path:
        """Steps the clock to `now`, in seconds since 1970. It runs on from there."""
        return self._host.write("clock.new", f"{now - time.time():+.0f}\n").replace(self._host.folder / "clock")
