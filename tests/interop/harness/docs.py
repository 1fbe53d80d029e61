"""The lines that the docs tell users to write, so that the tests run what is published."""

import re
import tomllib

from . import CHECKOUT
from .hub import Settings

_PAGES = ["applications.md", "dhcp-and-clients.md", "visibility.md", "transfer.md", "building.md", "sharing.md"]
_DOCS_TO_LAB = {"192.168.1.": "10.77.1.", "1.168.192.in-addr": "1.77.10.in-addr", "fd00:1::": "fd77:1::"}


def documented(title: str) -> str:
    """The code block in the docs that opens with `# <title>`, with its addresses moved to the lab's first link."""
    pages = "".join((CHECKOUT / "docs" / page).read_text() for page in _PAGES)
    (block,) = re.findall(rf"^```\w*\n(# {re.escape(title)}\n.*?)^```", pages, re.MULTILINE | re.DOTALL)
    for written, here in _DOCS_TO_LAB.items():
        block = block.replace(written, here)
    return str(block)


def documented_settings(title: str) -> Settings:
    return tomllib.loads(documented(title))
