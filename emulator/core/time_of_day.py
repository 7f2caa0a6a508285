"""Keeping the clock of a run with real devices at the time of day.

A paced clock counts monotonic time, which misses a sleep of the host and every setting of its clock.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from charger_drivers.event_kinds import EventKind
from stations.arrays import DAY_MS

# A smaller difference from the time of day is left alone, and a shorter standstill is only a lag.
TOLERANCE_S = 10.0
LOOK_EVERY_S = 0.5
# A time of day that is further behind the ledger than this is taken to be wrong.
MOST_LEAD_MS = DAY_MS
# A host that boots with the time of its last shutdown is given this long to learn the right one.
STALE_FOR_S = 3600.0
# A lead that has shrunk by this much is reported again.
_LEAD_STEP_MS = 60_000
_SAME_STEP_S = 2.0


class Correction(NamedTuple):
    """What a look at the time of day has found."""

    jump_to_ms: int | None = None  # nobody has watched the devices until then
    lead_ms: int | None = None  # how far the run is ahead of the time of day, from now on
    kind: EventKind | None = None
    detail: str = ""


def now_ms() -> int:
    """The time of day."""
    return time.time_ns() // 1_000_000


class TimeOfDay:
    """Compares a run's clock with the time of day. The run's time may jump ahead, but never goes back.

    `origin` is a time of day and the run's time then. None says that the two are the same. `last_ms` is the
    time of day at which an earlier process saved the run.
    """

    def __init__(self, speed: float, origin: tuple[int, int] | None, last_ms: int = 0) -> None:
        self._speed, self._is_absolute, self._origin = speed, origin is None, origin or (0, 0)
        self._looked_s, self._offset_s = time.monotonic(), now_ms() / 1000 - time.monotonic()
        self._stale_until_s = self._looked_s + STALE_FOR_S if now_ms() < last_ms else 0.0
        self._lead_ms: int | None = None  # as it was last reported
        self._has_looked, self._set_back_s = False, 0.0
        # The pace at which a run that is ahead may let the time of day catch up; 1 while it may not.
        self.slow_pace: Callable[[], float] = lambda: 1.0

    def run_ms(self) -> int:
        """What the run's clock should show."""
        return self._origin[1] + round((now_ms() - self._origin[0]) * self._speed)

    @property
    def horizon_s(self) -> float:
        """The monotonic time past which the clock must not go before the next `look`."""
        return self._looked_s + TOLERANCE_S

    @property
    def pace(self) -> float:
        """The factor on the clock's speed."""
        return self.slow_pace() if self._lead_ms else 1.0

    def note_running(self) -> None:
        """Call this in place of `look` during a turn, so that a long one does not pass for a standstill."""
        if (present_s := time.monotonic()) <= self.horizon_s:
            self._looked_s = present_s

    def look(self, clock_ms: int) -> Correction:
        """Call between turns, every `LOOK_EVERY_S` or sooner, with the time that the clock has reached."""
        unseen_s, kind, detail = self._since_last_look()
        reached_ms = clock_ms + round((unseen_s or 0) * 1000 * self._speed)
        lead_ms, tolerance_ms = reached_ms - self.run_ms(), TOLERANCE_S * 1000 * self._speed
        if lead_ms < -tolerance_ms:
            return Correction(self.run_ms(), self._new_lead(0), kind, detail)
        jump_to_ms = None if unseen_s is None else reached_ms
        if not self._is_absolute and lead_ms > tolerance_ms:
            # Such a run only counts the time that passes.
            self._origin = (now_ms(), reached_ms)
        if not self._is_absolute or not self._believes(lead_ms):
            detail += "; the run goes on from its own time" * (bool(kind) and lead_ms > tolerance_ms)
            return Correction(jump_to_ms, self._new_lead(0), kind, detail)
        if lead_ms > tolerance_ms and (kind or not self._lead_ms):
            ahead = f"the run is {lead_ms / 1000:,.0f} s ahead of the time of day"
            kind, detail = kind or EventKind.CLOCK_CHANGED, f"{detail}; {ahead}" if detail else ahead
        elif self._lead_ms and lead_ms <= 0 and not kind:
            kind, detail = EventKind.CLOCK_CHANGED, "the run is at the time of day again"
        is_ahead = lead_ms > (0 if self._lead_ms else tolerance_ms)
        return Correction(jump_to_ms, self._new_lead(lead_ms * is_ahead), kind, detail)

    def best_ms(self, clock_ms: int) -> int:
        """The time of day for a checkpoint. It is the run's own while the host's is not believed."""
        return clock_ms if self._is_absolute and not self._believes(clock_ms - now_ms()) else now_ms()

    def _believes(self, lead_ms: int) -> bool:
        return time.monotonic() >= self._stale_until_s and lead_ms <= MOST_LEAD_MS

    def _since_last_look(self) -> tuple[float | None, EventKind | None, str]:
        """The time that may have passed unseen and that the clock lacks, if any, and the event for it."""
        present_s, is_first = time.monotonic(), not self._has_looked
        offset_s, still_s = now_ms() / 1000 - present_s, present_s - self._looked_s
        stepped_s = offset_s - self._offset_s
        self._looked_s, self._offset_s, self._has_looked = present_s, offset_s, True
        unseen_s = still_s - TOLERANCE_S if still_s > TOLERANCE_S and not is_first else None
        if stepped_s < -TOLERANCE_S:
            self._stale_until_s, self._set_back_s = 0.0, -stepped_s
            return unseen_s, EventKind.CLOCK_CHANGED, f"the time of day went back by {-stepped_s:,.0f} s"
        if stepped_s > TOLERANCE_S:
            # A run that is ahead must still make room for a sleep, which a step cannot be told from, unless
            # it undoes the last one.
            if self._lead_ms and abs(stepped_s - self._set_back_s) > _SAME_STEP_S:
                unseen_s = (unseen_s or 0) + stepped_s
            self._stale_until_s = self._set_back_s = 0.0
            detail = f"the time of day went ahead by {stepped_s:,.0f} s: the host slept, or its clock was set"
            return unseen_s, EventKind.CLOCK_CHANGED, detail
        if unseen_s is not None:
            return unseen_s, EventKind.STOOD_STILL, f"the process did not run for {still_s:,.0f} s"
        if is_first and self._stale_until_s:
            return (
                None,
                EventKind.CLOCK_CHANGED,
                "the host's clock is behind the time at which the run was saved",
            )
        return None, None, ""

    def _new_lead(self, lead_ms: int) -> int | None:
        before_ms = self._lead_ms
        if (
            before_ms is not None
            and bool(lead_ms) == bool(before_ms)
            and abs(lead_ms - before_ms) < _LEAD_STEP_MS
        ):
            return None
        self._lead_ms = lead_ms
        return lead_ms
