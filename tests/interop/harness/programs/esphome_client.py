"""Stays connected to an ESPHome device, and prints each event with its time.

    esphome_client.py DEVICE_NAME OWN_ADDRESS

It resolves the device once, and gives the address and the name to aioesphomeapi's ReconnectLogic. After that it asks
no mDNS questions, so only an unsolicited record can tell it that the device is back.
"""

import asyncio
import logging
import sys
import time

from aioesphomeapi.client import APIClient
from aioesphomeapi.reconnect_logic import ReconnectLogic
from zeroconf import IPVersion
from zeroconf.asyncio import AsyncServiceInfo, AsyncZeroconf

SERVICE_TYPE = "_esphomelib._tcp.local."


class DecisionPrinter(logging.Handler):
    """ReconnectLogic tells only its log when it will try again, and why it tries early."""

    def emit(self, record: logging.LogRecord) -> None:
        words = record.getMessage().split()
        if words[0] == "Retrying" and words[-1] == "seconds":
            print("backing-off-until", time.monotonic() + float(words[-2]))
        elif "Triggering connect because of received mDNS record" in record.getMessage():
            print("triggered", time.monotonic())


async def on_connect() -> None:
    print("connected", time.monotonic())


async def on_disconnect(expected: bool) -> None:
    print("disconnected", time.monotonic())


async def main(name: str, own_address: str) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s")
    logger = logging.getLogger("aioesphomeapi.reconnect_logic")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(DecisionPrinter())

    async with AsyncZeroconf(interfaces=[own_address], ip_version=IPVersion.V4Only) as zeroconf:
        print("started", time.monotonic())
        service = AsyncServiceInfo(SERVICE_TYPE, f"{name}.{SERVICE_TYPE}")
        while not await service.async_request(zeroconf.zeroconf, timeout=3000):
            logger.info("%s is not resolved yet", name)
        assert service.port

        client = APIClient(service.parsed_addresses()[0], service.port, zeroconf_instance=zeroconf, expected_name=name)
        logic = ReconnectLogic(
            client=client, on_connect=on_connect, on_disconnect=on_disconnect, zeroconf_instance=zeroconf, name=name
        )
        await logic.start()
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
