"""One driver made of two, for a station with both in-process and Modbus ports."""

from collections.abc import Awaitable, Callable

import numpy as np

from charger_drivers.interface import ChargerDriver, Notice, Readings
from stations.arrays import Bools, Floats, Ints


class MixedDriver:
    def __init__(self, first: ChargerDriver, second: ChargerDriver, is_second: Bools) -> None:
        self._first, self._second, self._is_second = first, second, is_second

    async def read(self, ports: Ints) -> Readings:
        second = self._is_second[ports]
        # The slow one goes first, so that both sets of readings are of the same moment.
        halves = await self._second.read(ports[second]), await self._first.read(ports[~second])
        order = np.argsort(np.concatenate([np.flatnonzero(second), np.flatnonzero(~second)]))
        return Readings._make(np.concatenate(columns)[order] for columns in zip(*halves, strict=True))

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        return await self._both(ports, lambda driver, own: driver.set_limits(ports[own], limit_a[own]))

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        return await self._both(ports, lambda driver, own: driver.set_phases(ports[own], phases))

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        return await self._both(ports, lambda driver, own: driver.set_available(ports[own], available))

    def take_notices(self) -> list[Notice]:
        return self._first.take_notices() + self._second.take_notices()

    async def _both(self, ports: Ints, call: Callable[[ChargerDriver, Bools], Awaitable[Bools]]) -> Bools:
        second = self._is_second[ports]
        confirmed = np.zeros(len(ports), dtype=np.bool_)
        for driver, own in ((self._first, ~second), (self._second, second)):
            if own.any():
                confirmed[own] = await call(driver, own)
        return confirmed
