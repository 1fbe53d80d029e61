"""Hubs with one secret."""

import secrets
from typing import Any

from .hub import Hub, Settings
from .network import Host
from .wait import wait_until

SECRET = secrets.token_urlsafe(32)


def partner(host: Host, settings: Settings = {}, secret: str = SECRET) -> Hub:
    """Not running until `start`."""
    own = {"secret-file": host.write("partners.secret", f"{secret}\n"), **settings.get("partners", {})}
    return Hub(host, {"resolver": {"enabled": False}, **settings, "partners": own})


def wait_until_together(*hubs: Hub) -> None:
    """Waits until each has a session with each other, and nothing left to tell it."""

    def is_content(hub: Hub) -> bool:
        partners: list[Any] = hub.status()["partners"]
        return sum(each["away_seconds"] is None and each["changes_behind"] == 0 for each in partners) == len(hubs) - 1

    wait_until(lambda: all(map(is_content, hubs)), "the partners to meet")
