"""The connection to an endpoint, which matches each reply to its request and times requests out."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol, cast

from charger_drivers.addresses import Framing
from charger_drivers.errors import LinkError
from charger_drivers.modbus.framing import Frame, frame_stream
from charger_drivers.modbus.request import Request, request_for
from charger_drivers.modbus.traffic import describe_exception

# One late reply is dropped by its id. If the next request fails too, the stream itself is suspect.
_TIMEOUTS_BEFORE_RECONNECT = 2
# A timer this late means that this process was busy, and the charger may not be at fault.
_STALL_S = 0.05
_MAX_EXTENSIONS = 3
_BUFFER_BYTES = 4096


class Transport(Protocol):
    """A way to open a byte stream, such as a TCP connection or a serial line. It can be opened again."""

    name: str  # what messages and the traffic log call the other end

    async def connect(self, protocol: asyncio.Protocol, timeout_s: float) -> None:
        """Open a stream and call `protocol.connection_made` with it, or raise LinkError with the cause."""


class ExchangeError(Exception):
    """A request that failed. The message says why, for the user."""


class UnreachableError(ExchangeError):
    """No connection could be opened."""


class DroppedError(ExchangeError):
    """The other end closed the connection."""


class NoReplyError(ExchangeError):
    """The timeout passed without a reply."""


class MismatchError(ExchangeError):
    """The device answered, but not as this make does."""


class RefusalError(ExchangeError):
    """The reply was a Modbus exception."""

    def __init__(self, code: int, request: str) -> None:
        super().__init__(f"{request} got {describe_exception(code)}")
        self.code = code

    @property
    def is_final(self) -> bool:
        """Whether the same request would be refused again, unlike with a busy device or gateway."""
        return self.code <= 3


@dataclass(slots=True)
class _PendingRequest:
    unit: int
    deadline: float
    reply: asyncio.Future[bytes]
    extensions: int = 0


class Connection(asyncio.BufferedProtocol, asyncio.Protocol):
    """Sends each request once over a transport. With RTU framing the caller must send one at a time."""

    _loop: asyncio.AbstractEventLoop

    def __init__(self, transport: Transport, framing: Framing, timeout_s: float) -> None:
        self.endpoint = transport.name
        self.timeout_s = timeout_s
        self.drops = 0  # how often the other end has closed it, as a charger does when it reboots
        self.replies = 0
        self.units: set[int] = set()  # of the devices that are asked on it
        self.on_stale_reply: Callable[[int], None] = lambda unit: None
        self._transport = transport
        self._is_rtu = framing == "rtu"
        self._frames = frame_stream(framing, is_server=False)
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))
        self._stream: asyncio.Transport | None = None
        self._is_closed = asyncio.Event()
        self._is_closed.set()
        self._closed_by_us = False
        self._transaction = 0
        self._waiting: dict[int, _PendingRequest] = {}
        self._unsent: list[bytes] = []
        self._timer: asyncio.TimerHandle | None = None
        self._timeouts = 0

    @property
    def is_open(self) -> bool:
        """Whether a request can be sent."""
        return self._stream is not None and not self._stream.is_closing()

    async def open(self) -> None:
        """Close any earlier stream and open a new one, or raise UnreachableError."""
        # Some chargers hang if they ever see two connections.
        await self.close()
        try:
            await self._transport.connect(self, self.timeout_s)
        except LinkError as error:
            raise UnreachableError(*error.args) from None

    async def close(self) -> None:
        """Fail the pending requests, and wait until the stream is closed."""
        self._abort()
        await self._is_closed.wait()

    async def exchange(self, unit: int, function: int, address: int, count: int, data: bytes = b"") -> bytes:
        """Send a request, and return the words read or written once the reply has been checked."""
        request = request_for(function, address, count, data)
        reply = await self._send(unit, request)
        if (words := request.words_in(reply)) is not None:
            return words
        if request.is_refused_by(reply):
            raise RefusalError(reply[1], str(request))
        raise ExchangeError(f"the reply to {request} has the wrong function, length or echo")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Start afresh on the stream that the transport opened."""
        self._loop = asyncio.get_running_loop()
        self._stream = cast(asyncio.Transport, transport)
        self._is_closed.clear()
        self._frames.clear()
        self._closed_by_us, self._timeouts = False, 0

    def connection_lost(self, exc: Exception | None) -> None:
        """Fail the pending requests, and count the loss unless this side caused it."""
        self._stream = None
        self._is_closed.set()
        self.drops += not self._closed_by_us
        self._fail_pending(DroppedError, self._loss_cause(exc))

    def get_buffer(self, sizehint: int) -> memoryview:
        """The buffer that a socket reads into. Without it, asyncio would allocate 256 kB for every reply."""
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        """Take the bytes that a socket has read."""
        self.data_received(self._buffer[:nbytes])

    def data_received(self, data: bytes | memoryview) -> None:
        """Hand each whole reply to its request. A stream that is not Modbus is closed."""
        frames = self._frames
        frames.feed(data)
        while frames.whole:
            self._match(frames.whole.popleft())
        if frames.is_broken:
            self._fail_pending(ExchangeError, "the reply is not Modbus TCP")
            self._abort()

    def _loss_cause(self, error: Exception | None) -> str:
        return f"the device {'reset' if error else 'closed'} the connection"

    def _allowed_s(self, request: Request) -> float:
        return self.timeout_s

    def _must_reconnect(self) -> bool:
        """Whether a timeout calls for a new stream. With RTU, a late reply could pass for the next."""
        return self._is_rtu or self._timeouts >= _TIMEOUTS_BEFORE_RECONNECT

    def _send(self, unit: int, request: Request) -> Awaitable[bytes]:
        if self._stream is None or self._stream.is_closing():
            raise DroppedError(self._loss_cause(None))
        loop = self._loop
        if self._is_rtu:
            self._frames.clear()
        else:
            self._transaction = self._transaction % 0xFFFF + 1
        deadline = loop.time() + self._allowed_s(request)
        waiting = self._waiting[self._transaction] = _PendingRequest(
            unit, deadline, asyncio.Future(loop=loop)
        )
        if not self._unsent:
            loop.call_soon(self._flush)
        self._unsent.append(self._frames.encode(unit, self._transaction, request.pdu))
        if self._timer is None or deadline < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_at(deadline, self._time_out)
        return waiting.reply

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if self._stream and self.is_open:
            self._stream.write(b"".join(unsent))

    def _match(self, frame: Frame) -> None:
        unit, transaction, pdu = frame
        waiting = self._waiting.get(transaction)
        # Some gateways reply under a unit id of their own. That of another device means a late reply.
        if waiting is None or (waiting.unit != unit and (self._is_rtu or unit in self.units)):
            self.on_stale_reply(unit)
            return
        del self._waiting[transaction]
        self.replies += 1
        self._timeouts = 0
        if not waiting.reply.done():
            waiting.reply.set_result(pdu)

    def _time_out(self) -> None:
        loop = self._loop
        now, timed_out = loop.time(), False
        for transaction, waiting in list(self._waiting.items()):
            if waiting.deadline > now:
                continue
            # The first extension is for a reply that is already on its way through this process's loop.
            stalled = now - waiting.deadline > _STALL_S
            if waiting.extensions < (_MAX_EXTENSIONS if stalled else 1):
                waiting.extensions += 1
                waiting.deadline = now + (self.timeout_s if stalled else min(self.timeout_s / 10, 0.01))
                continue
            del self._waiting[transaction]
            timed_out = True
            if not waiting.reply.done():
                waiting.reply.set_exception(NoReplyError(f"no reply within {self.timeout_s:g} s"))
        self._timer = None
        self._timeouts += timed_out
        if timed_out and self._must_reconnect():
            self._abort()
        elif self._waiting:
            self._timer = loop.call_at(min(each.deadline for each in self._waiting.values()), self._time_out)

    def _abort(self) -> None:
        if self._stream and self.is_open:
            self._closed_by_us = True
            self._fail_pending(DroppedError, "the connection was closed after requests went unanswered")
            self._stream.abort()

    def _fail_pending(self, error: type[ExchangeError], cause: str) -> None:
        waiting, self._waiting, self._unsent = self._waiting, {}, []
        if self._timer:
            self._timer.cancel()
            self._timer = None
        for each in waiting.values():
            if not each.reply.done():
                each.reply.set_exception(error(cause))
