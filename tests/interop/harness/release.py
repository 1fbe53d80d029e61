"""What packaging/release has made."""

import tarfile
from pathlib import Path

from . import CHECKOUT

DIST = CHECKOUT / "dist"
PROCESSORS = ["x86-64", "arm64", "armv7", "mips", "mipsel"]


def released(pattern: str) -> Path:
    (file,) = DIST.glob(pattern)
    return file


def released_binary(processor: str, folder: Path) -> Path:
    """Unpacks that processor's archive into `folder`."""
    path = released(f"dnssd-hub-*-{processor}.tar.gz")
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return folder / path.name.removesuffix(".tar.gz") / "dnssd-hub"
