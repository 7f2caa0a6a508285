"""One client's connection to the device server: frames in, replies out, and the wire faults between."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import cast

import numpy as np
from pymodbus.constants import ExcCodes

from charger_drivers.addresses import Framing, format_endpoint
from charger_drivers.modbus.framing import Frame, frame_stream
from charger_drivers.modbus.request import Request, decode_request
from charger_drivers.modbus.server.batch import RequestBatch
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.register_bank import RefusedError, RegisterBank
from charger_drivers.modbus.server.wire_faults import NOT_A_PORT, Wire, WireFaults
from charger_drivers.modbus.tcp import abort_with_reset
from charger_drivers.modbus.traffic import Exchange, to_words

# A flood on one connection gives way to the others after this many requests.
_REQUESTS_PER_TURN = 256
_MAX_DELAYED_REPLIES = 4096
_BUFFER_BYTES = 4096
_BROADCAST = 0
# RTU frames that come through a gateway may be held up on the way, so only a long silence ends one.
_RTU_SILENCE_S = 0.5


@dataclass(frozen=True, slots=True)
class ServerContext:
    """What all connections of a server have in common."""

    framing: Framing
    faults: WireFaults
    rng: np.random.Generator
    on_traffic: Callable[[Exchange], None] | None = None
    batch: RequestBatch = field(default_factory=RequestBatch)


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
        self._frames = frame_stream(context.framing, is_server=True)
        self._over_tcp = context.framing == "tcp"
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))
        self._client_name = ""
        self._last_received_s = monotonic()
        self._replies: list[bytes] = []
        self._reading_paused = self._writing_paused = False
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
        self._context.batch.add(self, self._loop)

    def get_buffer(self, sizehint: int) -> memoryview:
        """The buffer that a socket reads into."""
        # A plain protocol would have asyncio allocate 256 kB for every request of 12 bytes.
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        """Take the bytes that a socket has read."""
        self.data_received(self._buffer[:nbytes])

    def data_received(self, data: bytes | memoryview) -> None:
        """Have the requests that these bytes complete answered."""
        now = monotonic()
        if not self._over_tcp and now - self._last_received_s > _RTU_SILENCE_S:
            self._frames.note_silence()
        self._last_received_s = now
        self._frames.feed(data)
        self._context.batch.answer_or_add(self, self._loop)

    def reset(self) -> None:
        """Close at once, and drop the replies that were not sent."""
        self._peers.discard(self)
        abort_with_reset(self._transport)

    def answer_requests(self) -> None:
        """Carry out the requests that have arrived, and keep their replies for `send_replies`."""
        frames, room = self._frames.whole, _REQUESTS_PER_TURN
        try:
            while frames and room and not self._transport.is_closing():
                self._handle(frames.popleft())
                room -= 1
        except Exception as error:
            # This is a bug in chargeloop. The other connections of the batch must still get their replies.
            self.reset()
            self._loop.call_exception_handler({"message": "A Modbus request failed", "exception": error})

    def send_replies(self) -> None:
        """Send the replies that were kept. Nothing more is read until all that has arrived is answered."""
        transport = self._transport
        if transport.is_closing():
            return
        replies, self._replies = self._replies, []
        transport.write(b"".join(replies))
        has_more = self._frames.whole
        if self._frames.is_broken and not has_more:
            transport.close()
        elif has_more or self._writing_paused:
            self._reading_paused = True
            transport.pause_reading()
            if not self._writing_paused:
                self._context.batch.add(self, self._loop)
        elif self._reading_paused:
            self._reading_paused = False
            transport.resume_reading()

    def _handle(self, frame: Frame) -> None:
        unit, transaction, pdu = frame
        context, request, over_tcp = self._context, decode_request(pdu), self._over_tcp
        if unit == _BROADCAST and not over_tcp:
            self._broadcast(request)
            return
        bank = self._endpoint.find(unit, request.address, over_tcp)
        data = request.data
        exception: int | None = None
        faults = context.faults.on(bank.number) if bank else None
        if bank is None:
            exception = int(ExcCodes.GATEWAY_NO_RESPONSE)
            answered = over_tcp
        elif answered := (not faults or self._gets_through(bank, faults)) and bank.device.is_powered():
            try:
                data = _answer_with_faults(request, bank, faults) if faults else bank.answer(request)
            except RefusedError as refusal:
                exception = refusal.code
                if faults and Wire.UNKNOWN_REGISTER_RESET in faults and exception == ExcCodes.ILLEGAL_ADDRESS:
                    self.reset()
                    answered = False
        if answered and bank and faults:
            self._reply_with_faults(frame, request, data, exception, bank.number, faults)
        elif answered:
            self._replies.append(self._frames.encode(unit, transaction, request.reply(data, exception)))
        if context.on_traffic:
            self._report(unit, request, bank, data, exception if answered else None, answered)

    def _broadcast(self, request: Request) -> None:
        """Every unit carries out a write to unit 0 if it can, and none replies. A read is ignored."""
        for unit in self._endpoint.units if request.function > 4 else ():
            bank = self._endpoint.find(unit, request.address)
            assert bank is not None
            faults, exception = self._context.faults.on(bank.number), None
            if (not faults or self._gets_through(bank, faults)) and bank.device.is_powered():
                try:
                    _answer_with_faults(request, bank, faults or Wire(0))
                except RefusedError as refusal:
                    exception = refusal.code
                self._report(_BROADCAST, request, bank, request.data, exception, answered=True)

    def _report(
        self,
        unit: int,
        request: Request,
        bank: RegisterBank | None,
        data: bytes,
        exception: int | None,
        answered: bool,
    ) -> None:
        if on_traffic := self._context.on_traffic:
            port = bank.number if bank and bank.number != NOT_A_PORT else None
            asked = port, self._client_name, unit, request.function, request.address, request.size
            registers, offset = (bank.profile, bank.offset) if bank else (None, 0)
            on_traffic(Exchange(*asked, to_words(data), exception, answered, registers, offset))

    def _gets_through(self, bank: RegisterBank, faults: Wire) -> bool:
        if Wire.CONNECTION_RESET in faults:
            self.reset()
            return False
        return not (Wire.NO_REPLY in faults or self._context.faults.hung[bank.number])

    def _reply_with_faults(
        self,
        frame: Frame,
        request: Request,
        data: bytes,
        exception: int | None,
        number: int,
        faults: Wire,
    ) -> None:
        unit, transaction, _ = frame
        state = self._context.faults
        pdu = request.reply(data, exception)
        if Wire.SHORT_REPLY in faults and exception is None:
            pdu = request.reply(data[:-2], None) if request.function <= 4 else pdu[:-2]
        reply = self._frames.encode(unit, transaction, pdu)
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
            left_s = self._last_received_s + profile.link.idle_close_s - monotonic()
            if left_s <= 0:
                self._transport.close()
            else:
                self._idle_timer = self._loop.call_later(left_s, self._close_if_idle)


def _answer_with_faults(request: Request, bank: RegisterBank, faults: Wire) -> bytes:
    if Wire.REFUSAL in faults:
        # Other devices keep the listener open, so the refusal is a gateway's exception.
        raise RefusedError(ExcCodes.GATEWAY_PATH_UNAVIABLE)
    if Wire.BUSY in faults:
        raise RefusedError(ExcCodes.DEVICE_BUSY)
    return bank.answer(request, lacks_optional=Wire.UNKNOWN_REGISTER_RESET in faults)
