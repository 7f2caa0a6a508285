"""One client's connection to the device server: frames in, replies out, and the wire faults between."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from pymodbus.constants import ExcCodes

from charger_drivers.addresses import Framing, format_endpoint
from charger_drivers.modbus.framing import BrokenStreamError, Frame, FrameStream
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.register_bank import RefusedError, RegisterBank, Request
from charger_drivers.modbus.server.wire_faults import Wire, WireFaults
from charger_drivers.modbus.tcp import abort_with_reset
from charger_drivers.modbus.traffic import Exchange

# A flood on one connection gives way to the others after this many requests.
_REQUESTS_PER_TURN = 256
_MAX_DELAYED_REPLIES = 4096
_BUFFER_BYTES = 4096
# On a serial line a silence ends a frame, whole or not.
_RTU_SILENCE_S = 0.5


class ServerContext(NamedTuple):
    """What all connections of a server have in common."""

    framing: Framing
    faults: WireFaults
    rng: np.random.Generator
    on_traffic: Callable[[Exchange], None] | None = None
    after_requests: Callable[[], None] = lambda: None  # before the replies to a batch of requests are sent


class ClientConnection(asyncio.BufferedProtocol):
    """Answers one client over any asyncio stream transport.

    While it is open it is a member of `peers`, the connections to the same endpoint. If `admits` returns
    False, it is reset as soon as it is made.
    """

    _transport: asyncio.Transport

    def __init__(
        self,
        endpoint: Endpoint,
        context: ServerContext,
        peers: set["ClientConnection"],
        admits: Callable[[], bool] = lambda: True,
    ) -> None:
        self._endpoint = endpoint
        self._context = context
        self._peers = peers
        self._admits = admits
        self._loop = asyncio.get_running_loop()
        self._frames = FrameStream(self._context.framing, is_server=True)
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))
        self._client_name = ""
        self._last_received_s = self._loop.time()
        self._replies: list[bytes] = []
        self._writing_paused = False
        self._idle_timer: asyncio.TimerHandle | None = None
        self._delay_timer: asyncio.TimerHandle | None = None
        self._delayed: deque[tuple[float, bytes]] = deque()
        self._behind_on: set[int] = set()
        self._withheld = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Join the peers, or reset the stream if it is not admitted."""
        self._transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        self._client_name = format_endpoint(*peer[:2]) if isinstance(peer, tuple) else peer or "unknown"
        if self._admits():
            self._peers.add(self)
            self._close_if_idle()
        else:
            self.reset()

    def eof_received(self) -> None:
        """Free its place at once, so that the client can reconnect without waiting."""
        self._peers.discard(self)

    def connection_lost(self, exc: Exception | None) -> None:
        """Leave the peers and cancel the timers."""
        self._peers.discard(self)
        for timer in (self._idle_timer, self._delay_timer):
            if timer:
                timer.cancel()

    def pause_writing(self) -> None:
        """Stop answering, because the client is not reading its replies."""
        self._writing_paused = True

    def resume_writing(self) -> None:
        """Go on answering."""
        self._writing_paused = False
        self._loop.call_soon(self._answer_requests)

    def get_buffer(self, sizehint: int) -> memoryview:
        """The buffer that a socket reads into."""
        # A plain protocol would have asyncio allocate 256 kB for every request of 12 bytes.
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        """Take the bytes that a socket has read."""
        self.data_received(bytes(self._buffer[:nbytes]))

    def data_received(self, data: bytes) -> None:
        """Answer the requests that these bytes complete."""
        now = self._loop.time()
        if self._context.framing == "rtu" and now - self._last_received_s > _RTU_SILENCE_S:
            self._frames.clear()
        self._last_received_s = now
        self._frames.feed(data)
        self._answer_requests()

    def reset(self) -> None:
        """Close at once, and drop the replies that were not sent."""
        self._peers.discard(self)
        abort_with_reset(self._transport)

    def _answer_requests(self) -> None:
        transport, drained, broken = self._transport, False, False
        try:
            for _ in range(_REQUESTS_PER_TURN):
                if transport.is_closing() or (frame := self._frames.take()) is None:
                    drained = True
                    break
                self._handle(frame)
        except BrokenStreamError:
            broken = True
        finally:
            self._context.after_requests()
        if transport.is_closing():
            return
        replies, self._replies = self._replies, []
        transport.write(b"".join(replies))
        if broken:
            transport.close()
        elif drained and not self._writing_paused:
            transport.resume_reading()
        else:
            transport.pause_reading()
            if not self._writing_paused:
                self._loop.call_soon(self._answer_requests)

    def _handle(self, frame: Frame) -> None:
        context, request = self._context, Request.decode(frame.pdu)
        bank = self._endpoint.find(frame.unit, request.address)
        words: Sequence[int] = request.words
        exception: int | None = None
        faults = Wire(active) if bank and (active := context.faults.active.item(bank.number)) else None
        if bank is None:
            exception = int(ExcCodes.GATEWAY_NO_RESPONSE)
            answered = context.framing == "tcp"
        elif answered := self._reaches_device(bank, faults):
            try:
                words = self._execute(request, bank, faults)
            except RefusedError as refusal:
                exception = refusal.code
                if faults and Wire.UNKNOWN_REGISTER_RESET in faults and exception == ExcCodes.ILLEGAL_ADDRESS:
                    self.reset()
                    answered = False
        if answered and bank and faults:
            self._reply_with_faults(frame, request, words, exception, bank.number, faults)
        elif answered:
            self._replies.append(
                self._frames.encode(request.reply(words, exception), frame.unit, frame.transaction)
            )
        if context.on_traffic:
            number, registers, offset = (
                (bank.number, bank.registers, bank.offset) if bank else (None, None, 0)
            )
            asked = frame.unit, request.function, request.address, request.size
            exception = exception if answered else None
            context.on_traffic(
                Exchange(number, self._client_name, *asked, words, exception, answered, registers, offset)
            )

    def _reaches_device(self, bank: RegisterBank, faults: Wire | None) -> bool:
        if faults:
            if Wire.CONNECTION_RESET in faults:
                self.reset()
                return False
            if Wire.NO_REPLY in faults or self._context.faults.hung[bank.number]:
                return False
        return bank.device.is_powered()

    def _execute(self, request: Request, bank: RegisterBank, faults: Wire | None) -> Sequence[int]:
        if faults and Wire.REFUSAL in faults:
            # Other devices keep the listener open, so the refusal is a gateway's exception.
            raise RefusedError(ExcCodes.GATEWAY_PATH_UNAVIABLE)
        if faults and Wire.BUSY in faults:
            raise RefusedError(ExcCodes.DEVICE_BUSY)
        lacks_optional = faults is not None and Wire.UNKNOWN_REGISTER_RESET in faults
        return bank.answer(request, lacks_optional=lacks_optional)

    def _reply_with_faults(
        self,
        frame: Frame,
        request: Request,
        words: Sequence[int],
        exception: int | None,
        number: int,
        faults: Wire,
    ) -> None:
        state = self._context.faults
        pdu = request.reply(words, exception)
        if Wire.SHORT_REPLY in faults and exception is None:
            pdu = request.reply(words[:-1], None) if request.function <= 4 else pdu[:-2]
        reply = self._frames.encode(pdu, frame.unit, frame.transaction)
        if Wire.ONE_BEHIND in faults:
            if state.about_to_slip[number]:
                # Only the connections that are open now fall behind, so that reconnecting ends the fault.
                state.about_to_slip[number] = False
                for connection in self._peers:
                    connection._behind_on.add(number)
                    connection._withheld = b""
            if number in self._behind_on:
                reply, self._withheld = self._withheld, reply
        delay_s = float(state.late_s[number]) if Wire.LATE_REPLY in faults else 0.0
        if Wire.DELAY in faults:
            delay_s += float(state.delay_s[number] + state.jitter_s[number] * self._context.rng.random())
        if not delay_s:
            self._replies.append(reply)
        elif len(self._delayed) == _MAX_DELAYED_REPLIES:
            self.reset()
        else:
            self._delayed.append((self._loop.time() + delay_s, reply))
            if self._delay_timer is None:
                self._delay_timer = self._loop.call_at(self._delayed[0][0], self._send_delayed)

    def _send_delayed(self) -> None:
        reply = self._delayed.popleft()[1]
        if not self._transport.is_closing():
            self._transport.write(reply)
        self._delay_timer = None
        if self._delayed:
            self._delay_timer = self._loop.call_at(self._delayed[0][0], self._send_delayed)

    def _close_if_idle(self) -> None:
        profile = self._endpoint.profile
        if profile and profile.link.idle_close_s:
            deadline = self._last_received_s + profile.link.idle_close_s
            if self._loop.time() >= deadline:
                self._transport.close()
            else:
                self._idle_timer = self._loop.call_at(deadline, self._close_if_idle)
