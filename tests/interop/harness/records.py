"""Names and records, on top of dnspython."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field

import dns.name
import dns.rdata
import dns.wire
from dns.name import Name
from dns.rdata import Rdata
from dns.rdataclass import IN
from dns.rdatatype import RdataType

NameLike = Name | str


def name(text: NameLike) -> Name:
    r"""UTF-8 stays as it is, with no Punycode. `\.` is a dot inside a label."""
    return text if isinstance(text, Name) else dns.name.from_text(text.encode())


def wire(text: NameLike) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in name(text).labels)


@dataclass(frozen=True)
class Record:
    """Equal to another with the same owner and data, whatever their TTLs."""

    owner: Name
    data: Rdata
    ttl: int = field(default=120, compare=False)

    @property
    def type(self) -> RdataType:
        return RdataType.make(self.data.rdtype)

    def encode(self, record_class: int = IN, ttl: int | None = None) -> bytes:
        return encode(self.owner, self.type, record_class, self.ttl if ttl is None else ttl, self.data.to_wire() or b"")

    def __repr__(self) -> str:
        return f"<{self.owner} {self.type.name} {self.data}>"


def encode(owner: NameLike, record_type: int, record_class: int, ttl: int, data: bytes) -> bytes:
    return wire(owner) + struct.pack("!HHIH", record_type, record_class, ttl, len(data)) + data


def record(owner: NameLike, record_type: RdataType | str, data: bytes) -> Record:
    return Record(name(owner), dns.rdata.from_wire(IN, RdataType.make(record_type), data, 0, len(data)))


def ptr(owner: NameLike, target: NameLike) -> Record:
    return record(owner, "PTR", wire(target))


def srv(owner: NameLike, port: int, target: NameLike) -> Record:
    return record(owner, "SRV", struct.pack("!HHH", 0, 0, port) + wire(target))


def txt(owner: NameLike, *strings: str | bytes) -> Record:
    encoded = [string.encode() if isinstance(string, str) else string for string in strings or [b""]]
    return record(owner, "TXT", b"".join(bytes([len(string)]) + string for string in encoded))


def address(owner: NameLike, text: str) -> Record:
    return Record(name(owner), dns.rdata.from_text(IN, "AAAA" if ":" in text else "A", text))


def read_data(parser: dns.wire.Parser, record_type: int, length: int) -> Rdata:
    with parser.restrict_to(length):
        if record_type == RdataType.NSEC:
            # Only mDNS compresses this name, so dnspython does not expect it.
            return record(".", "NSEC", wire(parser.get_name(decompress=True)) + parser.get_remaining()).data
        return dns.rdata.from_wire_parser(IN, RdataType.make(record_type), parser)


def exact(records: Iterable[Record]) -> set[bytes]:
    """For comparing byte for byte, where `==` would ignore the case of names."""
    return {each.encode(ttl=0) for each in records}
