"""The client's end of a serial bus: replies that are damaged or late."""

import asyncio
from itertools import count
from typing import NamedTuple

from charger_drivers.addresses import LineSettings
from charger_drivers.modbus.client.connection import Connection, NoReplyError, Transport
from charger_drivers.modbus.framing import Frame
from charger_drivers.modbus.request import Request

# After a request has timed out, its reply may still come for this many more timeouts.
_LATE_TIMEOUTS = 2
# How often a request is sent while its replies are damaged.
_TRIES = 3
# The unit id and the checksum.
_FRAMING_BYTES = 3


class DamagedReplyError(NoReplyError):
    """Enough bytes for a reply arrived, but their checksum was wrong."""


class _Unanswered(NamedTuple):
    unit: int
    request: Request
    until_s: float


class BusConnection(Connection):
    """A request that meets noise is sent again. A late reply is not taken for a later request's."""

    def __init__(self, transport: Transport, line: LineSettings, timeout_s: float) -> None:
        super().__init__(transport, "rtu", timeout_s)
        self._line = line
        self._request: Request | None = None
        self._heard_bytes = 0  # since the request or the last whole frame
        self._answering: set[int] = set()  # the units that answered their last request
        self._was_answered = False  # whether the last request on the bus was
        self._unanswered: list[_Unanswered] = []

    def data_received(self, data: bytes | memoryview) -> None:
        """Count the bytes, and hand each whole reply to its request."""
        self._heard_bytes += len(data)
        super().data_received(data)

    async def _send(self, unit: int, request: Request) -> bytes:
        await self._wait_for_late_reply(unit, request)
        # Silence may mean that the request was damaged, but each try at a dead unit holds up all the others.
        tries_in_silence = 2 if self._was_answered and unit in self._answering else 1
        self._answering.discard(unit)
        self._was_answered = False
        for tries in count(1):
            try:
                reply = await self._send_once(unit, request)
            except NoReplyError as error:
                if tries >= (_TRIES if isinstance(error, DamagedReplyError) else tries_in_silence):
                    raise
            else:
                break
        self._answering.add(unit)
        self._was_answered = True
        return reply

    async def _send_once(self, unit: int, request: Request) -> bytes:
        self._request, self._heard_bytes = request, 0
        try:
            return await super()._send(unit, request)
        except NoReplyError:
            echo_bytes = (len(request.pdu) + _FRAMING_BYTES) * self._frames.echoes
            if self._heard_bytes - echo_bytes >= request.reply_bytes + _FRAMING_BYTES:
                raise DamagedReplyError(
                    f"the reply was damaged; check the wiring, and that the device is set to {self._line}"
                ) from None
            until_s = self._loop.time() + _LATE_TIMEOUTS * self.timeout_s
            self._unanswered.append(_Unanswered(unit, request, until_s))
            raise

    async def _wait_for_late_reply(self, unit: int, request: Request) -> None:
        """Wait while a late reply of the same length may come, since a reply does not name its address."""
        now_s = asyncio.get_running_loop().time()
        self._unanswered = [each for each in self._unanswered if each.until_s > now_s]
        for each in reversed(self._unanswered):
            same_shape = request.function <= 4 and each.request.reply_start == request.reply_start
            if each.unit == unit and same_shape and each.request.pdu != request.pdu:
                await asyncio.sleep(each.until_s - now_s)
                return

    def _match(self, frame: Frame) -> None:
        unit, _, reply = frame
        self._heard_bytes = 0
        request = self._request
        fits = request and (request.words_in(reply) is not None or request.is_refused_by(reply))
        if not fits and any(each.unit == unit for each in self._unanswered):
            self.on_stale_reply(unit)
        else:
            super()._match(frame)

    def _loss_cause(self, error: Exception | None) -> str:
        return "the serial device has gone; is the adapter plugged in?"

    def _allowed_s(self, request: Request) -> float:
        line, both_bytes = self._line, len(request.pdu) + request.reply_bytes + 2 * _FRAMING_BYTES
        return self.timeout_s + both_bytes * line.byte_s + 2 * line.silence_s

    def _must_reconnect(self) -> bool:
        return False
