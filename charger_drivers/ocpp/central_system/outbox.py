"""What a central system's chargers have to tell the run, and the names that they share."""

from collections.abc import Callable

from charger_drivers.interface import Notice
from charger_drivers.ocpp.central_system.receipts import Receipts
from charger_drivers.transactions import TransactionUpdate

# Ids count seconds from 2020, so that they fit 31 bits and a later run does not give out an earlier one's.
_ID_ORIGIN_S = 1_577_836_800


class Outbox:
    """Updates and notices wait here until the run takes them. Updates are plain tuples, for checkpoints."""

    saved_state = "updates last_id since_ms cards"

    def __init__(self, now_ms: Callable[[], int]) -> None:
        self.now_ms = now_ms
        self.since_ms = now_ms()  # when the run first listened
        self.updates: list[tuple[int, int, str, int, int, float, bool, bool]] = []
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

    def take_updates(self) -> list[TransactionUpdate]:
        """The updates since the last call."""
        updates, self.updates = self.updates, []
        return list(map(TransactionUpdate._make, updates))
