"""The base of every process in a run, and the order in which processes act."""

from abc import ABC, abstractmethod
from enum import IntEnum

from stations.arrays import NEVER_MS


class Priority(IntEnum):
    """The order of processes that are due at the same instant, lowest first."""

    FAULTS = 1
    EXPIRY = 2
    METERING = 3
    SITE = 4
    SITE_METERING = 5
    DEPARTURES = 6
    GRANTS = 7
    ARRIVALS = 8
    STEP = 9
    LOAD_MANAGEMENT = 10
    UPKEEP = 11
    STORAGE = 12
    COMMIT = 13
    FINISH = 14


class Process(ABC):
    """Work whose turns are SimPy events. Its next time is plain data, so a checkpoint needs no generator."""

    saved_state = "due_ms"
    priority: Priority
    due_ms: int = NEVER_MS

    @abstractmethod
    async def act(self, due_ms: int) -> None:
        """Do all that is due, and ask the clock for the next turn with `Clock.wake`."""
