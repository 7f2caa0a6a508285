"""Calls in both directions over one WebSocket, which is handed in."""

import asyncio
import logging
import re
import secrets
from collections.abc import Awaitable, Callable
from itertools import count
from typing import TypeAlias

from websockets.asyncio.connection import Connection
from websockets.asyncio.server import broadcast
from websockets.exceptions import ConnectionClosed

from charger_drivers.ocpp.frames import CALL, ERROR, RESULT, Frame, Payload, RpcError, read_frame, to_json

# How a call ended: with its result, with an error frame, or with no answer.
Outcome: TypeAlias = Payload | RpcError | None

# websockets logs URLs and headers, and so passwords. This logger is outside the tree that users configure.
SILENT_LOGGER = logging.Logger("chargeloop.ocpp", logging.CRITICAL + 1)

MOST_UNREAD_BYTES = 2**22

# The start of a frame, which is often still legible when the rest is not.
_HEAD = re.compile(r'\s*\[\s*(?P<kind>[234])\s*,\s*"(?P<id>[^"\\]{1,36})"')


class Peer:
    """One end of a connection. It makes one call at a time, and answers the other end meanwhile.

    `answer(action, payload)` returns a call's result, raises `RpcError`, or returns None to stay silent.
    `before_answering(action, frame)` may delay the answer, and returns the frame to send, if any.
    `on_exchange(action, payload, outcome, incoming)` is told once of each call, in either direction.
    """

    def __init__(
        self,
        socket: Connection,
        answer: Callable[[str, Payload], Payload | None],
        before_answering: Callable[[str, str], Awaitable[str | None]],
        on_exchange: Callable[[str, Payload, Outcome, bool], None] | None = None,
    ) -> None:
        self._socket, self._answer, self._on_exchange = socket, answer, on_exchange
        self._before_answering = before_answering
        # Ids must also differ from those on earlier connections (OCPP-J erratum 3.1).
        self._ids, self._call_id = count(secrets.randbits(48)), ""
        self._outcome: asyncio.Future[Payload | Exception] | None = None  # of the call in flight
        self._closed = False

    async def listen(self) -> None:
        """Handle frames until the connection closes."""
        try:
            while True:
                # Some chargers write their names in another encoding than UTF-8.
                text = (await self._socket.recv(False)).decode(errors="replace")
                if self._outcome and self._outcome.done():
                    await asyncio.sleep(0)
                if (call := self._take(text)) and (frame := await self._before_answering(*call)):
                    self._send(frame)
        except ConnectionClosed:
            pass
        finally:
            self._closed = True
            self._resolve(self._call_id, ConnectionError("the connection was closed"))

    async def call(self, action: str, payload: Payload, timeout_s: float) -> Payload:
        """Send a call and return its result, which is not checked against a schema.

        Raises `RpcError`, TimeoutError or ConnectionError. The caller resumes before the next frame.
        """
        if self._closed:
            raise ConnectionError("the connection was closed")
        loop, outcome = self._socket.loop, None
        self._call_id, self._outcome = str(next(self._ids)), loop.create_future()
        timer = loop.call_later(timeout_s, self._resolve, self._call_id, TimeoutError())
        try:
            self._send(to_json([CALL, self._call_id, action, payload]))
            outcome = await self._outcome
        finally:
            timer.cancel()
            self._outcome = None
            if self._on_exchange:
                self._on_exchange(
                    action, payload, outcome if isinstance(outcome, dict | RpcError) else None, False
                )
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _send(self, frame: str) -> None:
        # This is websockets' way to send without waiting, so a peer that does not read must be cut off.
        broadcast((self._socket,), frame)
        if self._socket.transport.get_write_buffer_size() > MOST_UNREAD_BYTES:
            self._socket.transport.abort()

    def _take(self, text: str) -> tuple[str, str] | None:
        """Act on a frame. For a call that gets an answer, return its action and the answer's frame."""
        try:
            frame = read_frame(text)
        except ValueError as cause:
            if not (head := _HEAD.match(text)):
                return None
            error = RpcError("FormationViolation", f"The frame is not valid: {cause}.")
            if int(head["kind"]) == CALL:
                return self._reply(head["id"], "?", {}, error)
            frame = Frame(ERROR, head["id"], [error.code, error.text])
        if frame.kind in (RESULT, ERROR):
            self._resolve(str(frame.id), _outcome_of(frame))
        if frame.kind != CALL:
            return None  # OCPP 1.6 ignores a kind of frame that it does not know
        match frame.rest:
            case [str(action), dict() | None as payload]:
                try:
                    return self._reply(frame.id, action, payload or {}, self._answer(action, payload or {}))
                except RpcError as error:
                    return self._reply(frame.id, action, payload or {}, error)
        return self._reply(
            frame.id, "?", {}, RpcError("FormationViolation", "A call is [2, id, action, {payload}].")
        )

    def _reply(
        self, call_id: str | int, action: str, payload: Payload, outcome: Outcome
    ) -> tuple[str, str] | None:
        if self._on_exchange:
            self._on_exchange(action, payload, outcome, True)
        if isinstance(outcome, RpcError):
            return action, to_json([ERROR, call_id, outcome.code, outcome.text, {}])
        return None if outcome is None else (action, to_json([RESULT, call_id, outcome]))

    def _resolve(self, call_id: str, outcome: Payload | Exception) -> None:
        if self._outcome and call_id == self._call_id and not self._outcome.done():
            self._outcome.set_result(outcome)


def _outcome_of(frame: Frame) -> Payload | RpcError:
    match frame.rest:
        case [dict() | None as payload] if frame.kind == RESULT:
            return payload or {}
        case [str(code), *details] if frame.kind == ERROR:
            return RpcError(code, str(details[0]) if details else "")
    return RpcError(
        "FormationViolation", "An answer is [3, id, {payload}] or [4, id, code, text, {details}]."
    )
