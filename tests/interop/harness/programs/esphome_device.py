"""A mock ESPHome device: the handshake and the ping of the plaintext native API, and mDNS over IPv4.

    esphome_device.py NAME ADDRESS

Like ESP-IDF's responder, it probes three times, 250 ms apart, and then announces three times, a second apart. It prints
the time of each announcement. It does not look for conflicts, and ignores known answers.
"""

import asyncio
import socket
import struct
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import dns.exception
import dns.wire
from dns.name import Name
from dns.rdataclass import IN
from dns.rdatatype import RdataType

from harness.mdns import response
from harness.records import Record, address, ptr, srv, txt, wire

GROUP = ("224.0.0.251", 5353)
UNICAST_RESPONSE = 0x8000
SERVICE_TYPE = "_esphomelib._tcp.local"
LONG_TTL = 4500

API_PORT = 6053
HELLO_REQUEST, HELLO_RESPONSE, PING_REQUEST, PING_RESPONSE = 1, 2, 7, 8


class Responder:
    def __init__(self, name: str, own_address: str) -> None:
        instance, host = f"{name}.{SERVICE_TYPE}", f"{name}.local"
        self._types = replace(ptr("_services._dns-sd._udp.local", SERVICE_TYPE), ttl=LONG_TTL)
        self._ptr = replace(ptr(SERVICE_TYPE, instance), ttl=LONG_TTL)
        self._srv = srv(instance, API_PORT, host)
        self._txt = replace(txt(instance, "mac=020000c0ffee", "platform=ESP32", "network=wifi"), ttl=LONG_TTL)
        self._address = address(host, own_address)
        self._records = [self._types, self._ptr, self._srv, self._txt, self._address]

        own = socket.inet_aton(own_address)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP[0]) + own)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 255)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        self._socket.bind(("", GROUP[1]))
        self._is_probing = True
        asyncio.get_running_loop().add_reader(self._socket, self._receive)

    async def probe_and_announce(self) -> None:
        for question_class in IN | UNICAST_RESPONSE, IN, IN:
            self._socket.sendto(self._probe(question_class), GROUP)
            await asyncio.sleep(0.25)
        self._is_probing = False
        for _ in range(3):
            print("announcing", time.monotonic())
            self._socket.sendto(response(self._records), GROUP)
            await asyncio.sleep(1)

    def _probe(self, question_class: int) -> bytes:
        proposed = [self._srv, self._address]
        header = struct.pack("!6H", 0, 0, len(proposed), 0, len(proposed), 0)
        questions = [wire(each.owner) + struct.pack("!HH", RdataType.ANY, question_class) for each in proposed]
        return b"".join([header, *questions, *(each.encode() for each in proposed)])

    def _receive(self) -> None:
        data, source = self._socket.recvfrom(9000)
        if self._is_probing:
            return
        answers: list[Record] = []
        destination = GROUP
        for owner, question_type, question_class in questions_in(data):
            for record in self._records:
                if record.owner == owner and question_type in (record.type, RdataType.ANY) and record not in answers:
                    answers.append(record)
            if question_class & UNICAST_RESPONSE:
                destination = source
        if not answers:
            return

        related = []
        if self._ptr in answers:
            related = [self._srv, self._txt, self._address]
        elif self._srv in answers:
            related = [self._address]
        self._socket.sendto(response(answers, [each for each in related if each not in answers]), destination)


def questions_in(data: bytes) -> list[tuple[Name, int, int]]:
    """Each question's name, type and class. A response or a malformed packet has none."""
    parser = dns.wire.Parser(data)
    try:
        _, flags, count, *_ = parser.get_struct("!6H")
        if flags & 0x8000:
            return []
        return [(parser.get_name(decompress=True), parser.get_uint16(), parser.get_uint16()) for _ in range(count)]
    except dns.exception.DNSException:
        return []


async def read_varint(reader: asyncio.StreamReader) -> int:
    value = shift = 0
    while True:
        (byte,) = await reader.readexactly(1)
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
        shift += 7


def frame(message_type: int, payload: bytes = b"") -> bytes:
    assert len(payload) < 0x80, "the length must fit in one byte of a varint"
    return bytes([0, len(payload), message_type]) + payload


async def serve_api(name: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    # Protobuf fields 1 and 2 are the API's version, 1.10. Field 4 is the device's name.
    hello = bytes([0x08, 1, 0x10, 10, 0x22, len(name)]) + name.encode()
    replies = {HELLO_REQUEST: frame(HELLO_RESPONSE, hello), PING_REQUEST: frame(PING_RESPONSE)}
    with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
        while await reader.readexactly(1) == b"\0":
            length = await read_varint(reader)
            message_type = await read_varint(reader)
            await reader.readexactly(length)
            if message_type in replies:
                writer.write(replies[message_type])


async def main(name: str, own_address: str) -> None:
    server = await asyncio.start_server(lambda reader, writer: serve_api(name, reader, writer), own_address, API_PORT)
    await Responder(name, own_address).probe_and_announce()
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
