"""A stationary battery, and the rule by which its inverter follows the site's load.

Its power is taken at the AC terminals, and is positive while it charges.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from stations.arrays import MS_PER_HOUR, NEVER_MS


class StorageOrder(NamedTuple):
    """The battery brings the site's net import as near to zero as it can with a power in this range.

    It leaves the range where the import would otherwise pass `peak_kw`.
    """

    least_kw: float
    most_kw: float
    peak_kw: float

    def power_kw(self, lowest_load_kw: float, highest_load_kw: float) -> float:
        """The steady power beside a net load that stays within these bounds."""
        # Within the bounds it neither takes from the grid nor feeds into it.
        balancing_kw = max(-highest_load_kw, 0.0) - max(lowest_load_kw, 0.0)
        return min(max(balancing_kw, self.least_kw), self.most_kw, self.peak_kw - highest_load_kw)


SELF_CONSUMPTION = StorageOrder(-math.inf, math.inf, math.inf)


def peak_shaving(peak_kw: float) -> StorageOrder:
    """The order to stay as full as possible, and to discharge only what would be imported beyond this."""
    return StorageOrder(math.inf, math.inf, peak_kw)


@dataclass(frozen=True)
class Storage:
    """`efficiency` is that of the round trip. Its square root applies each way."""

    capacity_kwh: float
    max_kw: float
    efficiency: float
    initial_kwh: float

    @property
    def one_way(self) -> float:
        return math.sqrt(self.efficiency)

    def stored_kwh(self, charged_kwh: float, discharged_kwh: float) -> float:
        """What it holds once these energies have passed its terminals."""
        return self.initial_kwh + charged_kwh * self.one_way - discharged_kwh / self.one_way

    def possible_kw(self, wanted_kw: float, stored_kwh: float) -> float:
        """The nearest power that it can keep up for a millisecond."""
        trace_kwh = self.max_kw / MS_PER_HOUR / self.one_way
        least_kw = -self.max_kw if stored_kwh >= trace_kwh else 0.0
        most_kw = self.max_kw if stored_kwh <= self.capacity_kwh - trace_kwh else 0.0
        return min(max(wanted_kw, least_kw), most_kw)

    def time_until_ms(self, target_kwh: float, stored_kwh: float, power_kw: float) -> int:
        """The whole milliseconds for which this power stays short of `target_kwh`, or else NEVER_MS."""
        rate_kw = power_kw * self.one_way if power_kw > 0 else power_kw / self.one_way
        if not rate_kw or (hours := (target_kwh - stored_kwh) / rate_kw) < 0:
            return NEVER_MS
        # The addition keeps a time that is whole but for rounding from losing a millisecond.
        return int(min(hours * MS_PER_HOUR + 1e-3, NEVER_MS))
