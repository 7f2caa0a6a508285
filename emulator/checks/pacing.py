"""The process that slows a judged run to real time while the controller owes an answer.

A controller lives on the wall clock. It therefore has the same time to react at any speed, and only the time
in which nothing is asked of it passes faster.
"""

from collections.abc import Callable, Hashable, Mapping

from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from stations.station import Station

# Changes wake this process, but not a car that fills up. It also looks this often, on the wall clock.
LOOK_AT_SPEED_MS, LOOK_IN_REAL_TIME_MS = 100, 500


class Pacing(Process):
    """`owed` gives all that the controller has yet to answer, each with the time that it is waited for."""

    priority = Priority.UPKEEP

    def __init__(
        self, clock: Clock, station: Station, owed: Callable[[int], Mapping[Hashable, float]]
    ) -> None:
        self._clock, self._station, self._owed = clock, station, owed
        self._until_ms: dict[Hashable, float] = {}
        self.due_ms = clock.now_ms()

    async def act(self, due_ms: int) -> None:
        clock, now_ms = self._clock, self._clock.now_ms()
        # What has gone unanswered is not waited for again until it has been answered once.
        self._until_ms = {
            what: self._until_ms.get(what, now_ms + wait_ms) for what, wait_ms in self._owed(now_ms).items()
        }
        waits = any(until_ms > now_ms for until_ms in self._until_ms.values())
        clock.keep_real_time(waits)
        speed = clock.speed or 1
        step_ms = (
            LOOK_IN_REAL_TIME_MS if waits else max(round(LOOK_AT_SPEED_MS * speed), LOOK_IN_REAL_TIME_MS)
        )
        clock.wake(self, min(clock.target_ms() + step_ms, self._station.next_follow_ms))
