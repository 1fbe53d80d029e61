"""python-zeroconf, running in this process but on a host's interfaces."""

from collections.abc import Mapping

from zeroconf import IPVersion, ServiceBrowser, ServiceInfo, ServiceStateChange, Zeroconf

from .browser import Browser, Change
from .network import Host
from .wait import PATIENCE


class PythonZeroconf:
    def __init__(self, host: Host, ipv6: bool = False) -> None:
        """It speaks over one address family, on the host's first link."""
        self.host = host
        with host.inside():
            self.zeroconf = Zeroconf(
                interfaces=[host.port.ipv6 if ipv6 else host.port.ipv4],
                ip_version=IPVersion.V6Only if ipv6 else IPVersion.V4Only,
            )
        host.lab.callback(self.zeroconf.close)

    def describe(self, instance: str, service_type: str, port: int, txt: Mapping[str, str] = {}) -> ServiceInfo:
        return ServiceInfo(
            f"{service_type}.local.",
            f"{instance}.{service_type}.local.",
            port,
            properties=dict(txt),
            server=f"{self.host.name}.local.",
            parsed_addresses=[self.host.port.ipv4, self.host.port.ipv6],
        )

    def publish(self, instance: str, service_type: str, port: int, txt: Mapping[str, str] = {}) -> ServiceInfo:
        service = self.describe(instance, service_type, port, txt)
        # Some types in real use are longer than RFC 6763 allows.
        self.zeroconf.register_service(service, strict=False)
        return service

    def browse(self, service_type: str) -> set[str]:
        """The names of the type's instances, in a set that keeps itself up to date."""
        found: set[str] = set()

        def changed(zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange) -> None:
            instance = name.removesuffix(f".{service_type}")
            if state_change is ServiceStateChange.Removed:
                found.discard(instance)
            else:
                found.add(instance)

        self.host.lab.callback(ServiceBrowser(self.zeroconf, f"{service_type}.local.", handlers=[changed]).cancel)
        return found

    def watch(self, *service_types: str) -> Browser:
        changes: list[Change] = []

        def note(zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange) -> None:
            present = state_change is not ServiceStateChange.Removed
            changes.append(Change(present, name.removesuffix(f".{service_type}"), service_type.removesuffix(".local.")))

        domains = [f"{each}.local." for each in service_types]
        self.host.lab.callback(ServiceBrowser(self.zeroconf, domains, handlers=[note]).cancel)
        return Browser(f"python-zeroconf on {self.host.name}", changes.copy)

    def resolve(self, instance: str, service_type: str) -> ServiceInfo:
        domain = f"{service_type}.local."
        service = self.zeroconf.get_service_info(domain, f"{instance}.{domain}", int(PATIENCE * 1000))
        assert service, f"{instance} did not resolve"
        return service
