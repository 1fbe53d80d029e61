"""Programs that Debian lacks and conda-forge has."""

import os
import shutil
from pathlib import Path

import pytest

from .products import build


def from_conda_forge(package: str, version: str) -> Path:
    """The folder in which the package is installed. Without micromamba the test skips, or fails under `CI=true`."""
    if shutil.which("micromamba") is None:
        message = f"micromamba is not on the PATH, and this test needs it to install {package} {version}"
        if os.environ.get("CI") == "true":
            pytest.fail(message)
        pytest.skip(message)
    return Path(build("tests/interop/install-conda-package", package, version))
