"""What a central system's chargers have to tell the run, and the names that they share."""

import asyncio
from collections.abc import Callable
from typing import Any

from charger_drivers.interface import Notice

# Ids count seconds from 2020, so that they fit 31 bits and a later run does not give out an earlier one's.
_ID_ORIGIN_S = 1_577_836_800


class Outbox:
    """Readings of transactions and notices wait here until the run takes them."""

    saved_state = "readings last_id since_ms cards latest_ms set_back_ms"

    def __init__(self, time_of_day_ms: Callable[[], int]) -> None:
        self.time_of_day_ms, self._set_back_ms = time_of_day_ms, 0
        self.since_ms = self._latest_ms = time_of_day_ms()  # when the run first listened
        self.readings: list[tuple[Any, ...]] = []  # `TransactionReading`s as plain tuples, for checkpoints
        self.notices: list[Notice] = []
        self.is_closed = False  # the books take no more
        self.is_abandoned = False  # nothing more is saved
        self.ask_to_save: Callable[[], None] | None = None  # without it, nothing waits for a save
        self._saved = asyncio.Event()
        self._last_id = 0
        self._cards: dict[str, str] = {}

    def now_ms(self) -> int:
        """The time by which messages are put in order. It goes on where the time of day is set back."""
        time_ms = self.time_of_day_ms()
        self._set_back_ms = max(self._set_back_ms, self._latest_ms - time_ms)
        self._latest_ms = time_ms + self._set_back_ms
        return self._latest_ms

    def new_id(self) -> int:
        """A transaction id that has not been used."""
        self._last_id = max(self._last_id + 1, (self.now_ms() // 1000 - _ID_ORIGIN_S) % 2**31)
        return self._last_id

    def spelling_of(self, card: str) -> str:
        """A card as it was first written. OCPP ignores case, and makes differ in it."""
        return self._cards.setdefault(card.upper(), card)

    async def is_saved(self) -> bool:
        """Wait until all that has come so far is in the ledger. False if it never will be."""
        if self.ask_to_save and not self.is_abandoned:
            saved = self._saved
            self.ask_to_save()
            await saved.wait()
        return not self.is_abandoned

    def note_saved(self) -> None:
        """End the waits of `is_saved`."""
        self._saved.set()
        self._saved = asyncio.Event()
