"""One client's connection to the device server: frames in, replies out, and the wire faults between."""

import asyncio
import socket
import struct
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from pymodbus.constants import ExcCodes

from charger_drivers.addresses import format_endpoint
from charger_drivers.modbus.framing import BrokenStreamError, Frame, FrameStream
from charger_drivers.modbus.server.register_bank import Bank, RefusedError, Request
from charger_drivers.modbus.server.wire_faults import Wire
from charger_drivers.modbus.traffic import Exchange

if TYPE_CHECKING:
    from charger_drivers.modbus.server.listener import Listener

# A flood on one connection gives way to the others after this many requests.
_REQUESTS_PER_TURN = 256
_MAX_DELAYED_REPLIES = 4096
_INBOX_BYTES = 4096
# On a serial line a silence ends a frame, whole or not.
_RTU_SILENCE_S = 0.5
_LINGER_NOT = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class ClientConnection(asyncio.BufferedProtocol):
    _transport: asyncio.Transport

    def __init__(self, listener: "Listener") -> None:
        self._listener = listener
        self._shared = listener.shared
        self._loop = asyncio.get_running_loop()
        self._stream = FrameStream(self._shared.framing, is_server=True)
        self._inbox = memoryview(bytearray(_INBOX_BYTES))
        self._peer = ""
        self._heard_at = self._loop.time()
        self._replies: list[bytes] = []
        self._client_is_full = False
        self._idle_timer: asyncio.TimerHandle | None = None
        self._delay_timer: asyncio.TimerHandle | None = None
        self._delayed: deque[tuple[float, bytes]] = deque()
        self._behind_on: set[int] = set()
        self._withheld = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._peer = format_endpoint(*(transport.get_extra_info("peername") or ("unknown", 0))[:2])
        if self._listener.admit(self):
            self._close_if_idle()
        else:
            self.reset()

    def eof_received(self) -> None:
        self._listener.connections.discard(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.connections.discard(self)
        for timer in (self._idle_timer, self._delay_timer):
            if timer:
                timer.cancel()

    def pause_writing(self) -> None:
        self._client_is_full = True

    def resume_writing(self) -> None:
        self._client_is_full = False
        self._loop.call_soon(self._work)

    def get_buffer(self, sizehint: int) -> memoryview:
        # A plain protocol would have asyncio allocate 256 kB for every request of 12 bytes.
        return self._inbox

    def buffer_updated(self, nbytes: int) -> None:
        now = self._loop.time()
        if self._shared.framing == "rtu" and now - self._heard_at > _RTU_SILENCE_S:
            self._stream.clear()
        self._heard_at = now
        self._stream.feed(bytes(self._inbox[:nbytes]))
        self._work()

    def reset(self) -> None:
        self._listener.connections.discard(self)
        with suppress(OSError):
            self._transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_NOT
            )
        self._transport.abort()

    def _work(self) -> None:
        transport, drained, broken = self._transport, False, False
        try:
            for _ in range(_REQUESTS_PER_TURN):
                if transport.is_closing() or (frame := self._stream.take()) is None:
                    drained = True
                    break
                self._handle(frame)
        except BrokenStreamError:
            broken = True
        finally:
            self._shared.firmware.apply()
        if transport.is_closing():
            return
        replies, self._replies = self._replies, []
        transport.write(b"".join(replies))
        if broken:
            transport.close()
        elif drained and not self._client_is_full:
            transport.resume_reading()
        else:
            transport.pause_reading()
            if not self._client_is_full:
                self._loop.call_soon(self._work)

    def _handle(self, frame: Frame) -> None:
        shared, request = self._shared, Request.decode(frame.pdu)
        bank = self._listener.endpoint.find(frame.unit, request.address)
        words: Sequence[int] = request.words
        exception: int | None = None
        faults = Wire(active) if bank and (active := int(shared.faults.active[bank.port])) else None
        if bank is None:
            exception = int(ExcCodes.GATEWAY_NO_RESPONSE)
            answered = shared.framing == "tcp"
        elif answered := self._arrives(bank, faults):
            try:
                words = self._execute(request, bank, faults)
            except RefusedError as refusal:
                exception = refusal.code
                if faults and Wire.UNKNOWN_REGISTER_RESET in faults and exception == ExcCodes.ILLEGAL_ADDRESS:
                    self.reset()
                    answered = False
        if answered and bank and faults:
            self._reply_badly(frame, request, words, exception, bank.port, faults)
        elif answered:
            self._replies.append(
                self._stream.encode(request.reply(words, exception), frame.unit, frame.transaction)
            )
        if shared.on_traffic:
            port, registers, offset = (bank.port, bank.registers, bank.offset) if bank else (None, None, 0)
            asked = frame.unit, request.function, request.address, request.size
            exception = exception if answered else None
            shared.on_traffic(
                Exchange(port, self._peer, *asked, words, exception, answered, registers, offset)
            )

    def _arrives(self, bank: Bank, faults: Wire | None) -> bool:
        if faults:
            if Wire.CONNECTION_RESET in faults:
                self.reset()
                return False
            if Wire.NO_REPLY in faults or self._shared.faults.hung[bank.port]:
                return False
        return bool(self._shared.firmware.chargers.powered[bank.port])

    def _execute(self, request: Request, bank: Bank, faults: Wire | None) -> Sequence[int]:
        if faults and Wire.REFUSAL in faults:
            # Its neighbours keep the listener open, so it answers as a gateway would.
            raise RefusedError(ExcCodes.GATEWAY_PATH_UNAVIABLE)
        if faults and Wire.BUSY in faults:
            raise RefusedError(ExcCodes.DEVICE_BUSY)
        lacks_optional = faults is not None and Wire.UNKNOWN_REGISTER_RESET in faults
        return bank.answer(request, self._shared.firmware, lacks_optional=lacks_optional)

    def _reply_badly(
        self,
        frame: Frame,
        request: Request,
        words: Sequence[int],
        exception: int | None,
        port: int,
        faults: Wire,
    ) -> None:
        state = self._shared.faults
        pdu = request.reply(words, exception)
        if Wire.SHORT_REPLY in faults and exception is None:
            pdu = request.reply(words[:-1], None) if request.function <= 4 else pdu[:-2]
        reply = self._stream.encode(pdu, frame.unit, frame.transaction)
        if Wire.ONE_BEHIND in faults:
            if state.about_to_slip[port]:
                # Only the connections that are open now slip, so that reconnecting is the cure.
                state.about_to_slip[port] = False
                for connection in self._listener.connections:
                    connection._behind_on.add(port)
                    connection._withheld = b""
            if port in self._behind_on:
                reply, self._withheld = self._withheld, reply
        delay_s = float(state.late_s[port]) if Wire.LATE_REPLY in faults else 0.0
        if Wire.DELAY in faults:
            delay_s += float(state.delay_s[port] + state.jitter_s[port] * self._shared.rng.random())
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
        self._delay_timer = (
            self._loop.call_at(self._delayed[0][0], self._send_delayed) if self._delayed else None
        )

    def _close_if_idle(self) -> None:
        profile = self._listener.endpoint.profile
        if profile and profile.link.idle_close_s:
            deadline = self._heard_at + profile.link.idle_close_s
            if self._loop.time() >= deadline:
                self._transport.close()
            else:
                self._idle_timer = self._loop.call_at(deadline, self._close_if_idle)
