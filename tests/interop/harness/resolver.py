"""Plain DNS queries."""

import socket
from collections.abc import Iterable
from dataclasses import dataclass

import dns.flags
import dns.message
import dns.query
from dns.rrset import RRset

from .network import Host
from .records import NameLike, Record, name
from .wait import PATIENCE


def records_in(section: Iterable[RRset]) -> set[Record]:
    return {Record(rrset.name, data, rrset.ttl) for rrset in section for data in rrset}


def exchange(host: Host, server: str, port: int, message: bytes) -> bytes:
    """Sends one datagram and returns the reply, which must come from where the datagram went."""
    with host.connect(server, port, socket.SOCK_DGRAM) as connection:
        connection.send(message)
        return connection.recv(65535)


@dataclass(frozen=True)
class Resolver:
    """A server, as one host asks it."""

    host: Host
    server: str
    port: int = 53

    def ask(self, owner: NameLike, record_type: str, tcp: bool = False) -> dns.message.Message:
        """Asks over UDP, and again over TCP if the reply is truncated."""
        query = dns.message.make_query(name(owner), record_type, use_edns=0)
        if not tcp:
            reply = dns.message.from_wire(exchange(self.host, self.server, self.port, query.to_wire()))
            assert query.is_response(reply)
            if not reply.flags & dns.flags.TC:
                return reply
        with self.host.inside():
            return dns.query.tcp(query, self.server, PATIENCE, self.port)

    def answers(self, owner: NameLike, record_type: str) -> set[Record]:
        return records_in(self.ask(owner, record_type).answer)
