"""One charge point's WebSocket: connecting with backoff, sending its calls in turn, and pinging."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode, Frame, Opcode

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.charge_point import lifecycle, meter_values, transactions
from charger_drivers.ocpp.charge_point.answers import answer
from charger_drivers.ocpp.charge_point.handshake import open_socket
from charger_drivers.ocpp.charge_point.options import ConnectionOptions
from charger_drivers.ocpp.charge_point.outbox import Message
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.frames import Payload, RpcError
from charger_drivers.ocpp.peer import Outcome, Peer
from charger_drivers.ocpp.traffic import CallListener, OcppExchange

# The answers to these carry nothing that is used.
_NOTIFICATIONS = ("MeterValues", "StatusNotification")
# While pings are switched off, their key is looked at this often.
NO_PING_S = 10


class LinkContext(NamedTuple):
    """What the links of one station share."""

    options: ConnectionOptions
    rng: np.random.Generator
    handshakes: asyncio.Semaphore  # keeps a large station from overflowing the central system's backlog
    on_traffic: Callable[[OcppExchange], None] | None
    on_activity: Callable[["Link", bool], None]  # whether the link still has something to do
    on_answer: Callable[[], None]


def backoff_s(failures: int, options: ConnectionOptions, rng: np.random.Generator) -> float:
    """The wait before the next connection. Its random part spreads a station's charge points out."""
    return min(options.first_wait_s * 2.0 ** min(failures, 30), options.longest_wait_s) * rng.uniform(0.5, 1)


def _hold_back_pongs(socket: ClientConnection, point: ChargePoint) -> None:
    """websockets answers pings by itself, so the fault has to take its answers away."""
    send_frame = socket.protocol.send_frame

    def send_unless_pong(frame: Frame) -> None:
        if frame.opcode is not Opcode.PONG or "ocpp-no-pong" not in point.faults:
            send_frame(frame)

    socket.protocol.send_frame = send_unless_pong  # type: ignore[method-assign]


class Link:
    """Keeps a charge point connected. `set_due_ms` is told when, on its own clock, it next needs `review`."""

    def __init__(self, point: ChargePoint, context: LinkContext, set_due_ms: Callable[[int], None]) -> None:
        self.point, self._context, self._set_due_ms = point, context, set_due_ms
        self._work, self._hang_up = asyncio.Event(), asyncio.Event()
        self._retry, self._no_answer_is_held = asyncio.Event(), asyncio.Event()
        self._held_offline = self._backing_off = self._ending = self._hung_up_on_call = False
        self._answered = False  # whether the central system has answered a call on this connection
        self.listener: CallListener | None = None
        self._calling_for = 0  # the connector that the call in flight concerns

    def review(self) -> None:
        """Bring the charge point up to the present, and wake whatever that gives work to."""
        if not self._ending:
            self._set_due_ms(lifecycle.review(self.point))
        self._wake()

    def _wake(self) -> None:
        point = self.point
        if point.hanging_up:
            self._hang_up.set()
        if point.hanging_up or self._next_message() or (self._held_offline and self._may_connect()):
            self._context.on_activity(self, True)
            self._work.set()

    def send_sample(self, port: int, now_ms: int) -> None:
        """Send the meter values of a port's transaction, as at the end of a sample interval."""
        point = self.point
        connector = point.connectors[port - point.connectors[0].port]
        if connector.transaction and "ocpp-slow-samples" not in point.faults:
            meter_values.send_regular(point, connector, "Sampled", "Sample.Periodic", now_ms)
            self._wake()

    def wind_down(self) -> None:
        """At the end of the run, send the stop of each transaction and leave the physics as it is."""
        point, self._ending = self.point, True
        for connector in point.connectors:
            if transaction := connector.transaction:
                transactions.send_stop(point, connector, transaction, "Other", point.firmware.now_ms())
        self.review()

    def follow_faults(self) -> None:
        """A fault has begun or ended, which may have been why the last connection failed."""
        if self._backing_off:
            self._context.on_activity(self, True)
            self._retry.set()

    async def run(self, url: str) -> None:
        """Connect, and connect again, until cancelled or wound down."""
        point, context, options = self.point, self._context, self._context.options
        failures = 0
        # A cancellation can be lost while a connection fails, so it alone must not be what ends this.
        while not self._ending:
            while not self._may_connect():
                self._held_offline = True
                await self._rest()
            self._held_offline = False
            context.on_activity(self, True)
            try:
                async with context.handshakes:
                    socket = await open_socket(
                        url,
                        point.identity,
                        point.password or os.fsencode(options.passwords.get(point.identity, "")),
                        options,
                    )
            except ConnectionError as cause:
                point.notify(EventKind.OCPP_CONNECTION, f"cannot connect: {cause}. It keeps trying")
            else:
                self._answered = self._hung_up_on_call = False
                hung_up = await self._converse(socket, url.partition("?")[0])
                if self._answered:
                    failures = 0
                # A connection that fails at once each time is not made again at full speed.
                was_sound = self._answered or (hung_up and not self._hung_up_on_call)
                if (was_sound and options.reconnects_at_once) or not self._may_connect():
                    continue
            await self._back_off(backoff_s(failures, options, context.rng))
            failures += 1

    async def _back_off(self, wait_s: float) -> None:
        if self._ending:
            return
        self._backing_off = True
        self._retry.clear()
        self._context.on_activity(self, False)
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._retry.wait()
        self._backing_off = False

    def _may_connect(self) -> bool:
        return self.point.powered and "refusal" not in self.point.faults

    def _next_message(self) -> Message | None:
        point = self.point
        silent = not point.online or "no-reply" in point.faults
        return None if silent else point.outbox.peek(with_queue=point.accepted)

    async def _rest(self) -> None:
        self._work.clear()
        self._context.on_activity(self, bool(self.point.hanging_up))
        await self._work.wait()

    async def _converse(self, socket: ClientConnection, url: str) -> bool:
        """Talk until the connection ends. Return whether it was the charge point that hung up."""
        point = self.point
        if self._ending or not self._may_connect():
            socket.transport.abort()
            return True
        record = self._record if self._context.on_traffic else None
        _hold_back_pongs(socket, point)
        peer = Peer(socket, self._answer, self._disturb, record)
        point.notify(EventKind.OCPP_CONNECTION, f"is connected to {url}")
        self._no_answer_is_held.set()
        lifecycle.go_online(point)
        self.review()
        jobs = (self._send_calls(peer), peer.listen(), self._ping(socket), self._await_hang_up())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            self._context.on_activity(self, True)
            point.notify(
                EventKind.OCPP_CONNECTION, "has hung up" if point.hanging_up else "has lost its connection"
            )
        finally:
            point.go_offline()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            if point.hanging_up == "abort":
                socket.transport.abort()
            await socket.close(CloseCode.GOING_AWAY)
        hung_up, point.hanging_up = bool(point.hanging_up), None
        self._hang_up.clear()
        self.review()
        return hung_up

    async def _await_hang_up(self) -> None:
        await self._hang_up.wait()
        await self._no_answer_is_held.wait()

    async def _send_calls(self, peer: Peer) -> None:
        while True:
            # A triggered message follows the answer to its trigger.
            await self._no_answer_is_held.wait()
            if (message := self._next_message()) is None:
                await self._rest()
                continue
            try:
                result = await self._call(peer, message)
            except ConnectionError:
                return
            if self.point.online:
                lifecycle.take_answer(self.point, message, result)
                self._context.on_answer()
                if message.action not in _NOTIFICATIONS or result is None or self.point.resetting:
                    self.review()

    async def _call(self, peer: Peer, message: Message) -> Payload | None:
        point, action, timeout_s = self.point, message.action, self._context.options.timeout_s
        self._calling_for, payload = message.connector, point.outbox.payload_of(message)
        port = (point.connector(message.connector) or point.connectors[0]).port
        failure: str | None = "a closed connection"
        if self.listener:
            self.listener.call_sent(port, action)
        try:
            result = await peer.call(action, payload, timeout_s)
            self._answered, failure = True, self._why_invalid(action, result)
            return None if failure else result
        except TimeoutError:
            failure = f"no answer within {timeout_s:g} s"
            point.notify(EventKind.OCPP_CALL_FAILED, f"had no answer to a {action} within {timeout_s:g} s")
        except RpcError as error:
            failure = f"the error {error}"
            point.notify(EventKind.OCPP_CALL_FAILED, f"had a {action} answered with the error {error}")
        finally:
            if self.listener and failure and point.hanging_up:
                self.listener.call_abandoned(port)
            elif self.listener:
                self.listener.call_ended(port, action, payload, failure)
        return None

    def _why_invalid(self, action: str, result: Payload) -> str | None:
        if self.point.firmware.examines and (result or action not in _NOTIFICATIONS):
            from charger_drivers.ocpp.schemas import check_result

            try:
                check_result(action, result)
            except RpcError as error:
                detail = f"received an answer to a {action} that is not valid: {error}"
                self.point.notify(EventKind.OCPP_INVALID_MESSAGE, detail)
                return "an answer that is not valid"
        return None

    async def _ping(self, socket: ClientConnection) -> None:
        """Return once a ping has gone unanswered."""
        with suppress(TimeoutError, ConnectionClosed):
            while True:
                await asyncio.sleep(self.point.configuration.number("WebSocketPingInterval") or NO_PING_S)
                if self.point.configuration.number("WebSocketPingInterval"):
                    async with asyncio.timeout(self._context.options.timeout_s):
                        await (await socket.ping())

    def _answer(self, action: str, payload: Payload) -> Payload | None:
        if self._ending or not self.point.online:
            return None
        try:
            return answer(self.point, action, payload)
        finally:
            self._hung_up_on_call = not self.point.online
            self.review()

    async def _disturb(self, action: str, frame: str) -> str:
        """Delay an answer or cut it short, while the charge point has such a fault."""
        faults = self.point.faults
        if faults and faults.delay_s(1):
            self._no_answer_is_held.clear()
            await asyncio.sleep(faults.delay_s(self._context.rng.random()))
            self._no_answer_is_held.set()
        if "short-reply" in faults or (
            action == "GetConfiguration" and faults.strikes("ocpp-truncated-json", every=2)
        ):
            return frame[: max(len(frame) * 3 // 4, frame.index("{") + 1)]
        return frame

    def _record(self, action: str, payload: Payload, outcome: Outcome, incoming: bool) -> None:
        point, number = self.point, payload.get("connectorId") if incoming else self._calling_for
        connector = (type(number) is int and point.connector(number)) or point.connectors[0]
        if self._context.on_traffic:
            self._context.on_traffic(
                OcppExchange.of(connector.port, point.identity, incoming, action, payload, outcome)
            )
