"""Routers boot in 1970 and learn the time later. Leases must not notice."""

import time

from dns.rcode import Rcode

from harness.avahi import Avahi
from harness.clock import WallClock
from harness.home import Home
from harness.hub import SRP_ZONE
from harness.push import PushClient
from harness.records import ptr
from harness.srp import Service
from harness.wait import wait_for_value

BOOT = 60
YEAR = 365 * 86400
LAMP = Service("Lamp", "_hap._udp", 5683)
BROWSE = f"_hap._udp.{SRP_ZONE}"


def assert_lamp_is_held_at(home, wall_time):
    assert home.srp_client("lamp").update().rcode == Rcode.YXDOMAIN
    status = home.hub.status()
    # The refusal's date shows that the hub does see the clock that we set.
    assert abs(status["refusals"][0]["time"] - wall_time) < 600
    (lease,) = (host["lease_seconds"] for host in status["hosts"] if host["name"] == "lamp")
    assert 6600 < lease <= 7200
    assert ptr(BROWSE, f"Lamp.{BROWSE}") in home.dns.answers(BROWSE, "PTR")


def test_a_hub_first_started_in_1970_serves_devices_that_know_the_time(lab):
    home = Home(lab)
    home.hub.start(WallClock(home.hub.host, BOOT).env)
    lamp = home.srp_client("lamp", "tls")
    lamp.has_clock = True
    lamp.register(LAMP)
    assert_lamp_is_held_at(home, BOOT)


def test_a_restart_in_1970_and_the_jump_to_the_present_expire_nothing(home):
    home.srp_client("lamp").register(LAMP)
    clock = WallClock(home.hub.host, BOOT)
    home.hub.restart(clock.env)
    assert_lamp_is_held_at(home, BOOT)
    avahi = Avahi(home.laptop)
    if not home.hub.is_emulated:
        wait_for_value(lambda: avahi.instances(LAMP.type), {"Lamp"})

    clock.set(time.time())
    assert_lamp_is_held_at(home, time.time())
    home.hub.restart()
    assert_lamp_is_held_at(home, time.time())


def test_a_registration_made_in_1970_survives_a_restart_in_the_present(lab):
    home = Home(lab)
    home.hub.start(WallClock(home.hub.host, BOOT).env)
    home.srp_client("lamp").register(LAMP)
    home.hub.restart()
    assert_lamp_is_held_at(home, time.time())


def test_a_jumping_clock_neither_shortens_nor_lengthens_a_lease(lab):
    home = Home(lab, {"srp": {"min-lease": "1s", "min-ttl": "1s"}})
    clock = WallClock(home.hub.host, time.time())
    home.hub.start(clock.env)
    push = PushClient(home.laptop, home.dns.server)
    push.subscribe(BROWSE, "PTR")
    home.srp_client("lamp").register(LAMP)

    clock.set(time.time() + YEAR)
    assert_lamp_is_held_at(home, time.time() + YEAR)

    brief, candle = home.srp_client("brief"), Service("Candle", LAMP.type, 1)
    brief.register(candle)
    push.wait_for([ptr(BROWSE, f"Lamp.{BROWSE}"), ptr(BROWSE, f"Candle.{BROWSE}")])
    brief.register(candle, lease=3)
    clock.set(time.time() - YEAR)
    push.wait_for([ptr(BROWSE, f"Lamp.{BROWSE}")])
    assert_lamp_is_held_at(home, time.time() - YEAR)
