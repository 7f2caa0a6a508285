"""The base of the processes that begin a scenario's faults on time, and end them."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.setup.timeline import Injection
from scenarios.faults import Fault
from stations.arrays import NEVER_MS, Ints


class TimelineFollower(Process):
    """At each instant it ends the faults whose time is up, and then begins those that are due."""

    saved_state = "begun"
    priority = Priority.FAULTS

    def __init__(self, clock: Clock, timeline: Sequence[Injection]) -> None:
        self._clock, self._timeline = clock, timeline
        self._begun = 0
        self._await_next(())

    async def act(self, due_ms: int) -> None:
        now_ms, timeline = self._clock.now_ms(), self._timeline
        self._end_those_due(now_ms)
        while self._begun < len(timeline) and timeline[self._begun].at_ms <= now_ms:
            self.inject(timeline[self._begun].fault, timeline[self._begun].ports)
            self._begun += 1
        self._await_next(self._ends_ms())

    @abstractmethod
    def inject(self, fault: Fault, places: Ints, /) -> None:
        """Begin a fault now."""

    @abstractmethod
    def _end_those_due(self, now_ms: int) -> None:
        """End the faults whose time is up."""

    @abstractmethod
    def _ends_ms(self) -> Iterable[int]:
        """When each fault in force ends."""

    def _await_next(self, ends_ms: Iterable[int]) -> None:
        upcoming = [injection.at_ms for injection in self._timeline[self._begun : self._begun + 1]]
        self._clock.wake(self, min([*upcoming, *ends_ms, NEVER_MS]))
