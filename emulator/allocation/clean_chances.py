"""Whether a car can put off charging until the grid is cleaner, by its own state and the public forecast."""

import math

import numpy as np

from emulator.allocation.own_state import OwnState
from stations.arrays import Bools, Floats

# A car waits only for a chance that it reaches with this much range left, in case it is refused then.
_RESERVE_DAYS = 1.0
# It waits for a period that is cleaner by this part: the first with no range to spare, falling to the second.
_MOST_SAVING, _LEAST_SAVING, _AMPLE_DAYS = 0.15, 0.03, 1.0
# A period is a chance if the car is there for this part of it, or for this long.
_USEFUL_PART, _USEFUL_H = 0.5, 2.0


def can_wait_for_cleaner(own: OwnState, g_per_kwh: Floats) -> Bools:
    """Return which cars should wait. The forecast has a value for each hour from the last broadcast."""
    period_h, hours = own.period_h, np.arange(len(g_per_kwh) + 1)
    since_broadcast_h = period_h - own.next_broadcast_h
    # Where periods are short, about one an hour is enough to look at.
    later_h = np.arange(
        own.next_broadcast_h, hours[-1] - since_broadcast_h - 1, period_h * math.ceil(1 / period_h)
    )
    starts_h = np.append(0.0, later_h)[:, None]
    stay_h = own.stay_h(starts_h)
    begins_h = since_broadcast_h + starts_h
    ends_h = np.minimum(begins_h + np.clip(stay_h, 0.01, period_h), hours[-1])
    sums = np.append(0.0, g_per_kwh.cumsum())
    intensity = (np.interp(ends_h, hours, sums) - np.interp(begins_h, hours, sums)) / np.maximum(
        ends_h - begins_h, 1e-9
    )

    daily_kwh = np.maximum(own.daily_kwh, 1e-9)
    spare_days = (own.stored_kwh - own.driving_kwh(own.next_stay_h)) / daily_kwh - _RESERVE_DAYS
    in_reach = own.stored_kwh - own.driving_kwh(starts_h) > _RESERVE_DAYS * daily_kwh
    chances = in_reach & (stay_h >= min(_USEFUL_PART * period_h, _USEFUL_H))
    cleanest = np.where(chances, intensity, np.inf).min(axis=0)
    saving = np.interp(spare_days, (0, _AMPLE_DAYS), (_MOST_SAVING, _LEAST_SAVING))
    waits: Bools = (spare_days > 0) & (cleanest < (1 - saving) * intensity[0] - 1e-6)
    return waits
