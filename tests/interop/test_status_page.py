"""The status page of a real hub, in Chromium."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from dns.rcode import Rcode
from selenium.webdriver.common.keys import Keys

from harness.avahi import Avahi
from harness.chromium import chromium
from harness.furnished_home import DEVICES, SERVICES, FurnishedHome, registrant
from harness.home import Home
from harness.hub import SRP_ZONE
from harness.mdns import MdnsPeer, response
from harness.page import DESKTOP, PHONE, Page
from harness.push import PushClient
from harness.python_zeroconf import PythonZeroconf
from harness.records import address
from harness.resolver import Resolver
from harness.shares import share
from harness.srp import Service
from harness.wait import PATIENCE, wait_for_value, wait_until

PASSWORD = "correct horse"


@pytest.fixture
def home(lab):
    made = Home(lab, {"resolver": {"enabled": False}})
    made.hub.settings["share"] = [share(made.iot, made.lan, "cast")]
    made.hub.start()
    return made


@pytest.fixture
def page(home):
    """The browser, and the test that drives it, are on the hub's host."""
    with chromium(home.hub.host) as driver:
        made = Page(driver)
        made.look()
        yield made
        assert made.errors() == []


def test_an_empty_page_helps_and_then_follows_the_hub_without_a_reload(home, page):
    page.open()
    assert "No devices yet" in page.text(".empty") and "dnssd-hub register" in page.text(".empty")
    assert page.texts(".node.link strong") == ["iot", "lan"]
    assert page.value("document.querySelectorAll('#wires > path').length") == 2
    assert page.text("#health") == "All is well"
    page.keep("empty")

    lamp = registrant(home, "lamp", 1)
    lamp.register(Service("Desk Lamp", "_matter._tcp", 5540))
    wait_for_value(page.names, ["Desk Lamp"])
    page.click(".device")
    page.wait_for("#details", "mDNS: found")
    lamp.remove_host()
    page.wait_for("#details", "It removed its registration")
    page.escape()

    rival = MdnsPeer(home.laptop)
    lamp.register()
    rival.answer("lamp.local", "ANY", response([address("lamp.local", home.laptop.port.ipv6)]))
    wait_until(lambda: rival.look_up("lamp.local", "AAAA"), "the lamp to be advertised")
    rival.send(response([address("lamp.local", home.laptop.port.ipv6)]))
    page.wait_for("#problems", "lamp is in conflict on lan")
    assert page.text("#health") == "1 problem" and "Name conflict" in page.text("#list")

    home.hub.stop()
    wait_for_value(lambda: page.text("#health"), "Not answering")
    page.keep("lost")
    home.hub.start()
    wait_until(lambda: page.text("#health") != "Not answering", "the page to catch up")
    assert all("Failed to load resource" in error for error in page.errors())


def test_a_home_is_shown_as_devices_that_can_be_searched_and_opened_on_any_screen(home, page):
    furniture = FurnishedHome(home)
    PushClient(home.laptop, home.hub.address(home.lan)).subscribe(f"_matter._tcp.{SRP_ZONE}", "PTR")
    page.open()
    wait_for_value(lambda: page.texts(".tab .count")[:2], [str(DEVICES), str(SERVICES)])
    page.wait_for(".node.link", "4 services shared to lan")
    names = page.names()
    assert len(set(names)) == DEVICES
    assert {"Study Printer", "Kitchen speaker", "Eve Plug", "Matter node 11 in fabric 2906", "Attic NAS"} < set(names)
    assert page.value("document.querySelectorAll('#wires .share').length") == 1
    page.keep("devices")
    origins = page.value("performance.getEntriesByType('resource').map(each => new URL(each.name).origin)")
    assert set(origins) == {"http://localhost:8053"}

    page.click(".node.link", "lan\n")
    assert page.names() == ["Attic NAS", "Home", "Living Room"]
    page.click(".plain", "Only lan")
    for words, found in ("laser", ["Study Printer"]), ("HOMEKIT hall", ["Hall Sensor"]), ("zebra", []):
        page.search(words)
        assert page.names() == found
    page.wait_for(".empty", "never heard")
    page.click(".plain", "Show all")

    page.click(".device", "Study Printer")
    page.wait_for("#details", "not shared from iot to lan")
    printer = furniture.stacks["prn4f2a"].host.port.ipv4
    assert page.value("document.querySelector('dialog a').href") == f"http://{printer}/admin"
    assert "Acme Laser 400" in page.text("#details") and page.texts("#details .plain") == []
    page.keep("device")
    page.click("#details .service", "Printers (LPD)")
    assert [fact for fact in ("515", "rp=ipp/print", printer, home.iot_zone) if fact not in page.text("#details")] == []
    page.escape()
    assert not page.value("document.querySelector('dialog').open")

    resolver = Resolver(home.laptop, home.hub.address(home.lan))
    for turn in range(3):
        if turn:
            furniture.switch_on("garage-door")
        wait_until(lambda: "Gone" not in page.texts(".tag"), "the door to be there")
        furniture.switch_off("garage-door")
        wait_until(lambda: "Gone" in page.texts(".tag"), "the door to leave")
        # A device that is back before its goodbye has taken effect in the caches has not left.
        wait_until(lambda: not resolver.answers(f"garage-door._esphomelib._tcp.{home.iot_zone}", "TXT"), "its expiry")
    assert page.names()[0] == "Garage Door" and "Comes and goes" in page.texts(".tag")
    assert registrant(home, "lock", 99).update().rcode == Rcode.YXDOMAIN
    page.wait_for("#problems", "cannot register lock")

    expected = {
        "Services": ["Printers", "Matter devices", "AirPlay"],
        "Shares": ["iot → lan", "cast · settings file", "Offered"],
        "History": ["Garage Door said goodbye", "Front Door met a conflict"],
        "Subscribers": [home.laptop.port.ipv4, f"_matter._tcp.{SRP_ZONE}"],
        "Refusals": ["YXDOMAIN", "Host lock with key", "until", "dnssd-hub forget 'lock'"],
        "Devices": ["Bedroom TV", "Shared to lan"],
    }
    for screen, scheme, background in (DESKTOP, "light", "rgb(244, 246, 247)"), (PHONE, "dark", "rgb(15, 21, 24)"):
        page.look(screen, scheme)
        assert page.value("getComputedStyle(document.documentElement).backgroundColor") == background
        for tab, facts in expected.items():
            page.click(".tab", tab)
            for fact in facts:
                page.wait_for("#list", fact)
            assert page.fits(screen)
            page.value("scrollTo(0, 0)")
            page.keep(f"{scheme}-{tab.lower()}")
    page.click(".device", "Garage Door")
    page.wait_for("#details", "It said goodbye on iot")
    page.keep("dark-device")
    page.escape()
    page.click(".node.hub")
    assert home.hub.status()["certificate_fingerprint"] in page.text("#details")


def test_the_owner_logs_in_over_tls_from_the_lan_shares_by_keyboard_and_frees_a_name(home):
    PythonZeroconf(home.device).publish("Study Printer", "_ipp._tcp", 631)
    PythonZeroconf(home.lab.host("lock", home.iot)).publish("Front Door", "_hap._tcp", 80)
    registrant(home, "lamp", 1).register()
    replacement = registrant(home, "lamp", 2)
    assert replacement.update().rcode == Rcode.YXDOMAIN
    home.hub.set_password(PASSWORD)
    phone = Avahi(home.laptop)

    resolve = f"host-resolver-rules=MAP hub-dnssd.local {home.hub.address(home.lan)}"
    with chromium(home.laptop, resolve, "ignore-certificate-errors") as driver:
        page = Page(driver)
        page.look()
        page.open("http://hub-dnssd.local:8053/")
        page.keep("login")
        page.click("#encrypted")
        wait_until(lambda: driver.current_url.startswith("https:") and page.asks_for_password(), "the page by TLS")
        page.log_in("wrong horse")
        page.wait_for("#failure", "not the password")
        assert page.names() == [] and all("401" in error for error in page.errors())
        page.log_in(PASSWORD)
        wait_until(lambda: {"Front Door", "lamp", "Study Printer"} <= set(page.names()), "the devices")
        assert driver.get_cookies() == []

        page.tab_to("Study Printer")
        page.press(Keys.ENTER)
        page.wait_for("#details", "Share with lan")
        page.tab_to("Share with lan")
        page.keep("owner-device")
        page.press(Keys.ENTER)
        wait_for_value(lambda: phone.instances("_ipp._tcp"), {"Study Printer"})
        wait_for_value(lambda: page.texts("#details .verdict .tag.good").count("mDNS: found"), 2)
        page.click("#details .plain", "Unshare from lan")
        wait_for_value(lambda: phone.instances("_ipp._tcp"), set())
        page.escape()

        page.click(".tab", "Shares")
        page.click(".share .chip", "homekit")
        wait_for_value(lambda: phone.instances("_hap._tcp"), {"Front Door"})
        page.wait_for("#list", "homekit · made here")
        page.wait_for("#list", "Offered")
        page.keep("owner-shares")

        page.click(".tab", "Refusals")
        page.click(".plain", "Free the name")
        page.click(".danger")
        wait_for_value(lambda: page.text("#health"), "All is well")
        replacement.register()

        page.open(driver.current_url.partition("#")[0])
        assert not page.asks_for_password() and page.errors() == []
        page.click(".plain", "Log out")
        wait_until(page.asks_for_password, "the login form")
        assert "Study Printer" not in driver.page_source


def test_markup_in_names_and_txt_stays_text(home, page):
    name, txt = "<img src=x onerror=\"document.title='run'\">" + "W" * 20, "model=</span><script>alert(1)</script>"
    strings = [txt, "long=" + "W" * 240, "adminurl=javascript://x/%0aalert(1)", 'path="><b>bold']
    service = Service(name, "_http._tcp", 80, strings)
    registrant(home, "odd", 1).register(service, Service(name, "_constructor._tcp", 80))
    assert registrant(home, "rival", 2).update([service]).rcode == Rcode.YXDOMAIN
    PushClient(home.laptop, home.hub.address(home.lan)).subscribe(f"<b>bold.{SRP_ZONE}", "PTR")
    PythonZeroconf(home.device).publish("<b>bold", "_googlecast._tcp", 80, {"fn": "<img src=y>"})
    page.look(PHONE)
    page.open()

    def shows(selector, text):
        page.wait_for(selector, text)
        assert page.texts(":is(#list, #problems, dialog) :is(img, script, b)") == []
        assert page.fits(PHONE)

    shows("#list", name)
    shows("#problems", "<img src=x")
    assert page.value("[...document.querySelectorAll('#list a')].map(each => each.href)") == [
        "http://[fd77:ff::1]/%22%3E%3Cb%3Ebold"
    ]
    page.click(".device", "onerror")
    shows("#details", "mDNS: found")
    page.keep("markup")
    page.click("#details .service", "Web pages")
    shows("#details", txt)
    page.escape()
    for tab in "Services", "History", "Refusals":
        page.click(".tab", tab)
        shows("#list", "<img src=x")
    for tab in "Subscribers", "Shares":
        page.click(".tab", tab)
        shows("#list", "<b>bold")
    assert page.driver.title == "dnssd-hub"


def test_a_thousand_devices_are_shown_a_page_at_a_time_and_all_searched(home, page):
    types = ["_matter._tcp", "_hap._udp", "_http._tcp", "_ipp._tcp", "_airplay._tcp"]

    def register(number):
        registrant(home, f"unit-{number}", number + 1).register(Service(f"Unit {number}", types[number % 5], 80))

    with ThreadPoolExecutor(100) as pool:
        list(pool.map(register, range(1000)))
    page.open()
    assert page.texts(".tab .count")[:2] == ["1,000", "1,000"]
    assert len(page.names()) == 100
    page.keep("thousand")
    page.click(".more")
    assert len(page.names()) == 200
    page.click(".tab", "Services")
    assert len(page.names()) == 25
    page.click(".tab", "Devices")
    page.click(".more", "Show fewer")
    assert len(page.names()) == 100

    page.search("unit-987")
    assert page.names() == ["Unit 987"]
    # What a poll does not change stays in place, with the keyboard's focus.
    page.value("document.querySelector('.device').focus()")
    register(9870)
    wait_for_value(page.names, ["Unit 987", "Unit 9870"])
    assert page.driver.switch_to.active_element.text.startswith("Unit 987\n")


def test_a_hidden_tab_does_not_poll_and_the_links_fall_silent_without_a_page(home, page):
    PythonZeroconf(home.device).publish("Study Printer", "_ipp._tcp", 631)
    listener = MdnsPeer(home.lab.host("listener", home.iot))
    page.open()
    page.value("addEventListener('visibilitychange', () => (window.changes ??= []).push(performance.now()), true)")
    first = page.driver.current_window_handle
    page.driver.switch_to.new_window("tab")
    page.open()
    polls = "performance.getEntriesByName(new URL('api/v1/session', location)).map(each => each.startTime)"
    wait_until(lambda: len(page.value(polls)) >= 5, "the visible tab to poll")
    page.driver.close()
    page.driver.switch_to.window(first)
    hidden, shown = wait_until(lambda: page.value("window.changes?.length == 2 && window.changes"), "it to be shown")
    wait_until(lambda: page.value(polls)[-1] > shown, "polling to resume")
    assert [start for start in page.value(polls) if hidden < start < shown - 100] == []

    assert listener.times_asked(home.hub.address(home.iot), "_services._dns-sd._udp.local", since=0)
    page.driver.get("about:blank")
    listener.wait_for_silence(25, 3 * PATIENCE)
