"""Answering the requests of all of a server's clients together."""

import asyncio
from collections.abc import Callable
from typing import Protocol


class Client(Protocol):
    """A connection on which requests have arrived."""

    def answer_requests(self) -> None:
        """Carry out the requests, and keep their replies."""

    def send_replies(self) -> None:
        """Send the replies that were kept."""

    def reset(self) -> None:
        """Close at once, and drop the replies."""


class RequestBatch:
    """The connections on which requests arrived in one turn of the event loop.

    All their requests are carried out, `before_replies` is called, and then all replies are sent, with
    nothing in between. So several clients' writes are applied in one step, before any is acknowledged.
    """

    def __init__(self, before_replies: Callable[[], None] = lambda: None) -> None:
        self._before_replies = before_replies
        self._waiting: dict[Client, None] = {}  # in the order of arrival
        self._alone: Client | None = None  # the only client of the last batch

    def add(self, client: Client, loop: asyncio.AbstractEventLoop) -> None:
        """Have the client's requests answered in the loop's next turn, before any socket is read again."""
        if not self._waiting:
            loop.call_soon(self._answer_waiting)
        self._waiting[client] = None

    def answer_or_add(self, client: Client, loop: asyncio.AbstractEventLoop) -> None:
        """As `add`, but a client that has had the server to itself is answered now, which saves a turn."""
        if self._waiting:
            self._waiting[client] = None
        elif client is self._alone:
            self._answer((client,))
        else:
            self.add(client, loop)

    def _answer_waiting(self) -> None:
        clients, self._waiting = tuple(self._waiting), {}
        self._alone = clients[0] if len(clients) == 1 else None
        self._answer(clients)

    def _answer(self, clients: tuple[Client, ...]) -> None:
        for client in clients:
            client.answer_requests()
        try:
            self._before_replies()
        except Exception:
            for client in clients:
                client.reset()  # A write that was not applied must not be acknowledged.
            raise
        for client in clients:
            client.send_replies()
