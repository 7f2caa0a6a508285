"""The carbon intensity and the price in force, looked up a local day at a time."""

from bisect import bisect_right
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.calendar import next_midnight_ms
from scenarios.records import Rate
from stations.arrays import Floats


class Rates(NamedTuple):
    """What holds up to the next local midnight or change of rate."""

    until_ms: int
    per_kwh: Floats  # the amounts of one kWh: (1, kg, cost), and 0 for any further amount
    g_per_kwh: float
    fallback_share: float  # 1 where the carbon series has no value of its own


class RateTable:
    """A run asks for rates at every load row, so the present day's are kept."""

    def __init__(self, carbon: Rate, price: Rate | None, zone: ZoneInfo, amounts: int) -> None:
        self._carbon, self._price, self._zone, self._amounts = carbon, price, zone, amounts
        self._starts_ms = [0]  # with the day's end last
        self._rates: list[Rates] = []

    def at(self, time_ms: int) -> Rates:
        """The rates that hold from this instant."""
        if not self._starts_ms[0] <= time_ms < self._starts_ms[-1]:
            self._read_day(time_ms)
        return self._rates[bisect_right(self._starts_ms, time_ms) - 1]

    def next_midnight_ms(self, time_ms: int) -> int:
        """The end of the local day that this instant is in."""
        self.at(time_ms)
        return self._starts_ms[-1]

    def _read_day(self, from_ms: int) -> None:
        carbon, price, midnight_ms = self._carbon, self._price, next_midnight_ms(from_ms, self._zone)
        series = [carbon.series, carbon.fallback, *([price.series] if price else [])]
        starts_ms = sorted({from_ms}.union(*(each.changes_between(from_ms, midnight_ms) for each in series)))
        g_per_kwh = carbon.series.at(starts_ms)
        per_kwh = np.zeros((len(starts_ms), self._amounts))
        per_kwh[:, 0] = 1.0
        per_kwh[:, 1], per_kwh[:, 2] = g_per_kwh / 1000, price.series.at(starts_ms) if price else 0.0
        per_kwh.flags.writeable = False
        self._starts_ms = [*starts_ms, midnight_ms]
        fallback_shares = carbon.fallback.at(starts_ms).tolist()
        self._rates = list(map(Rates, self._starts_ms[1:], per_kwh, g_per_kwh.tolist(), fallback_shares))
