"""Emulated meters on TCP ports, or on a serial line beside the chargers."""

import asyncio
from collections.abc import Callable, Mapping

import numpy as np

from charger_drivers.addresses import Address, Framing
from charger_drivers.meters.served import MeterToServe, ServedMeter
from charger_drivers.modbus.server.bus import Bus
from charger_drivers.modbus.server.connection import ServerContext
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.layout import UNITS_PER_GATEWAY
from charger_drivers.modbus.server.listener import Listener
from charger_drivers.modbus.server.wire_faults import WireFaults
from charger_drivers.modbus.traffic import Exchange
from scenarios.errors import InputError


class MeterServer:
    """Serves meters by their numbers, through either `listen` or `join`."""

    def __init__(self, meters: Mapping[int, MeterToServe], now_ms: Callable[[], int]) -> None:
        self._meters, self._now_ms = meters, now_ms
        self._listeners: list[Listener] = []

    async def listen(
        self,
        host: str,
        first_port: int,
        framing: Framing,
        on_traffic: Callable[[Exchange], None] | None = None,
    ) -> dict[int, Address]:
        """Give each meter a TCP port, from `first_port` on; 0 takes free ones."""
        if first_port + len(self._meters) > 0x10000:
            raise InputError(f"The meters' TCP ports, from {first_port}, do not fit below 65536.")
        # Meters take no wire faults, so nothing is drawn from the generator.
        context = ServerContext(framing, WireFaults(0), np.random.default_rng(0), on_traffic)
        addresses = {}
        for index, (number, each) in enumerate(self._meters.items()):
            unit = each.profile.unit
            bank = ServedMeter(each, framing, self._now_ms, unit, number + 1).bank
            self._listeners.append(listener := Listener(Endpoint(bank.profile, {unit: [bank]}), context))
            await listener.open(host, first_port and first_port + index)
            addresses[number] = Address(host, listener.tcp_port, unit, framing=framing)
        return addresses

    def join(self, bus: Bus) -> dict[int, Address]:
        """Put each meter on the bus, under its profile's unit id or else the next that is free."""
        addresses, units = {}, bus.endpoint.units
        for number, each in self._meters.items():
            wanted = max(each.profile.unit, 1)
            candidates = (wanted, *range(wanted, UNITS_PER_GATEWAY + 1), *range(1, wanted))
            if (unit := next((unit for unit in candidates if unit not in units), None)) is None:
                raise InputError("The serial line has no unit id left for the meters.")
            units[unit] = [ServedMeter(each, "rtu", self._now_ms, unit, number + 1).bank]
            addresses[number] = bus.address(unit)
        return addresses

    async def close(self) -> None:
        """Stop listening, and reset every connection."""
        for listener in self._listeners:
            listener.close()
        await asyncio.sleep(0)  # Transports release their sockets on the loop's next turn.
