"""Unicast clients find what multicast devices publish on another link."""

import pytest

from harness.avahi import Avahi
from harness.home import Home
from harness.hub import ALIAS_ZONE
from harness.records import address, ptr, srv, txt
from harness.resolver import records_in
from harness.srp import Service
from harness.wait import wait_until

PRINTER = "Café Printer v1.2"


@pytest.mark.parametrize(
    ("tool", "ipv6"),
    [
        (["dig", "+noidnin", "+noidnout"], False),
        (["dig", "+noidnin", "+noidnout", "+tcp"], True),
        (["kdig", "+noidn", "+tls"], False),
    ],
    ids=["dig", "dig-tcp-ipv6", "kdig-tls"],
)
def test_avahis_printer_is_browsed_and_resolved_from_the_other_link(home, tool, ipv6):
    Avahi(home.device).publish(PRINTER, "_ipp._tcp", 631, txt=["rp=ipp/print"])
    hub = home.hub.host.ports[home.lan]

    def ask(owner, record_type):
        output = home.laptop.run(
            *tool, f"@{hub.ipv6 if ipv6 else hub.ipv4}", "+short", "+timeout=20", "-q", owner, "-t", record_type
        )
        return output.stdout.splitlines()

    (instance,) = ask(f"_ipp._tcp.{home.iot_zone}", "PTR")
    assert instance == rf"Caf\195\169\032Printer\032v1\.2._ipp._tcp.{home.iot_zone}."
    assert ask(instance, "SRV") == [f"0 0 631 device.{home.iot_zone}."]
    assert ask(instance, "TXT") == ['"rp=ipp/print"']
    assert ask(f"device.{home.iot_zone}", "A") == [home.device.port.ipv4]
    assert ask(f"device.{home.iot_zone}", "AAAA") == [home.device.port.ipv6]


def test_airprints_subtype_is_browsed_and_resolved_across_links(lab):
    home = Home(lab)
    avahi = Avahi(home.device)
    avahi.publish("Office", "_ipp._tcp", 631, txt=["URF=W8,SRGB24"], subtypes=["_universal"])
    avahi.publish("Label Maker", "_ipp._tcp", 632)
    home.hub.start()

    browse, instance = f"_universal._sub._ipp._tcp.{home.iot_zone}", f"Office._ipp._tcp.{home.iot_zone}"
    host = f"device.{home.iot_zone}"
    # A responder may leave out an address that it multicast a moment before the hub began to listen.
    wait_until(lambda: home.dns.answers(host, "A"), "the device's address")
    reply = home.dns.ask(browse, "PTR")
    assert records_in(reply.answer) == {ptr(browse, instance)}
    assert records_in(reply.additional) >= {
        srv(instance, 631, host),
        txt(instance, "URF=W8,SRGB24"),
        address(host, home.device.port.ipv4),
    }


def test_a_links_zone_holds_only_that_links_devices(home):
    Avahi(home.laptop).publish("Near", "_ipp._tcp", 631)
    Avahi(home.device).publish("Far", "_ipp._tcp", 631)
    home.srp_client("lamp").register(Service("Registered", "_ipp._tcp", 631))

    expected = {home.lan_zone: ["Near"], home.iot_zone: ["Far"], ALIAS_ZONE: ["Near", "Far", "Registered"]}
    for zone, instances in expected.items():
        browse = f"_ipp._tcp.{zone}"
        assert home.dns.answers(browse, "PTR") == {ptr(browse, f"{each}.{browse}") for each in instances}
