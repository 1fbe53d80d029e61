"""A DNS Push client (RFC 8765) over DSO (RFC 8490), written from the RFCs."""

import itertools
import struct
import time
from collections.abc import Iterable
from enum import IntEnum

import dns.wire
from dns.rcode import Rcode
from dns.rdataclass import IN
from dns.rdatatype import RdataType

from .network import Host
from .records import NameLike, Record, name, read_data, wire
from .resolver import Resolver
from .stream import connect_tls, receive_message, send_message
from .wait import PATIENCE

_DSO = 6 << 11
_RESPONSE = 0x8000
_REMOVE_ONE, _REMOVE_ALL = 0xFFFFFFFF, 0xFFFFFFFE
_LONGEST_PUSH = 16382


class Tlv(IntEnum):
    KEEPALIVE = 1
    SUBSCRIBE = 0x40
    PUSH = 0x41
    UNSUBSCRIBE = 0x42
    RECONFIRM = 0x43


class PushClient:
    """One session. It reads only while one of its methods runs."""

    def __init__(self, host: Host, server: str, port: int = 853) -> None:
        self.records: set[Record] = set()
        """What the server has added and not removed, for all subscriptions together."""
        self._connection = connect_tls(host, server, port)
        self._ids = itertools.count(1)

    @staticmethod
    def discover(resolver: Resolver, owner: NameLike) -> "PushClient":
        """Connects to the Push server for a name, found as RFC 8765 section 6.1 says."""
        zone = name(owner)
        while not resolver.answers(zone, "SOA"):
            zone = zone.parent()
        (service,) = resolver.answers(f"_dns-push-tls._tcp.{zone}", "SRV")
        port, target = service.data.to_text().split()[2:]
        addresses = resolver.answers(target, "AAAA" if ":" in resolver.server else "A")
        return PushClient(resolver.host, min(each.data.to_text() for each in addresses), int(port))

    def keepalive(self) -> tuple[int, int]:
        """Returns the server's inactivity timeout and keepalive interval, in milliseconds."""
        reply = self._request(Tlv.KEEPALIVE, struct.pack("!II", 15_000, 3_600_000))
        kind, length, inactivity, interval = struct.unpack("!HHII", reply[12:])
        assert (kind, length) == (Tlv.KEEPALIVE, 8)
        return inactivity, interval

    def subscribe(self, owner: NameLike, record_type: str) -> int:
        """Returns what `unsubscribe` takes."""
        reply = self._request(Tlv.SUBSCRIBE, wire(owner) + struct.pack("!HH", RdataType.make(record_type), IN))
        return int.from_bytes(reply[:2], "big")

    def unsubscribe(self, subscription: int) -> None:
        self._send(0, Tlv.UNSUBSCRIBE, struct.pack("!H", subscription))

    def reconfirm(self, doubted: Record) -> None:
        self._send(
            0,
            Tlv.RECONFIRM,
            wire(doubted.owner) + struct.pack("!HH", doubted.type, IN) + (doubted.data.to_wire() or b""),
        )

    def wait_for(self, expected: Iterable[Record], timeout: float = PATIENCE) -> None:
        """Reads until `records` is exactly `expected`."""
        wanted = set(expected)
        deadline = time.monotonic() + timeout
        try:
            while self.records != wanted:
                self._connection.settimeout(max(deadline - time.monotonic(), 0.001))
                self._receive()
        except TimeoutError:
            pass
        self._connection.settimeout(PATIENCE)
        assert self.records == wanted

    def close(self) -> None:
        self._connection.close()

    def _send(self, message_id: int, kind: Tlv, value: bytes) -> None:
        send_message(self._connection, struct.pack("!HH8xHH", message_id, _DSO, kind, len(value)) + value)

    def _request(self, kind: Tlv, value: bytes) -> bytes:
        message_id = next(self._ids)
        self._send(message_id, kind, value)
        while True:
            message = self._receive()
            received_id, flags = struct.unpack_from("!HH", message)
            if received_id == message_id:
                assert (flags & ~0xF, Rcode.make(flags & 0xF)) == (_RESPONSE | _DSO, Rcode.NOERROR)
                return message

    def _receive(self) -> bytes:
        message = receive_message(self._connection)
        parser = dns.wire.Parser(message)
        message_id, flags, *counts = parser.get_struct("!6H")
        assert counts == [0, 0, 0, 0]
        if message_id == 0 and parser.get_uint16() == Tlv.PUSH:
            assert flags == _DSO and len(message) <= _LONGEST_PUSH
            with parser.restrict_to(parser.get_uint16()):
                self._apply_change(parser)
                while parser.remaining():
                    self._apply_change(parser)
        return message

    def _apply_change(self, parser: dns.wire.Parser) -> None:
        owner = parser.get_name(decompress=True)
        record_type, record_class, ttl, length = parser.get_struct("!HHIH")
        if ttl == _REMOVE_ALL:
            assert length == 0
            every_type = record_type == RdataType.ANY or record_class != IN
            self.records -= {
                each for each in self.records if each.owner == owner and (every_type or each.type == record_type)
            }
            return
        assert record_class == IN
        changed = Record(owner, read_data(parser, record_type, length), ttl)
        self.records.discard(changed)
        if ttl != _REMOVE_ONE:
            self.records.add(changed)
