"""Faults, alarms and corrections, on their way into the ledger."""

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple, NewType

from charger_drivers.event_kinds import EventKind
from emulator.accounting.ledger import Ledger

# The event at which an injected fault begins has the fault's kind.
FaultName = NewType("FaultName", str)


class Event(NamedTuple):
    time_ms: int
    port: int | None
    kind: str
    detail: str


class EventLog:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.recent: deque[Event] = deque(maxlen=200)
        self._counts = Counter(
            dict(ledger.connection.execute("SELECT kind, count(*) FROM event_rows GROUP BY 1"))
        )
        self.listeners: list[Callable[[Event], None]] = []

    def count(self, kind: EventKind) -> int:
        return self._counts[kind]

    def record(self, time_ms: int, port: int | None, kind: EventKind | FaultName, detail: str) -> None:
        event = Event(int(time_ms), None if port is None else int(port), str(kind), detail)
        self._ledger.add_rows("event_rows", [event])
        self.recent.append(event)
        self._counts[event.kind] += 1
        for listener in self.listeners:
            listener(event)
