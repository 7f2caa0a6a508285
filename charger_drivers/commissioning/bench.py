"""One charger under test: giving it orders, and watching what it does, through the driver that a run uses."""

import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from charger_drivers.errors import LinkError
from charger_drivers.interface import CHARGING_A, CHARGING_W
from charger_drivers.modbus.client import ModbusDriver
from charger_drivers.modbus.client.decoding import Reading
from stations.pilot import Pilot

POLL_S = 0.25
# A charger may take 10 s to pass a limit on to the pilot, and a car 5 s to follow it.
REACTION_S = 15.0
# A car that has been paused may take this long to start again.
START_S = 30.0
_SILENT_S = 15.0
_PORT = np.array([0])


class Response(NamedTuple):
    """What followed an order of `limit_a`."""

    limit_a: float
    reading: Reading  # the one that showed the order carried out, or else the last
    after_s: float | None  # None if none did in time
    confirmed: bool  # by the charger's own registers


def tolerance_a(limit_a: float) -> float:
    """How far a car's current may be above its limit. Meters and cars are not more exact than this."""
    return max(1.0, 0.05 * limit_a)


class Bench:
    """`samples` has every reading. A charger that stops answering, or a car that leaves, raises LinkError."""

    def __init__(
        self, driver: ModbusDriver, now_ms: Callable[[], int], sleep: Callable[[float], Awaitable[None]]
    ) -> None:
        self._driver, self._port, self.now_ms, self._sleep = driver, driver.ports[0], now_ms, sleep
        self.remote = self._port.remote
        self.samples: list[Reading] = []
        self.limit_a: float | None = None  # as last ordered
        self.amps_factor = 1.0  # by which the charger's currents have turned out to be too high
        self.frozen = ""  # "current" or "power", if that has never changed while the other has
        self._range = np.full(2, math.inf), np.zeros(2)  # the least and the most of those two

    async def read(self) -> Reading:
        """A new reading."""
        port, give_up_ms = self._port, self.now_ms() + 1000 * _SILENT_S
        port.reading, port.wants_reading = None, True
        await self._driver.endpoints.give_turns([port], wait_for_slow=True)
        while (reading := port.reading) is None:
            if self.now_ms() > give_up_ms:
                raise LinkError(f"the charger has stopped answering ({port.error})")
            await self._sleep(POLL_S)
            await self._driver.endpoints.give_turns([port], wait_for_slow=True)
        if reading.state == Pilot.A:
            raise LinkError("the car has been unplugged")
        self.samples.append(reading)
        self._look_for_frozen_value()
        return reading

    async def until(
        self, is_so: Callable[[Reading], object], within_s: float
    ) -> tuple[Reading, float | None]:
        """Read until this holds. Returns the last reading, and how long that took if it did."""
        began_ms = self.now_ms()
        while True:
            reading, after_s = await self.read(), (self.now_ms() - began_ms) / 1000
            if is_so(reading):
                return reading, after_s
            if after_s >= within_s:
                return reading, None
            await self._sleep(POLL_S)

    async def offer(self, limit_a: float, within_s: float = REACTION_S) -> Response:
        """Order a limit, and wait until the charger has confirmed it and the car draws it."""
        limit, self.limit_a = self._port.limit, limit_a
        await self._driver.set_limits(_PORT, np.array([limit_a]))
        # A make that allows few writes may need two for the order, after the gap that follows the last.
        within_s += 3 * limit.writes.gap_ms / 1000
        reading, after_s = await self.until(
            lambda each: limit.confirmed and self.shows(each, limit_a), within_s
        )
        return Response(limit_a, reading, after_s, limit.confirmed)

    def amps(self, reading: Reading) -> float:
        """The current of the most loaded phase, from the power where none is shown. NaN without a meter."""
        if math.isnan(reading.current_a) or self.frozen == "current":
            return reading.power_w / 230 / (reading.phases or self._port.target.phases)
        return reading.current_a / self.amps_factor

    def shows(self, reading: Reading, limit_a: float) -> bool:
        """Whether the car draws this limit. Without a meter, whether the state fits it."""
        if math.isnan(amps := self.amps(reading)):
            return not limit_a or (reading.state in (Pilot.C, Pilot.D) and reading.limit_a != 0)
        if not limit_a:
            # A car that rests still shows its own electronics.
            return amps < CHARGING_A and (self.frozen == "power" or not reading.power_w > CHARGING_W)
        return 0.85 * limit_a - 0.5 <= amps <= limit_a + tolerance_a(limit_a)

    async def switch_phases(self, phases: int) -> bool:
        """Whether the charger accepts the switch, once the time since the last one has passed."""
        writes = self._port.limit.writes
        await self.until(lambda _: writes.may_switch_phases, math.inf)
        is_ordered = (await self._driver.set_phases(_PORT, phases))[0]
        await self.until(lambda _: "phase_switch" not in writes.pending, START_S)
        return bool(is_ordered) and "phase_switch" not in writes.rejected

    async def stop_feeding(self) -> None:
        """Feed the watchdog a last time. Until the next `offer`, nothing is written."""
        limit = self._port.limit
        limit.order_refresh()
        await self.until(lambda _: not limit.writes.pending, START_S)
        limit.release()
        await self.read()

    async def keep_silent(self, seconds: float) -> None:
        """Send nothing for this long. It follows `stop_feeding`."""
        await self._sleep(seconds)

    async def take_control_again(self) -> None:
        """Order the last limit again if feeding has stopped. Some makes must be led out of a fallback."""
        if self.limit_a is not None and self._port.limit.amps is None:
            await self._driver.set_limits(_PORT, np.array([self.limit_a]))

    def _look_for_frozen_value(self) -> None:
        values = self.samples[-1].current_a, self.samples[-1].power_w
        least, most = self._range = np.minimum(self._range[0], values), np.maximum(self._range[1], values)
        is_constant, has_moved = least == most, least < 0.8 * most
        self.frozen = "current" * bool(is_constant[0] and has_moved[1]) + "power" * bool(
            is_constant[1] and has_moved[0]
        )
