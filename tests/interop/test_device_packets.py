"""Packets from real devices, sent on one link and asked for through its zone."""

import ipaddress
import struct

import pytest
from dns.rdatatype import RdataType

from harness.device_packets import device_packets
from harness.home import Home
from harness.hub import SRP_ZONE
from harness.mdns import MdnsPeer, response
from harness.push import PushClient
from harness.records import address, exact, name, ptr, srv, txt, wire
from harness.resolver import Resolver, records_in
from harness.srp import Service
from harness.wait import wait_for_value, wait_until

PACKETS = device_packets()
needs_packets = pytest.mark.skipif(not PACKETS, reason="set DEVICE_PACKETS to the folder of real devices' packets")


def play(home, data, records):
    """A device that announces itself with a packet, and repeats it when asked for any of its records."""
    device = MdnsPeer(home.device)
    for each in records:
        device.answer(each.owner, each.type.name, data)
    device.send(data)
    return device


def is_link_local(record):
    return record.type in (RdataType.A, RdataType.AAAA) and ipaddress.ip_address(record.data.address).is_link_local


def assert_served(resolver, listed, hidden=frozenset()):
    for owner, record_type in {(each.owner, each.type) for each in listed}:
        expected = {each for each in listed - hidden if (each.owner, each.type) == (owner, record_type)}
        reply = resolver.ask(owner, record_type.name)
        assert records_in(reply.answer) == expected
        assert exact(records_in(reply.answer)) == exact(expected)
        assert records_in(reply.additional) <= listed - hidden
        assert all(rrset.ttl <= 10 for rrset in reply.answer + reply.additional)


@needs_packets
@pytest.mark.parametrize("packet", [each for each in PACKETS.values() if each.is_response], ids=lambda each: each.name)
def test_a_response_comes_out_of_the_links_zone(home, packet):
    device = play(home, packet.data, packet.records())
    listed = {each for each in packet.records(home.iot_zone) if each.owner.is_subdomain(name(home.iot_zone))}
    assert_served(home.dns, listed, hidden=set(filter(is_link_local, listed)))
    assert_served(Resolver(home.device, home.hub.address(home.iot)), listed)

    # The hub still listens, and repeats nothing malformed.
    marker = address("marker.local", "10.77.2.99")
    device.answer("marker.local", "A", response([marker]))
    assert home.dns.answers(f"marker.{home.iot_zone}", "A") == {address(f"marker.{home.iot_zone}", "10.77.2.99")}
    assert all(each.well_formed for each in device.heard)


@needs_packets
def test_what_a_query_carries_is_not_taken_for_an_answer(home):
    device = MdnsPeer(home.device)
    for packet in PACKETS.values():
        if not packet.is_response or not packet.records():
            device.send(packet.data)
    device.send(response([address("marker.local", "10.77.2.99")]))

    def cached():
        return {link["name"]: link["cached_records"] for link in home.hub.status()["links"]}["iot"]

    assert wait_until(cached, "the last packet to be read") == 1


@needs_packets
@pytest.mark.parametrize(
    ("packet", "hostname", "service", "answer"),
    [
        ("android-query-bad-nsec", "Android", Service("Phone", "_adb._tcp", 1), address("Android.local", "10.77.2.2")),
        (
            "apple-qu-query-owner-option",
            "tablet",
            Service("Tablet", "_companion-link._tcp", 1),
            ptr("_companion-link._tcp.local", "Tablet._companion-link._tcp.local"),
        ),
        (
            "chromecast-utf8-query",
            "screen",
            Service("Skärm i Gästrummet", "_googlecast._tcp", 8009),
            srv("Skärm i Gästrummet._googlecast._tcp.local", 8009, "screen.local"),
        ),
    ],
    ids=["android", "apple", "chromecast"],
)
def test_a_query_is_answered_from_the_state_file(home, packet, hostname, service, answer):
    home.srp_client(hostname).register(service)
    home.hub.restart()
    instance = f"{service.instance}.{service.type}.{SRP_ZONE}"
    assert exact(home.dns.answers(instance, "SRV")) == exact([srv(instance, service.port, f"{hostname}.{SRP_ZONE}")])
    device = MdnsPeer(home.device)
    device.wait_for_silence(3, timeout=60)

    device.heard.clear()
    device.send(PACKETS[packet].data)
    wait_for_value(
        lambda: exact(each for reply in device.heard for each in reply.records) & exact([answer]), exact([answer])
    )


@needs_packets
def test_a_dot_inside_a_label_survives_push(home):
    packet = PACKETS["chromecast-dotted-name"]
    play(home, packet.data, packet.records())
    push = PushClient(home.laptop, home.dns.server)
    listed = packet.records(home.iot_zone)
    for owner in {each.owner for each in listed}:
        push.subscribe(owner, "ANY")
    push.wait_for(listed)
    assert exact(push.records) == exact(listed)
    assert b"Chromecast.Bedroom" in {each.owner.labels[0] for each in push.records}


@needs_packets
def test_a_printers_admin_page_can_be_opened_from_another_link(home):
    packet = PACKETS["canon-printer"]
    play(home, packet.data, packet.records())
    (text,) = home.dns.answers(f"CanonMF4500w._pdl-datastream._tcp.{home.iot_zone}", "TXT")
    (url,) = (each.decode() for each in text.data.strings if each.startswith(b"adminurl="))
    host = url.split("/")[2]
    assert home.dns.answers(host, "A") == {address(f"router.{home.iot_zone}", "192.168.0.4")}


@needs_packets
def test_a_reverse_record_is_served_for_the_links_subnet(lab):
    home = Home(lab)
    home.hub.host.ip("address add 192.168.1.1/24 dev iot")
    home.hub.start()
    packet = PACKETS["bonjour-announce-with-opt"]
    play(home, packet.data, packet.records())
    assert home.dns.answers("7.1.168.192.in-addr.arpa", "PTR") == {
        ptr("7.1.168.192.in-addr.arpa", f"box.{home.iot_zone}")
    }


def test_an_invalid_type_and_an_echoed_question_cost_no_good_record(home):
    def good(domain):
        instance = f"Lamp._http._tcp.{domain}"
        host = f"esp32.{domain}"
        return [
            ptr(f"_http._tcp.{domain}", instance),
            srv(instance, 80, host),
            txt(instance),
            address(host, "10.77.2.2"),
        ]

    invalid = [ptr("http.tcp.local", "esp32.http.tcp.local"), srv("esp32.http.tcp.local", 80, "esp32.local")]
    plain = response(invalid + good("local"))
    question = wire("_http._tcp.local") + struct.pack("!HH", RdataType.PTR, 1)
    play(home, plain[:4] + struct.pack("!H", 1) + plain[6:12] + question + plain[12:], good("local"))
    assert_served(home.dns, set(good(home.iot_zone)))
