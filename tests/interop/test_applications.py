"""Applications that use mDNS in their own ways, seen from another link by query and by Push."""

import random

import pytest

from harness.avahi import Avahi
from harness.mdns import MdnsPeer, response
from harness.push import PushClient
from harness.python_zeroconf import PythonZeroconf
from harness.records import address, exact, ptr, record, srv, txt
from harness.wait import wait_for_value


@pytest.fixture(params=["query", "push"])
def expect(request, home):
    """Waits until one name and type has just the given records, byte for byte."""
    sessions = {}

    def by_query(owner, record_type, records):
        wait_for_value(lambda: exact(home.dns.answers(owner, record_type)), exact(records))

    def by_push(owner, record_type, records):
        if (owner, record_type) not in sessions:
            sessions[owner, record_type] = PushClient(home.laptop, home.dns.server)
            sessions[owner, record_type].subscribe(owner, record_type)
        sessions[owner, record_type].wait_for(records)
        assert exact(sessions[owner, record_type].records) == exact(records)

    return by_query if request.param == "query" else by_push


def expect_all(expect, records):
    """Asks in the order of `records`, as a client goes from browsing to resolving."""
    for owner, record_type in dict.fromkeys((each.owner, each.type) for each in records):
        expect(owner, record_type.name, [each for each in records if (each.owner, each.type) == (owner, record_type)])


def test_libp2p_peers_whose_details_come_only_as_additionals(home, expect):
    addresses = [f"dnsaddr=/ip4/10.77.2.2/{each}/p2p/12D3KooWPeer" for each in ("tcp/4001", "udp/4001/quic-v1")]

    def one_record_for_each_address(domain):
        peer = f"k3j5h2m9x7._p2p._udp.{domain}"
        return [ptr(f"_p2p._udp.{domain}", peer), *(txt(peer, each) for each in addresses)]

    def private_network_with_a_host(domain):
        browse = f"_p2p-0123456789abcdef0123456789abcdef._udp.{domain}"
        peer, host = f"w8q1z4v6b0.{browse}", f"w8q1z4v6b0.p2p.{domain}"
        return [ptr(browse, peer), txt(peer, *addresses), srv(peer, 4001, host), address(host, "10.77.2.2")]

    device = MdnsPeer(home.device)
    for records in one_record_for_each_address, private_network_with_a_host:
        browse, *details = records("local")
        device.answer(browse.owner, "PTR", response([browse], details, flush=False))
        expect_all(expect, records(home.iot_zone))


def test_an_ipfs_node_with_several_ports_and_hosts(home, expect):
    def records(domain):
        node = f"QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N._ipfs._udp.{domain}"
        wired, wireless = f"NodeWired.{domain}", f"NodeWireless.{domain}"
        return [
            ptr(f"_ipfs._udp.{domain}", node),
            *(srv(node, port, host) for port, host in [(4001, wired), (4002, wired), (4003, wireless)]),
            txt(node, "QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N"),
            address(wired, "10.77.2.2"),
            address(wireless, "fd77:2::2"),
        ]

    MdnsPeer(home.device).answer("_ipfs._udp.local", "PTR", response(records("local")))
    expect_all(expect, records(home.iot_zone))


def test_an_xmpp_user_arrives_changes_presence_and_leaves(home, expect):
    browse = f"_presence._tcp.{home.iot_zone}"
    user = f"juliet@pronto.{browse}"
    client = PythonZeroconf(home.device)
    client.publish("juliet@pronto", "_presence._tcp", 5562, {"status": "avail", "msg": "Où es-tu ?"})
    expect(browse, "PTR", [ptr(browse, user)])
    expect(user, "SRV", [srv(user, 5562, f"device.{home.iot_zone}")])
    expect(user, "TXT", [txt(user, "status=avail", "msg=Où es-tu ?")])

    away = client.describe("juliet@pronto", "_presence._tcp", 5562, {"status": "away", "msg": "寝ています"})
    client.zeroconf.update_service(away)
    expect(user, "TXT", [txt(user, "status=away", "msg=寝ています")])

    client.zeroconf.unregister_service(away)
    expect(browse, "PTR", [])


def test_an_xmpp_icon_of_several_kilobytes(home, expect):
    icon = random.Random(0).randbytes(7000)
    user = "juliet@pronto._presence._tcp"
    MdnsPeer(home.device).answer(f"{user}.local", "NULL", response([record(f"{user}.local", "NULL", icon)]))
    expect_all(expect, [record(f"{user}.{home.iot_zone}", "NULL", icon)])


def test_a_host_is_looked_up_by_name_and_by_address(home, expect):
    Avahi(home.device)
    host, port = f"device.{home.iot_zone}", home.device.port
    expect_all(expect, [address(host, port.ipv4), address(host, port.ipv6), ptr("2.2.77.10.in-addr.arpa", host)])


def test_every_service_type_is_listed(home, expect):
    avahi = Avahi(home.device)
    avahi.publish("Printer", "_ipp._tcp", 631)
    avahi.publish("Sensor", "_coap._udp", 5683)
    PythonZeroconf(home.lab.host("speaker", home.iot)).publish("Speaker", "_raop._tcp", 7000)
    listing = f"_services._dns-sd._udp.{home.iot_zone}"
    expect_all(expect, [ptr(listing, f"{each}.{home.iot_zone}") for each in ("_ipp._tcp", "_coap._udp", "_raop._tcp")])
