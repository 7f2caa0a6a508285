"""Holding back the answer to a start or a stop until the run has saved it.

A charger forgets a message once it is answered, and sends it again otherwise. An answer is thus a receipt.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from charger_drivers.ocpp.peer import Peer

_SAVED_FIRST = ("StartTransaction", "StopTransaction")


class Receipts:
    """The answers that wait for the next save. Without `ask_to_save`, none waits."""

    def __init__(self) -> None:
        self.ask_to_save: Callable[[], None] | None = None
        self._waiting: list[asyncio.Future[bool]] = []

    async def is_saved(self) -> bool:
        """Wait until all that has come so far is saved. False if it never will be."""
        if self.ask_to_save is None:
            return True
        self._waiting.append(saved := asyncio.Future[bool]())
        self.ask_to_save()
        return await saved

    def release(self, *, saved: bool) -> None:
        """End the waits."""
        waiting, self._waiting = self._waiting, []
        for each in waiting:
            if not each.done():
                each.set_result(saved)


class SavingPeer(Peer):
    """A peer that answers a start or a stop only once it is saved."""

    def __init__(self, receipts: Receipts, *peer: Any) -> None:
        super().__init__(*peer)
        self._receipts = receipts

    async def send_answer(self, action: str, frame: str) -> None:
        if action not in _SAVED_FIRST or await self._receipts.is_saved():
            await super().send_answer(action, frame)
