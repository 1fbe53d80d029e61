"""An SRP client (RFC 9665), written from the RFC."""

import secrets
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import dns.message
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from dns.rcode import Rcode
from dns.rdataclass import ANY, IN, NONE
from dns.rdatatype import RdataType

from .hub import ALIAS_ZONE, SRP_PORT
from .network import Host
from .records import address, encode, ptr, srv, txt, wire
from .resolver import exchange
from .stream import connect_tls, receive_message, send_message

Transport = Literal["udp", "tcp", "tls"]

_PORTS: dict[Transport, int] = {"udp": SRP_PORT, "tcp": 53, "tls": 853}
_UPDATE = 5 << 11
_LEASE_OPTION = 2
_P256 = 13
_TTL = 120


@dataclass(frozen=True)
class Service:
    instance: str
    type: str
    port: int
    txt: Sequence[str] = ()
    subtypes: Sequence[str] = ()


@dataclass(frozen=True)
class Reply:
    rcode: Rcode
    lease: int | None

    @staticmethod
    def parse(data: bytes) -> "Reply":
        message = dns.message.from_wire(data)
        leases = [option.to_wire() or b"" for option in message.options if option.otype == _LEASE_OPTION]
        return Reply(message.rcode(), int.from_bytes(leases[0][:4], "big") if leases else None)


class SrpClient:
    """One device, with one key. It sends only when told to, and never renews by itself."""

    def __init__(self, host: Host, server: str, hostname: str, transport: Transport = "udp", port: int = 0) -> None:
        self.host, self.server, self.hostname, self.transport = host, server, hostname, transport
        self.port = port or _PORTS[transport]
        self.zone = ALIAS_ZONE
        self.addresses = [each for place in host.ports.values() for each in (place.ipv4, place.ipv6)]
        self.has_clock = False
        """Without one, the signature's times are zero."""
        self._key = ec.generate_private_key(ec.SECP256R1())

    def register(self, *services: Service, lease: int = 7200) -> None:
        assert self.update(services, lease=lease).rcode == Rcode.NOERROR

    def remove(self, *services: Service) -> None:
        assert self.update(remove=services).rcode == Rcode.NOERROR

    def remove_host(self) -> None:
        assert self.update(lease=0).rcode == Rcode.NOERROR

    def update(
        self, add: Sequence[Service] = (), remove: Sequence[Service] = (), lease: int = 7200, key_lease: int = 86400
    ) -> Reply:
        records = [*self._host_records(with_addresses=lease > 0), *self._service_records(add, remove)]
        leases = encode(".", RdataType.OPT, 1232, 0, struct.pack("!HHII", _LEASE_OPTION, 8, lease, key_lease))
        header = struct.pack("!HHHHHH", secrets.randbits(16), _UPDATE, 1, 0, len(records), 1)
        zone = wire(self.zone) + struct.pack("!HH", RdataType.SOA, IN)
        request = self._signed(header + zone + b"".join(records) + leases)
        reply = self._send(request)
        assert reply[:2] == request[:2]
        return Reply.parse(reply)

    @property
    def key_data(self) -> bytes:
        """The data of its KEY record."""
        point = self._key.public_key().public_bytes(
            serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        )
        return struct.pack("!HBB", 0x0201, 3, _P256) + point[1:]

    @property
    def _name(self) -> str:
        return f"{self.hostname}.{self.zone}"

    def _host_records(self, with_addresses: bool) -> Iterator[bytes]:
        yield _delete_all(self._name)
        if with_addresses:
            yield from (address(self._name, each).encode() for each in self.addresses)
        yield encode(self._name, RdataType.KEY, IN, _TTL, self.key_data)

    def _service_records(self, add: Sequence[Service], remove: Sequence[Service]) -> Iterator[bytes]:
        for service in [*remove, *add]:
            browse = f"{service.type}.{self.zone}"
            instance = service.instance.replace(".", r"\.") + f".{browse}"
            yield _delete_all(instance)
            if service in remove:
                yield ptr(browse, instance).encode(NONE, ttl=0)
                continue
            for owner in [browse, *(f"{subtype}._sub.{browse}" for subtype in service.subtypes)]:
                yield ptr(owner, instance).encode()
            yield srv(instance, service.port, self._name).encode()
            yield txt(instance, *service.txt).encode()

    def _signed(self, message: bytes) -> bytes:
        """Appends a SIG(0) record (RFC 2931)."""
        now = int(time.time())
        expiry, inception = (now + 300, now - 300) if self.has_clock else (0, 0)
        fields = struct.pack("!HBBIIIH", 0, _P256, 0, 0, expiry, inception, 0) + wire(self._name)
        r, s = utils.decode_dss_signature(self._key.sign(fields + message, ec.ECDSA(hashes.SHA256())))
        signature = encode(".", RdataType.SIG, ANY, 0, fields + r.to_bytes(32, "big") + s.to_bytes(32, "big"))
        return message[:10] + struct.pack("!H", 2) + message[12:] + signature

    def _send(self, request: bytes) -> bytes:
        if self.transport == "udp":
            return exchange(self.host, self.server, self.port, request)
        connection: socket.socket
        if self.transport == "tls":
            connection = connect_tls(self.host, self.server, self.port)
        else:
            connection = self.host.connect(self.server, self.port)
        with connection:
            send_message(connection, request)
            return receive_message(connection)


def _delete_all(owner: str) -> bytes:
    return encode(owner, RdataType.ANY, ANY, 0, b"")
