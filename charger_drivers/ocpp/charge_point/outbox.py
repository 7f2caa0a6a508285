"""The calls that a charge point has yet to make, and the queue that outlasts a connection (section 3.7)."""

from collections import deque
from typing import Any, NamedTuple

from pydantic_core import from_json

from charger_drivers.ocpp.frames import Payload, to_json
from stations.arrays import NEVER_MS

# The id in the messages of a transaction whose start was never answered (erratum 3.18).
NO_TRANSACTION_ID = -1
# A central system that answers nothing must not fill the memory with heartbeats.
MOST_OTHER_CALLS = 1000


class Message(NamedTuple):
    """A call to make. Its payload is kept as JSON, which takes a fraction of the memory."""

    order: int
    action: str
    text: str
    connector: int
    transaction: int  # the charge point's own number for it; 0 if this is no transaction message


class Outbox:
    """Calls go in the order in which they arose, except that others pass a transaction message that waits."""

    def __init__(self) -> None:
        self.queue: deque[Message] = deque()
        self.others: deque[Message] = deque(maxlen=MOST_OTHER_CALLS)
        self.ids: dict[int, int] = {}  # the central system's id of each transaction, by our number
        self.failures = 0  # of the first in the queue
        self.retry_ms = NEVER_MS  # until when it waits, if it does
        self.count = 0

    def add(self, action: str, payload: Payload, connector: int = 0, transaction: int = 0) -> None:
        """Add a call. One that belongs to a transaction is queued until it has been answered."""
        self.count += 1
        message = Message(self.count, action, to_json(payload), connector, transaction)
        (self.queue if transaction else self.others).append(message)

    def peek(self, *, with_queue: bool) -> Message | None:
        """The call that is to go next."""
        heads = [self.others[0]] if self.others else []
        if with_queue and self.queue and self.retry_ms == NEVER_MS:
            heads.append(self.queue[0])
        return min(heads, default=None)

    def payload_of(self, message: Message) -> Payload:
        """What is sent. A transaction's id is only known once its start has been answered."""
        payload: Payload = from_json(message.text)
        if message.transaction and message.action != "StartTransaction":
            payload.setdefault("transactionId", self.ids.get(message.transaction, NO_TRANSACTION_ID))
        return payload

    def remove(self, message: Message) -> None:
        """Be done with a call."""
        waiting = self.queue if message.transaction else self.others
        if waiting and waiting[0] is message:
            waiting.popleft()
        if message.transaction:
            self.failures = 0
        if message.action == "StopTransaction":
            self.ids.pop(message.transaction, None)

    def retries(self, attempts: int, interval_ms: int, now_ms: int) -> bool:
        """The first in the queue has failed. Return whether it is tried again, after a growing wait."""
        self.failures += 1
        if again := self.failures < attempts:
            self.retry_ms = now_ms + interval_ms * self.failures
        return again

    def dump(self) -> list[Any]:
        """What outlasts a connection, as plain data."""
        return [list(map(tuple, self.queue)), self.ids, self.failures, self.retry_ms, self.count]

    def load(self, saved: list[Any]) -> None:
        """Take up what `dump` gave."""
        queue, self.ids, self.failures, self.retry_ms, self.count = saved
        self.queue = deque(map(Message._make, queue))
