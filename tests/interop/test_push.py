"""DNS Push, from a client that shares nothing with the hub."""

from harness.avahi import Avahi
from harness.hub import SRP_ZONE
from harness.mdns import MdnsPeer, response
from harness.push import PushClient
from harness.records import address, name, ptr
from harness.resolver import Resolver
from harness.srp import Service
from harness.wait import wait_for_value


def server_for(zone, multicast, host):
    (delegation,) = multicast.look_up(zone, "NS")
    (server,) = multicast.look_up(delegation.data.target, "A")
    return Resolver(host, server.data.address)


def test_a_client_that_knows_nothing_sees_services_of_both_kinds_come_and_go(home):
    multicast = MdnsPeer(home.laptop)
    expected_zones = {name(zone) for zone in (SRP_ZONE, home.lan_zone, home.iot_zone)}
    for label in "lb", "b", "db":
        wait_for_value(
            lambda: {each.data.target for each in multicast.look_up(f"{label}._dns-sd._udp.local", "PTR")},
            expected_zones,
        )

    sessions = {}
    for listed in multicast.look_up("lb._dns-sd._udp.local", "PTR"):
        zone = listed.data.target
        sessions[zone] = PushClient.discover(server_for(zone, multicast, home.laptop), f"_ipp._tcp.{zone}")
        sessions[zone].subscribe(f"_ipp._tcp.{zone}", "PTR")

    published = Avahi(home.device).publish("By Multicast", "_ipp._tcp", 631)
    browse = f"_ipp._tcp.{home.iot_zone}"
    sessions[name(home.iot_zone)].wait_for([ptr(browse, f"By Multicast.{browse}")])
    published.stop()
    sessions[name(home.iot_zone)].wait_for([])

    printer = home.srp_client("printer")
    service = Service("By Unicast", "_ipp._tcp", 631)
    printer.register(service)
    browse = f"_ipp._tcp.{SRP_ZONE}"
    sessions[name(SRP_ZONE)].wait_for([ptr(browse, f"By Unicast.{browse}")])
    printer.remove(service)
    sessions[name(SRP_ZONE)].wait_for([])


def test_nothing_more_is_pushed_for_a_cancelled_subscription(home):
    push = PushClient(home.laptop, home.dns.server)
    cancelled = push.subscribe(f"_ipp._tcp.{SRP_ZONE}", "PTR")
    push.subscribe(f"_http._tcp.{SRP_ZONE}", "PTR")
    push.unsubscribe(cancelled)
    # Messages are handled in order, so the reply shows that the cancellation has been.
    assert push.keepalive()[1] >= 10_000

    printer = home.srp_client("printer")
    printer.register(Service("Printer", "_ipp._tcp", 631))
    printer.register(Service("Printer", "_http._tcp", 80))
    push.wait_for([ptr(f"_http._tcp.{SRP_ZONE}", f"Printer._http._tcp.{SRP_ZONE}")])


def test_reconfirming_removes_only_the_device_that_has_gone(home):
    Avahi(home.lab.host("alive", home.iot))
    push = PushClient(home.laptop, home.dns.server)
    gone, alive = address(f"gone.{home.iot_zone}", "10.77.2.99"), address(f"alive.{home.iot_zone}", "10.77.2.3")
    for each in gone, alive:
        push.subscribe(each.owner, "A")
    MdnsPeer(home.device).send(response([address("gone.local", "10.77.2.99")], ttl=4500))
    push.wait_for([gone, alive])

    push.reconfirm(alive)
    push.reconfirm(gone)
    push.wait_for([alive])
