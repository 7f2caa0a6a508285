"""What a charger that keeps its own record of sessions tells the books, whatever its protocol."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol


class Stage(IntEnum):
    """Where in its transaction a reading was taken."""

    START = 0
    SAMPLE = 1
    STOP = 2
    BREAK = 3  # nothing was measured, but it may be the last that is heard of the transaction


class TransactionReading(NamedTuple):
    """What a charger said of a transaction's meter at `to_ms`, which may be long past. NaN is "not sent".

    A port's next transaction starts only after the last has `ended`. Until then, an ended one may get more.
    """

    port: int
    transaction: int
    card: str  # empty while it is not known
    stage: int
    from_ms: int  # the time of the reading before. For a START that comes late, `to_ms` is that of the first
    to_ms: int
    meter_kwh: float
    power_kw: float
    doubt: str  # why the session must be marked as estimated, if it must
    ended: bool


class TransactionSource(Protocol):
    """The driver of the ports that have `Traits.reports_transactions`."""

    def take_transactions(self, *, last: bool = False) -> list[TransactionReading]:
        """The readings since the last call, in order. After the `last`, chargers keep any more for later."""

    def watch(self, on_news: Callable[[], None]) -> None:
        """Have `on_news` called when a reading would show a change that should not wait for the next poll."""
