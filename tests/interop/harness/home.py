"""The network that most tests use."""

from .hub import Hub, Settings
from .network import Lab
from .resolver import Resolver
from .srp import SrpClient, Transport


class Home:
    """laptop ── lan ── hub ── iot ── device. The hub is not yet started."""

    def __init__(self, lab: Lab, settings: Settings = {}) -> None:
        self.lab = lab
        self.lan, self.iot = lab.link("lan"), lab.link("iot")
        self.hub = Hub(lab.host("hub", self.lan, self.iot), settings)
        self.laptop, self.device = lab.host("laptop", self.lan), lab.host("device", self.iot)
        self.lan_zone, self.iot_zone = self.hub.zone(self.lan), self.hub.zone(self.iot)
        self.dns = Resolver(self.laptop, self.hub.address(self.lan))
        """The hub, as the laptop asks it."""

    def srp_client(self, hostname: str, transport: Transport = "udp") -> SrpClient:
        """A client with a new key, on the device."""
        return SrpClient(self.device, self.hub.address(self.iot), hostname, transport)
