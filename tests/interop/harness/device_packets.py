"""Real devices' mDNS packets, which are other projects' files and so are kept outside the checkout."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from . import CHECKOUT
from .records import Record, address, ptr, srv, txt

FOLDER = Path(os.environ.get("DEVICE_PACKETS") or CHECKOUT.parent / "shared" / "device-packets")

_SECTION = re.compile(r"^## (\S+)\.bin$.*?^```$(.*?)^```$", re.MULTILINE | re.DOTALL)
_RECORD = re.compile(r"^(?:an|ns|ar) (.+?) \d+ (?:flush )?([A-Z]+) (.*)$", re.MULTILINE)


@dataclass(frozen=True)
class DevicePacket:
    name: str
    listing: str

    @property
    def data(self) -> bytes:
        return (FOLDER / f"{self.name}.bin").read_bytes()

    @property
    def is_response(self) -> bool:
        return bool(self.data[2] & 0x80)

    def records(self, domain: str = "local") -> set[Record]:
        """What the index lists, with `domain` in place of `local`. NSEC and OPT never leave the link."""
        listing = re.sub(r"\.local\.(?=[ /]|$)", f".{domain}.", self.listing, flags=re.MULTILINE)
        return {_record(*line) for line in _RECORD.findall(listing) if line[1] not in ("NSEC", "OPT")}


def _record(owner: str, record_type: str, data: str) -> Record:
    match record_type:
        case "A" | "AAAA":
            return address(owner, data)
        case "PTR":
            return ptr(owner, data)
        case "SRV":
            _, _, port, target = data.split(" ", 3)
            return srv(owner, int(port), target)
        case "TXT":
            strings = re.findall(rb'"(.*?)"', data.encode())
            return txt(
                owner, *(re.sub(rb"\\(\d{3})", lambda digits: bytes([int(digits[1])]), each) for each in strings)
            )
    raise ValueError(f"the index lists a {record_type} record")


def device_packets() -> dict[str, DevicePacket]:
    """Empty where the folder is absent."""
    if not FOLDER.is_dir():
        return {}
    packets = {
        name: DevicePacket(name, listing) for name, listing in _SECTION.findall((FOLDER / "INDEX.md").read_text())
    }
    assert set(packets) == {path.stem for path in FOLDER.glob("*.bin")}
    return packets
