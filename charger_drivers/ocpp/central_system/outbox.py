"""What a central system's chargers have to tell the run, and the names that they share."""

from collections.abc import Callable
from typing import Any

from charger_drivers.interface import Notice
from charger_drivers.ocpp.central_system.receipts import Receipts

# Ids count seconds from 2020, so that they fit 31 bits and a later run does not give out an earlier one's.
_ID_ORIGIN_S = 1_577_836_800


class Outbox:
    """Readings of transactions and notices wait here until the run takes them."""

    saved_state = "readings last_id since_ms cards"

    def __init__(self, now_ms: Callable[[], int]) -> None:
        self.now_ms = now_ms
        self.since_ms = now_ms()  # when the run first listened
        self.readings: list[tuple[Any, ...]] = []  # `TransactionReading`s as plain tuples, for checkpoints
        self.notices: list[Notice] = []
        self.is_closed = False  # the books take no more
        self.receipts = Receipts()
        self._last_id = 0
        self._cards: dict[str, str] = {}

    def new_id(self) -> int:
        """A transaction id that has not been used."""
        self._last_id = max(self._last_id + 1, (self.now_ms() // 1000 - _ID_ORIGIN_S) % 2**31)
        return self._last_id

    def spelling_of(self, card: str) -> str:
        """A card as it was first written. OCPP ignores case, and makes differ in it."""
        return self._cards.setdefault(card.upper(), card)
