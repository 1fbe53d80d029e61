"""A mock upstream resolver, which remembers what it was asked."""

import socketserver
import threading
from collections.abc import Iterable
from dataclasses import dataclass

import dns.message
import dns.rcode
import dns.rrset
import dns.tsig

from .network import Host
from .records import Record
from .stream import receive_message, send_message

TSIG_KEY = dns.tsig.Key("transfer", b"known to the asker and the upstream only")

_SOA = dns.rrset.from_text(".", 60, "IN", "SOA", "ns.example. admin.example. 1 2 3 4 60")


@dataclass(frozen=True)
class Seen:
    query: dns.message.Message
    wire: bytes
    source_port: int
    tcp: bool


class MockUpstream:
    """Answers from `records` on UDP and TCP, and denies all other names."""

    def __init__(self, host: Host, address: str, records: Iterable[Record] = (), port: int = 53) -> None:
        self.records = list(records)
        self.silent = False
        self.seen: list[Seen] = []
        """All but the hub's probes."""
        self.probes = 0
        mock = self

        class Datagrams(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                if reply := mock._answer(self.request[0], self.client_address[1], tcp=False):
                    self.request[1].sendto(reply, self.client_address)

        class Stream(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                if reply := mock._answer(receive_message(self.request), self.client_address[1], tcp=True):
                    send_message(self.request, reply)

        with host.inside():
            servers = [socketserver.UDPServer((address, port), Datagrams), socketserver.TCPServer((address, port), Stream)]
        for server in servers:
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            host.lab.callback(server.server_close)
            host.lab.callback(server.shutdown)

    @property
    def names(self) -> set[str]:
        return {seen.query.question[0].name.to_text(omit_final_dot=True) for seen in self.seen}

    def _answer(self, wire: bytes, source_port: int, tcp: bool) -> bytes | None:
        query = dns.message.from_wire(wire, keyring=TSIG_KEY)
        (question,) = query.question
        if question.name[0].startswith(b"dnssd-hub-probe-"):
            self.probes += 1
        else:
            self.seen.append(Seen(query, wire, source_port, tcp))
        if self.silent:
            return None
        reply = dns.message.make_response(query, recursion_available=True)
        owned = [each for each in self.records if each.owner == question.name]
        found = [each.data for each in owned if (each.type, each.data.rdclass) == (question.rdtype, question.rdclass)]
        if found:
            reply.answer.append(dns.rrset.from_rdata_list(question.name, 300, found))
        else:
            reply.authority.append(_SOA)
        reply.set_rcode(dns.rcode.NOERROR if owned else dns.rcode.NXDOMAIN)
        return reply.to_wire(max_size=65535 if tcp else max(query.payload, 512), prefer_truncation=True)
