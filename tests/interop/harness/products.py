"""Things that are slow to build, made once for all the workers of a test run."""

import fcntl
import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest

from . import CHECKOUT
from .network import Argument

BUILD_TIME = 3600
"""Seconds that a test may take if it has to wait for a build."""


def build(*command: Argument) -> str:
    """Runs a build step in the checkout, at a priority that lets other tests go first."""
    arguments = ["nice", *map(str, command)]
    done = subprocess.run(arguments, cwd=CHECKOUT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


class Products:
    def __init__(self, folders: pytest.TempPathFactory) -> None:
        own = folders.getbasetemp()
        self._folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def once(self, name: str, make: Callable[[Path], object]) -> Path:
        """The file that `make` writes. It is called only if no worker has made the file yet."""
        path, partial = self._folder / name, self._folder / f"{name}.partial"
        with open(self._folder / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                make(partial)
                partial.rename(path)
        return path

    def static_binary(self) -> Path:
        """A release build, unless HUB_STATIC_BINARY names a binary to use."""
        named = os.environ.get("HUB_STATIC_BINARY")
        return self.once("dnssd-hub", lambda path: shutil.copy(named or build("packaging/build-static"), path))
