"""One driver made of several, for a station whose ports are reached in different ways."""

from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from charger_drivers.interface import ChargerDriver, Notice, Readings
from stations.arrays import Bools, Floats, Ints


class DriverGroup:
    """Port n belongs to `drivers[driver_of[n]]`.

    The drivers are called in order. With the slowest first, all readings are of much the same moment.
    """

    def __init__(self, drivers: Sequence[ChargerDriver], driver_of: Ints) -> None:
        self._drivers, self._driver_of = drivers, driver_of

    async def start(self) -> None:
        for driver in self._drivers:
            await driver.start()

    async def close(self) -> dict[int, str]:
        """Every driver is closed, even if an earlier one raises."""
        if not self._drivers:
            return {}
        try:
            unrestored = await self._drivers[0].close()
        finally:
            others = await DriverGroup(self._drivers[1:], self._driver_of).close()
        return unrestored | others

    def parts(self) -> dict[str, object]:
        return {name: part for driver in self._drivers for name, part in driver.parts().items()}

    def last_error(self, port: int) -> str:
        return self._drivers[self._driver_of.item(port)].last_error(port)

    async def read(self, ports: Ints) -> Readings:
        owner = self._driver_of[ports]
        pieces = [await driver.read(ports[owner == number]) for number, driver in enumerate(self._drivers)]
        order = np.argsort(np.argsort(owner, kind="stable"))
        pieces = [piece.completed() for piece in pieces]
        return Readings._make(np.concatenate(columns)[order] for columns in zip(*pieces, strict=True))

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        return await self._each(ports, lambda driver, own: driver.set_limits(ports[own], limit_a[own]))

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        return await self._each(ports, lambda driver, own: driver.set_phases(ports[own], phases))

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        return await self._each(ports, lambda driver, own: driver.set_available(ports[own], available))

    def take_notices(self) -> list[Notice]:
        return [notice for driver in self._drivers for notice in driver.take_notices()]

    async def _each(self, ports: Ints, call: Callable[[ChargerDriver, Bools], Awaitable[Bools]]) -> Bools:
        confirmed = np.zeros(len(ports), dtype=np.bool_)
        for number, driver in enumerate(self._drivers):
            if (own := self._driver_of[ports] == number).any():
                confirmed[own] = await call(driver, own)
        return confirmed
