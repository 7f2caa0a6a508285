"""Calls in both directions over one WebSocket, which is handed in."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable
from itertools import count
from typing import Literal, Protocol, TypeAlias

from websockets.exceptions import ConnectionClosed

from charger_drivers.ocpp.frames import CALL, ERROR, RESULT, Frame, Payload, RpcError, read_frame, to_json

# How a call ended: with its result, with an error frame, or with no answer.
Outcome: TypeAlias = Payload | RpcError | None

# websockets logs URLs and headers, and so passwords. This logger is outside the tree that users configure.
SILENT_LOGGER = logging.Logger("chargeloop.ocpp", logging.CRITICAL + 1)

# The start of a frame, which is often still legible when the rest is not.
_HEAD = re.compile(r'\s*\[\s*(?P<kind>[234])\s*,\s*"(?P<id>[^"\\]{1,36})"')


class Socket(Protocol):
    """The part of a `websockets` connection that is used."""

    async def send(self, message: str, /) -> None: ...

    async def recv(self, decode: Literal[False]) -> bytes: ...


class Peer:
    """One end of a connection. It has one call of its own in flight, and answers the other end meanwhile.

    `answer(action, payload)` returns a call's result, raises `RpcError`, or returns None to stay silent.
    `before_answering(action, frame)` may delay the answer, and returns the frame to send, if any.
    `on_exchange(action, payload, outcome, incoming)` is told once of each call, in either direction.
    """

    def __init__(
        self,
        socket: Socket,
        answer: Callable[[str, Payload], Payload | None],
        before_answering: Callable[[str, str], Awaitable[str | None]],
        on_exchange: Callable[[str, Payload, Outcome, bool], None] | None = None,
    ) -> None:
        self._socket, self._answer, self._on_exchange = socket, answer, on_exchange
        self._before_answering = before_answering
        self._ids = count(1)
        self._turn = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Payload | Exception]] = {}
        self._closed = False

    async def listen(self) -> None:
        """Handle frames until the connection closes."""
        try:
            while True:
                # Some chargers write their names in another encoding than UTF-8.
                await self._take((await self._socket.recv(False)).decode(errors="replace"))
        except ConnectionClosed:
            pass
        finally:
            self._closed = True
            for call_id in list(self._awaited):
                self._resolve(call_id, ConnectionError("the connection was closed"))

    async def call(self, action: str, payload: Payload, timeout_s: float) -> Payload:
        """Wait for the turn, send a call and return its result, which is not checked against a schema.

        Raises `RpcError`, TimeoutError or ConnectionError. The caller resumes before the next frame is read.
        """
        async with self._turn:
            if self._closed:
                raise ConnectionError("the connection was closed")
            call_id = str(next(self._ids))
            outcome: Payload | Exception = TimeoutError()
            future = self._awaited[call_id] = asyncio.Future[Payload | Exception]()
            try:
                async with asyncio.timeout(timeout_s):
                    await self._socket.send(to_json([CALL, call_id, action, payload]))
                    outcome = await future
            except ConnectionClosed:
                raise ConnectionError("the connection was closed") from None
            finally:
                self._awaited.pop(call_id, None)
                if self._on_exchange:
                    answered = outcome if isinstance(outcome, dict | RpcError) else None
                    self._on_exchange(action, payload, answered, False)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _take(self, text: str) -> None:
        try:
            frame = read_frame(text)
        except ValueError as error:
            await self._take_unreadable(text, error)
            return
        # OCPP 1.6 ignores any other kind of frame.
        if frame.kind == CALL:
            await self._take_call(frame)
        elif frame.kind in (RESULT, ERROR) and self._resolve(str(frame.id), _outcome_of(frame)):
            await asyncio.sleep(0)

    async def _take_call(self, frame: Frame) -> None:
        action, payload = "?", {}
        outcome: Outcome
        match frame.rest:
            case [str(action), dict() | None as given]:
                payload = given or {}
                try:
                    outcome = self._answer(action, payload)
                except RpcError as error:
                    outcome = error
            case _:
                outcome = RpcError("FormationViolation", "A call is [2, id, action, {payload}].")
        await self._reply(frame.id, action, payload, outcome)

    async def _take_unreadable(self, text: str, cause: ValueError) -> None:
        head, error = _HEAD.match(text), RpcError("FormationViolation", f"The frame is not valid: {cause}.")
        if head and int(head["kind"]) == CALL:
            await self._reply(head["id"], "?", {}, error)
        elif head and self._resolve(head["id"], error):
            await asyncio.sleep(0)

    async def _reply(self, call_id: str | int, action: str, payload: Payload, outcome: Outcome) -> None:
        if self._on_exchange:
            self._on_exchange(action, payload, outcome, True)
        items = (
            [ERROR, call_id, outcome.code, outcome.text, {}]
            if isinstance(outcome, RpcError)
            else [RESULT, call_id, outcome]
        )
        if outcome is not None and (frame := await self._before_answering(action, to_json(items))):
            await self._socket.send(frame)

    def _resolve(self, call_id: str, outcome: Payload | Exception) -> bool:
        future = self._awaited.pop(call_id, None)
        if future is None or future.done():
            return False
        future.set_result(outcome)
        return True


def _outcome_of(frame: Frame) -> Payload | RpcError:
    match frame.rest:
        case [dict() | None as payload] if frame.kind == RESULT:
            return payload or {}
        case [str(code), *details] if frame.kind == ERROR:
            return RpcError(code, str(details[0]) if details else "")
    return RpcError(
        "FormationViolation", "An answer is [3, id, {payload}] or [4, id, code, text, {details}]."
    )
