"""What a charger that keeps its own record of sessions tells the books, whatever its protocol."""

from collections.abc import Callable
from typing import NamedTuple, Protocol


class TransactionUpdate(NamedTuple):
    """Energy that a transaction has delivered between two instants, which may be long past.

    The first update of a transaction begins it at `from_ms`. A port's next transaction begins only after
    the last has `ended`, and an ended one may still get energy until then.
    """

    port: int
    transaction: int
    card: str  # empty while it is not known
    from_ms: int
    to_ms: int
    energy_kwh: float  # never negative
    estimated: bool
    ended: bool


class TransactionSource(Protocol):
    """The driver of the ports that have `Traits.reports_transactions`."""

    def take_transactions(self, *, last: bool = False) -> list[TransactionUpdate]:
        """The updates since the last call, in order. After the `last`, chargers keep any more for later."""

    def watch(self, on_news: Callable[[], None]) -> None:
        """Have `on_news` called when a reading would show a change that should not wait for the next poll."""
