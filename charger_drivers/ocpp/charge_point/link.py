"""One charge point's WebSocket: connecting with backoff, sending its calls in turn, and pinging."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from charger_drivers.ocpp.charge_point import lifecycle, transactions
from charger_drivers.ocpp.charge_point.answers import answer
from charger_drivers.ocpp.charge_point.box import Box
from charger_drivers.ocpp.charge_point.faults import Misbehaviour
from charger_drivers.ocpp.charge_point.handshake import open_socket
from charger_drivers.ocpp.charge_point.outbox import Message
from charger_drivers.ocpp.charge_point.settings import LinkSettings
from charger_drivers.ocpp.frames import Payload, RpcError, check_result
from charger_drivers.ocpp.peer import Outcome, Peer
from charger_drivers.ocpp.traffic import OcppExchange

# The answers to these carry nothing that is used.
_NOTIFICATIONS = ("MeterValues", "StatusNotification")


class LinkContext(NamedTuple):
    """What the links of one station share."""

    settings: LinkSettings
    rng: np.random.Generator
    handshakes: asyncio.Semaphore  # keeps a large station from overflowing the central system's backlog
    on_traffic: Callable[[OcppExchange], None] | None
    on_activity: Callable[["Link", bool], None]  # whether the link still has something to do
    on_answer: Callable[[], None]


class _FaultyPeer(Peer):
    """A peer whose answers are delayed or cut short while its box has such a fault."""

    def __init__(self, box: Box, rng: np.random.Generator, answering: asyncio.Lock, *peer: Any) -> None:
        super().__init__(*peer)
        self._box, self._rng, self._answering = box, rng, answering

    async def send_answer(self, action: str, frame: str) -> None:
        faults = self._box.faults
        if Misbehaviour.SHORT_REPLY in faults or (
            action == "GetConfiguration" and faults.strikes(Misbehaviour.TRUNCATED_JSON, every=2)
        ):
            frame = frame[: max(len(frame) * 3 // 4, frame.index("{") + 1)]
        async with self._answering:
            if faults.delay_s(1):
                await asyncio.sleep(faults.delay_s(self._rng.random()))
            await super().send_answer(action, frame)


def backoff_s(failures: int, settings: LinkSettings, rng: np.random.Generator) -> float:
    """The wait before the next connection. Its random part spreads a station's boxes out."""
    return min(settings.first_wait_s * 2.0 ** min(failures, 30), settings.longest_wait_s) * rng.uniform(
        0.5, 1
    )


class Link:
    """Keeps a box connected. `set_due_ms` is told when the box next needs `review`, on the box's clock."""

    def __init__(self, box: Box, context: LinkContext, set_due_ms: Callable[[int], None]) -> None:
        self.box, self._context, self._set_due_ms = box, context, set_due_ms
        self._work, self._hang_up, self._new_ping_interval = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._retry, self._answering = asyncio.Event(), asyncio.Lock()
        self._held_offline = self._backing_off = self._ending = self._hung_up_on_call = False
        self._answered = False  # whether the central system has answered a call on this connection
        self._calling_for = 0  # the connector that the call in flight concerns
        self._ping_s = 0

    def review(self) -> None:
        """Bring the box up to the present, and wake whatever that gives work to."""
        box = self.box
        if not self._ending:
            self._set_due_ms(lifecycle.review(box))
        if box.hanging_up:
            self._hang_up.set()
        if box.hanging_up or self._next_message() or (self._held_offline and self._may_connect()):
            self._context.on_activity(self, True)
            self._work.set()
        if self._ping_s != box.configuration.number("WebSocketPingInterval"):
            self._new_ping_interval.set()

    def wind_down(self) -> None:
        """At the end of the run, send the stop of each transaction and leave the physics as it is."""
        box, self._ending = self.box, True
        for connector in box.connectors:
            if transaction := connector.transaction:
                transactions.send_stop(box, connector, transaction, "Other", box.settings.now_ms())
        self.review()

    def follow_faults(self) -> None:
        """A fault has begun or ended, which may have been why the last connection failed."""
        if self._backing_off:
            self._context.on_activity(self, True)
            self._retry.set()

    async def run(self, url: str) -> None:
        """Connect, and connect again, until cancelled."""
        box, context, settings = self.box, self._context, self._context.settings
        failures = 0
        while True:
            while not self._may_connect():
                self._held_offline = True
                await self._rest()
            self._held_offline = False
            context.on_activity(self, True)
            try:
                async with context.handshakes:
                    socket = await open_socket(
                        url, box.identity, box.password or settings.passwords.get(box.identity), settings
                    )
            except ConnectionError as cause:
                box.notify("ocpp-connection", f"cannot connect: {cause}. It keeps trying")
            else:
                self._answered = self._hung_up_on_call = False
                hung_up = await self._converse(socket, url.partition("?")[0])
                if self._answered:
                    failures = 0
                # A connection that fails at once each time is not made again at full speed.
                was_sound = self._answered or (hung_up and not self._hung_up_on_call)
                if (was_sound and settings.reconnects_at_once) or not self._may_connect():
                    continue
            await self._back_off(backoff_s(failures, settings, context.rng))
            failures += 1

    async def _back_off(self, wait_s: float) -> None:
        self._backing_off = True
        self._retry.clear()
        self._context.on_activity(self, False)
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._retry.wait()
        self._backing_off = False

    def _may_connect(self) -> bool:
        return self.box.powered and Misbehaviour.REFUSAL not in self.box.faults

    def _next_message(self) -> Message | None:
        box = self.box
        silent = not box.online or Misbehaviour.NO_REPLY in box.faults
        return None if silent else box.outbox.peek(with_queue=box.accepted)

    async def _rest(self) -> None:
        self._work.clear()
        self._context.on_activity(self, bool(self.box.hanging_up))
        await self._work.wait()

    async def _converse(self, socket: ClientConnection, url: str) -> bool:
        """Talk until the connection ends. Return whether it was the box that hung up."""
        box = self.box
        if self._ending or not self._may_connect():
            socket.transport.abort()
            return True
        record = self._record if self._context.on_traffic else None
        peer = _FaultyPeer(box, self._context.rng, self._answering, socket, self._answer, record)
        box.notify("ocpp-connection", f"is connected to {url}")
        lifecycle.go_online(box)
        self.review()
        jobs = (self._send_calls(peer), peer.listen(), self._ping(socket), self._await_hang_up())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            self._context.on_activity(self, True)
            box.notify("ocpp-connection", "has hung up" if box.hanging_up else "has lost its connection")
        finally:
            box.go_offline()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            if box.hanging_up == "abort":
                socket.transport.abort()
            await socket.close(CloseCode.GOING_AWAY)
        hung_up, box.hanging_up = bool(box.hanging_up), None
        self._hang_up.clear()
        self.review()
        return hung_up

    async def _await_hang_up(self) -> None:
        await self._hang_up.wait()
        async with self._answering:
            pass

    async def _send_calls(self, peer: Peer) -> None:
        while True:
            # A triggered message follows the answer to its trigger.
            async with self._answering:
                message = self._next_message()
            if message is None:
                await self._rest()
                continue
            try:
                result = await self._call(peer, message)
            except ConnectionError:
                return
            if self.box.online:
                lifecycle.take_answer(self.box, message, result)
                self._context.on_answer()
                if message.action not in _NOTIFICATIONS or result is None or self.box.resetting:
                    self.review()

    async def _call(self, peer: Peer, message: Message) -> Payload | None:
        box, action, timeout_s = self.box, message.action, self._context.settings.timeout_s
        self._calling_for = message.connector
        try:
            result = await peer.call(action, box.outbox.payload_of(message), timeout_s)
            self._answered = True
        except TimeoutError:
            box.notify("ocpp-call-failed", f"had no answer to a {action} within {timeout_s:g} s")
            return None
        except RpcError as error:
            box.notify("ocpp-call-failed", f"had a {action} answered with the error {error}")
            return None
        try:
            if result or action not in _NOTIFICATIONS:
                check_result(action, result)
        except RpcError as error:
            box.notify("ocpp-invalid-message", f"received an answer to a {action} that is not valid: {error}")
            return None
        return result

    async def _ping(self, socket: ClientConnection) -> None:
        """Return once a ping has gone unanswered."""
        with suppress(TimeoutError, ConnectionClosed):
            while True:
                self._ping_s = self.box.configuration.number("WebSocketPingInterval")
                self._new_ping_interval.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._ping_s or None):
                        await self._new_ping_interval.wait()
                    continue
                async with asyncio.timeout(self._context.settings.timeout_s):
                    await (await socket.ping())

    def _answer(self, action: str, payload: Payload) -> Payload | None:
        if self._ending or not self.box.online:
            return None
        try:
            return answer(self.box, action, payload)
        finally:
            self._hung_up_on_call = not self.box.online
            self.review()

    def _record(self, action: str, payload: Payload, outcome: Outcome, incoming: bool) -> None:
        box, number = self.box, payload.get("connectorId") if incoming else self._calling_for
        connector = (type(number) is int and box.connector(number)) or box.connectors[0]
        if self._context.on_traffic:
            self._context.on_traffic(
                OcppExchange.of(connector.port, box.identity, incoming, action, payload, outcome)
            )
