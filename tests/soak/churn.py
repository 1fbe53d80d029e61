"""The kinds of activity. Names are never used twice, so that whatever is kept of them adds up."""

import random
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import closing

import dns.message
import dns.rrset
from dns.rcode import Rcode
from harness.home import Home
from harness.hub import ALIAS_ZONE, SRP_PORT
from harness.mdns import MdnsPeer, response
from harness.network import Lab
from harness.partners import SECRET, partner, wait_until_together
from harness.push import PushClient
from harness.records import address, ptr, srv, txt
from harness.resolver import exchange
from harness.shares import share
from harness.srp import Service, SrpClient, Transport
from harness.wait import wait_until

Activity = Callable[[int], None]
"""One round, given its number. It raises if the hub does not answer as it should."""

RESIDENTS = 20
TRANSPORTS: list[Transport] = ["udp", "tcp", "tls"]


def _serve_upstream(server: socket.socket) -> None:
    """Gives every name an address, but leaves those that start with `slow` unanswered."""
    server.settimeout(None)
    while True:
        data, peer = server.recvfrom(4096)
        query = dns.message.from_wire(data)
        reply, owner = dns.message.make_response(query, recursion_available=True), query.question[0].name
        reply.answer.append(dns.rrset.from_text(owner, 3600, "IN", "A", "192.0.2.1"))
        if not owner.labels[0].lower().startswith(b"slow"):
            server.sendto(reply.to_wire(), peer)


class Churn:
    def __init__(self, lab: Lab) -> None:
        # The cache is small enough to fill while the run warms up.
        resolver = {"upstreams": ["127.0.0.1:5399"], "cache-size": 256}
        # So is the time for which partners remember a removal.
        srp = {"min-lease": "1s", "max-lease": "40s", "max-key-lease": "40s"}
        # And the list of devices, which keeps those that have gone until it is as large as a link's cache may be.
        limits = {"cached-records": 512}
        self.home = home = Home(lab, {"srp": srp, "resolver": resolver, "limits": limits})
        self.hub = home.hub
        self.partner = partner(lab.host("partner", home.lan), {"srp": srp})
        self.hub.settings["partners"] = {"secret-file": self.hub.host.write("partners.secret", SECRET)}
        self.hub.settings["share"] = [share(home.iot, home.lan, "_ipp._tcp")]
        upstream = self.hub.host.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
        upstream.bind(("127.0.0.1", 5399))
        threading.Thread(target=_serve_upstream, args=[upstream], daemon=True).start()
        wait_until_together(self.hub.start(), self.partner.start())
        self.peer, self.browser = MdnsPeer(home.device), MdnsPeer(home.laptop)
        self.residents = [home.srp_client(f"resident-{number}") for number in range(RESIDENTS)]
        for number in range(RESIDENTS):
            self.renewal(number)

    def plan(self) -> list[tuple[Activity, float]]:
        """Each activity, with the seconds between its rounds."""
        return [
            *[(self.passing_host, 0.5)] * 4,
            (self.renewal, 0.1),
            (self.bad_update, 0.2),
            (self.mdns_device, 0.2),
            (self.shared_browse, 2),
            (self.partner_host, 0.5),
            (self.query, 0.05),
            (self.absent_name, 0.2),
            (self.forward, 0.1),
            (self.push_session, 0.5),
            (self.link, 4),
            (self.reload, 7),
            (self.operator, 5),
        ]

    def passing_host(self, number: int) -> None:
        """Registers, and then either removes itself or is left to expire."""
        device = self.home.srp_client(f"host-{number}", TRANSPORTS[number % 3])
        service = Service(f"Thing {number}", "_matter._tcp", 5540, subtypes=[f"_I{number}"])
        assert device.update([service], lease=5, key_lease=10).rcode == Rcode.NOERROR
        if number % 2:
            assert device.update(lease=0, key_lease=0).rcode == Rcode.NOERROR

    def renewal(self, number: int) -> None:
        device = self.residents[number % RESIDENTS]
        device.register(Service(device.hostname, "_hap._udp", 1, [f"state={number // 100}"]))

    def bad_update(self, number: int) -> None:
        thief = self.home.srp_client("resident-0")
        assert thief.update().rcode == Rcode.YXDOMAIN
        thief.hostname, thief.zone = f"lost-{number}", f"zone-{number}.example"
        assert thief.update().rcode == Rcode.NOTAUTH
        noise = struct.pack("!6H", 1, 5 << 11, 1, 0, 9, 2) + random.Random(number).randbytes(200)
        assert exchange(thief.host, thief.server, SRP_PORT, noise)[3] & 0xF == Rcode.FORMERR

    def mdns_device(self, number: int) -> None:
        instance, host = f"Printer {number}._ipp._tcp.local", f"printer-{number}.local"
        records = [ptr("_ipp._tcp.local", instance), srv(instance, 631, host), txt(instance, f"n={number}")]
        records.append(address(host, self.home.device.port.ipv4))
        self.peer.heard.clear()
        self.peer.send(response(records, ttl=10))
        if number % 2:
            self.peer.send(response(records, ttl=0))
        if number % 10 == 0:
            self.peer.look_up(f"resident-{number // 10 % RESIDENTS}.local", "AAAA")

    def shared_browse(self, number: int) -> None:
        self.browser.heard.clear()
        if number:
            assert self.browser.look_up("_ipp._tcp.local", "PTR")

    def partner_host(self, number: int) -> None:
        """Registers at the partner, which now and then is killed and has to catch up."""
        device = SrpClient(self.home.laptop, self.partner.address(self.home.lan), f"far-{number}")
        assert device.update([Service(device.hostname, "_far._tcp", 1)], lease=5, key_lease=10).rcode == Rcode.NOERROR
        wait_until(lambda: self.home.dns.answers(f"{device.hostname}._far._tcp.{ALIAS_ZONE}", "SRV"), "its copy")
        if number % 20 == 19:
            self.partner.kill()
            self.partner.start()

    def query(self, number: int) -> None:
        resident = f"resident-{number % RESIDENTS}._hap._udp.{ALIAS_ZONE}"
        assert self.home.dns.ask(resident, "SRV", tcp=number % 10 == 0).answer
        if number % 10 == 1:
            assert len(self.home.dns.answers(f"_hap._udp.{ALIAS_ZONE}", "PTR")) == RESIDENTS

    def _ask_and_leave(self, owner: str) -> None:
        with self.home.laptop.connect(self.home.dns.server, 53, socket.SOCK_DGRAM) as asker:
            asker.send(dns.message.make_query(owner, "A").to_wire())

    def absent_name(self, number: int) -> None:
        self._ask_and_leave(f"absent-{number}.{self.home.iot_zone}")

    def forward(self, number: int) -> None:
        assert self.home.dns.answers(f"site-{number // 20}.example", "A")
        assert self.home.dns.answers(f"once-{number}.example", "A")
        if number % 20 == 0:
            self._ask_and_leave(f"slow-{number}.example")

    def push_session(self, number: int) -> None:
        """Ends with changes unread, so the hub sees a reset as often as not."""
        with closing(PushClient(self.home.laptop, self.home.dns.server)) as client:
            client.keepalive()
            client.subscribe(f"_matter._tcp.{ALIAS_ZONE}", "PTR")
            client.subscribe(f"_ipp._tcp.{self.home.iot_zone}", "PTR")
            unwanted = client.subscribe(f"_t{number}._tcp.{ALIAS_ZONE}", "PTR")
            time.sleep(0.3)
            if number % 2:
                client.unsubscribe(unwanted)

    def link(self, number: int) -> None:
        name, host = f"guest{number}", self.hub.host
        host.ip(
            f"link add {name} type veth peer name veth{number}",
            f"address add 10.78.{number % 250}.1/24 dev {name}",
            f"link set {name} up",
            f"link set veth{number} up",
        )
        wait_until(lambda: self.home.dns.answers(f"hub-{name}.home.arpa", "SOA"), f"the zone of {name}")
        time.sleep(2)
        host.ip(f"link delete {name}")

    def reload(self, number: int) -> None:
        self.hub.settings["allow"] = [f"10.79.{number % 250}.0/24"]
        self.hub.reload()

    def operator(self, number: int) -> None:
        assert not [problem for problem in self.hub.status()["problems"] if problem["critical"]]
        with self.hub.host.connect("127.0.0.1", 8053) as page:
            page.sendall(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n")
            assert b"dnssd_hub_queries_total" in page.makefile("rb").read()
