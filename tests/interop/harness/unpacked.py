"""Debian packages that are only unpacked, because they are foreign or installing them would change this machine."""

from pathlib import Path

from .products import build


def unpacked(*packages: str, architecture: str | None = None) -> Path:
    """The folder that holds their files."""
    options = ["--architecture", architecture] if architecture else []
    return Path(build("packaging/unpack-debian-packages", *options, *packages))
