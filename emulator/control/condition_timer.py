"""Timing how long something has been seen at each port."""

import numpy as np

from stations.arrays import NEVER_MS, Bools, Ints, any_of

# A charger's registers are not all of one instant, so a contradiction must last this long to count.
CONTRADICTION_MS = 4000


class ConditionTimer:
    """For one condition, when each port began to show it."""

    saved_state = "since_ms"

    def __init__(self, count: int) -> None:
        self._since_ms = np.full(count, NEVER_MS)

    def is_running(self) -> bool:
        """Whether any port shows it."""
        return any_of(self._since_ms < NEVER_MS)

    def update(self, ports: Ints, seen: Bools, ended: Bools, wait_ms: Ints | int, now_ms: int) -> Bools:
        """Take a reading of these ports, and return those that show it now and began `wait_ms` ago."""
        self._since_ms[ports[ended]] = NEVER_MS
        if not any_of(seen):
            return seen
        self._since_ms[ports[seen]] = np.minimum(self._since_ms[ports[seen]], now_ms)
        lasts: Bools = seen & (now_ms - self._since_ms[ports] >= wait_ms)
        return lasts
