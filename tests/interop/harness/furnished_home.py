"""A family's devices, with made-up values in the TXT keys that real ones use."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from zeroconf import ServiceInfo

from .home import Home
from .network import Link
from .python_zeroconf import PythonZeroconf
from .srp import Service, SrpClient

Offer = tuple[str, str, int, Mapping[str, str]]

_PRINTER = {"ty": "Laser 400 Duplex", "usb_MFG": "Acme", "adminurl": "http://prn4f2a.local./admin", "rp": "ipp/print"}
_FABRICS = ["2906C908D115D362", "87E1B004E235A130"]

ON_LAN: dict[str, list[Offer]] = {
    "living-room": [
        ("Living Room", "_airplay._tcp", 7000, {"model": "AppleTV14,1"}),
        ("A8B1C2D3E4F5@Living Room", "_raop._tcp", 7000, {"am": "AppleTV14,1"}),
        ("Living Room", "_companion-link._tcp", 49153, {"rpMd": "AppleTV14,1"}),
        ("Living Room", "_meshcop._udp", 49154, {"vn": "Apple", "mn": "BorderRouter"}),
    ],
    "nas": [
        ("Attic NAS", "_smb._tcp", 445, {}),
        ("Attic NAS", "_adisk._tcp", 9, {}),
        ("Attic NAS", "_http._tcp", 5000, {"vendor": "Acme", "model": "Box 220"}),
        ("Attic NAS", "_ssh._tcp", 22, {}),
    ],
    "homeassistant": [
        ("Home", "_home-assistant._tcp", 8123, {"location_name": "Home", "internal_url": "http://ha.local:8123"}),
        ("homeassistant", "_workstation._tcp", 9, {}),
    ],
}
ON_IOT: dict[str, list[Offer]] = {
    "prn4f2a": [
        ("Study Printer", kind, port, _PRINTER)
        for kind, port in [("_ipp._tcp", 631), ("_ipps._tcp", 631), ("_printer._tcp", 515), ("_uscan._tcp", 80)]
    ],
    "7c1e0b52": [
        ("Nest-Mini-7c1e0b52", "_googlecast._tcp", 8009, {"fn": "Kitchen speaker", "md": "Nest Mini"}),
        ("7c1e0b52", "_googlezone._tcp", 10001, {}),
    ],
    "android-3": [
        ("Chromecast-91d0", "_googlecast._tcp", 8009, {"fn": "Bedroom TV", "md": "Chromecast"}),
        ("Bedroom TV", "_androidtvremote2._tcp", 6466, {}),
    ],
    "garage-door": [
        ("garage-door", "_esphomelib._tcp", 6053, {"friendly_name": "Garage Door", "board": "esp32dev"}),
        ("garage-door", "_http._tcp", 80, {}),
    ],
    "ecb5fa0c": [
        ("Hue Bridge - 0C41D2", "_hue._tcp", 443, {"modelid": "BSB002"}),
        ("Hue Bridge - 0C41D2", "_hap._tcp", 8080, {"md": "BSB002"}),
    ],
    "D4E5F6A70000": [("A1B2C3D4E5F60718", "_matterc._udp", 5540, {"VP": "4874+77", "DT": "266", "CM": "1"})],
}
REGISTERED: dict[str, list[Service]] = {
    **{
        f"6A1F00C4D2B9E0{node:02X}": [Service(f"{fabric}-{node:016X}", "_matter._tcp", 5540) for fabric in _FABRICS]
        for node in range(11, 19)
    },
    "lock": [Service("Front Door", "_hap._udp", 5683, ["md=Lock 2"])],
    "sensor": [Service("Hall Sensor", "_hap._udp", 5683, ["md=Motion 3"])],
    "blind": [Service("Study Blind", "_hap._udp", 5683, ["md=Shade 1"])],
}
DEVICES = len(ON_LAN) + len(ON_IOT) + len(REGISTERED)
SERVICES = 42


def registrant(home: Home, hostname: str, number: int) -> SrpClient:
    """A client with an address of its own, as behind a border router."""
    client = home.srp_client(hostname, "tcp")
    client.addresses = [f"fd77:ff::{number:x}"]
    return client


class FurnishedHome:
    """Every device is announced or registered once this is made."""

    def __init__(self, home: Home) -> None:
        self.stacks: dict[str, PythonZeroconf] = {}
        self.published: dict[str, list[ServiceInfo]] = {}
        places: list[tuple[Link, dict[str, list[Offer]]]] = [(home.lan, ON_LAN), (home.iot, ON_IOT)]
        with ThreadPoolExecutor(SERVICES) as pool:
            offers = {}
            for link, devices in places:
                for name, services in devices.items():
                    self.stacks[name] = PythonZeroconf(home.lab.host(name, link))
                    offers[name] = [pool.submit(self.stacks[name].publish, *service) for service in services]
            registrations = [
                pool.submit(registrant(home, name, number).register, *services)
                for number, (name, services) in enumerate(REGISTERED.items(), 1)
            ]
            self.published = {name: [offer.result() for offer in made] for name, made in offers.items()}
            for registration in registrations:
                registration.result()

    def switch_off(self, name: str) -> None:
        self.stacks[name].zeroconf.unregister_all_services()

    def switch_on(self, name: str) -> None:
        for service in self.published[name]:
            self.stacks[name].zeroconf.register_service(service, cooperating_responders=True)
