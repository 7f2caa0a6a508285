"""One link for each endpoint, which all chargers and meters behind it share."""

import asyncio
from collections.abc import Callable, Iterable

from charger_drivers.addresses import Address
from charger_drivers.modbus.client.bus import BusConnection
from charger_drivers.modbus.client.connection import Connection
from charger_drivers.modbus.client.link import Device, Link, by_link
from charger_drivers.modbus.client.registers import RegisterClient
from charger_drivers.modbus.client.slow_links import wait_unless_slow
from charger_drivers.modbus.tcp import TcpTransport
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.traffic import GuardedCallback, Traffic
from scenarios.errors import InputError

_EMULATED_WINDOW = 64


def connection_to(address: Address, timeout_s: float) -> Connection:
    """A connection to the address's endpoint, which has not been opened."""
    if address.line is None:
        return Connection(TcpTransport(address), address.framing, timeout_s)
    from charger_drivers.modbus.serial_line import SerialTransport

    return BusConnection(SerialTransport(address.host, address.line), address.line, timeout_s)


class Endpoints:
    """Makes each link when the first device joins it. `link_ms` times backoff, write pacing and keep-alives.

    When `paced`, limits are kept alive in the background and slow links are not waited for. Otherwise every
    exchange is awaited and nothing happens between calls.
    """

    def __init__(
        self,
        link_ms: Callable[[], int],
        *,
        paced: bool,
        timeout_s: float,
        on_traffic: Callable[[Traffic], None] | None = None,
    ) -> None:
        self.link_ms, self.paced, self.timeout_s = link_ms, paced, timeout_s
        self._on_traffic = GuardedCallback(on_traffic) if on_traffic else None
        self.links: dict[str, Link] = {}
        self._taken: set[tuple[str, int, int]] = set()

    def join(
        self,
        address: Address,
        profile: AnyMap,
        *,
        real: bool,
        writable: bool = False,
        port: int | None = None,
    ) -> tuple[Link, RegisterClient]:
        """The link and the client for a new device. Raises InputError if it clashes with another."""
        if (key := address.endpoint_key) not in self.links:
            connection = connection_to(address, self.timeout_s)
            self.links[key] = Link(connection, _EMULATED_WINDOW, self.link_ms, paced=self.paced)
        link = self.links[key]
        first = link.devices[0].client.address if link.devices else address
        if first.framing != address.framing:
            raise InputError(f"{address.endpoint} is given both TCP and RTU framing.")
        if first.line != address.line:
            raise InputError(
                f"{address.endpoint} is set to {first.line} for unit {first.unit} and to {address.line} for "
                f"unit {address.unit}. Give everything on one line the same baud, parity and stop_bits."
            )
        if (place := (key, *profile.locate(address))) in self._taken:
            raise InputError(f"Two devices have the same address: {address}.")
        self._taken.add(place)
        if real or address.framing == "rtu":
            link.window = 1
        client = RegisterClient(
            link.connection, address, profile, writable=writable, paced=self.paced and real
        )
        client.port, client.on_traffic = port, self._on_traffic
        return link, client

    async def give_turns(self, devices: Iterable[Device], *, wait_for_slow: bool = False) -> None:
        """Give these devices a turn on their links, and wait for that.

        When `paced`, a device that has been failing is not waited for. Nor is a slow link, unless asked.
        """
        waits: dict[Link, asyncio.Future[None]] = {}
        wait_for_slow |= not self.paced
        for link, behind in by_link(devices).items():
            awaited = [device for device in link.submit(behind) if not (self.paced and device.failures)]
            if awaited and (wait_for_slow or not link.is_slow):
                waits[link] = link.when_served(awaited)
        try:
            await (asyncio.gather(*waits.values()) if wait_for_slow else wait_unless_slow(waits))
        finally:
            for wait in waits.values():
                wait.cancel()
        for link in self.links.values():
            link.raise_internal_error()  # also that of a turn that nobody waited for
        if self._on_traffic:
            self._on_traffic.raise_held()

    async def close(self) -> None:
        """Disconnect every device. None gets another turn."""
        await asyncio.gather(*(link.stop() for link in self.links.values()))
