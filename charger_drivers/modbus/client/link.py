"""The devices behind one endpoint, taking turns on its connection."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from charger_drivers.modbus.client.connection import (
    Connection,
    DroppedError,
    ExchangeError,
    NoReplyError,
    UnreachableError,
)
from charger_drivers.modbus.client.registers import RegisterClient
from stations.arrays import NEVER_MS

_Device = TypeVar("_Device", bound="Device")

_FIRST_BACKOFF_MS = 250
_MAX_BACKOFF_MS = 5_000
# While others wait behind them, silent units get one part in this many of a gateway's time.
_RETRY_SHARE = 4
# A paced run does not wait for a link that takes longer than this over one device.
SLOW_TURN_S = 0.08
_BUSY_SHARE = 0.25
# Reading the CPU time takes a system call, so turns that begin this close together share a stopwatch.
_SAME_MOMENT_S = 0.001


class Stopwatch:
    """Measures wall time and this thread's CPU time from when it is made."""

    def __init__(self) -> None:
        self.began_s, self._cpu_s = time.perf_counter(), time.thread_time()

    @property
    def elapsed_s(self) -> float:
        """The wall time so far."""
        return time.perf_counter() - self.began_s

    @property
    def was_busy(self) -> bool:
        """Whether the time went on this thread's own work rather than on waiting."""
        return time.thread_time() - self._cpu_s > _BUSY_SHARE * self.elapsed_s


class Device:
    """Anything that takes turns on a link, such as a charger's port or a meter."""

    def __init__(self, link: "Link", client: RegisterClient) -> None:
        self.link, self.client = link, client
        self.failures = 0  # in a row
        self.good_turns = self.retry_ms = 0
        self.error = ""  # its address and its latest failure, for the user
        self.identified_at_drops = -1  # the connection's count of drops when `identify` last succeeded
        link.devices.append(self)

    async def identify(self) -> None:
        """Read what differs between devices of one make. This precedes a turn after any failure or drop."""

    async def take_turn(self) -> None:
        """Make the exchanges that are due. An ExchangeError fails the turn."""

    def fail(self, error: ExchangeError, retry_ms: int) -> None:
        """Called after a failed turn, with the time at which the next one is allowed."""
        self.failures, self.retry_ms, self.identified_at_drops = self.failures + 1, retry_ms, -1
        self.error = f"{self.client.address}: {error}"

    def note_stale_reply(self) -> None:
        """Called when a reply from its unit id matches no pending request."""


def by_link(devices: Iterable[_Device]) -> dict["Link", list[_Device]]:
    """The devices on each link, in their order."""
    found: dict[Link, list[_Device]] = {}
    for device in devices:
        found.setdefault(device.link, []).append(device)
    return found


def _backoff_ms(failures: int) -> int:
    return min(_FIRST_BACKOFF_MS << min(failures, 16), _MAX_BACKOFF_MS)


class Link:
    """Gives turns to `window` devices at once, and backs off from those that fail.

    Only this project's own server is known to allow a window above one.
    """

    def __init__(
        self, connection: Connection, window: int, link_ms: Callable[[], int], *, paced: bool
    ) -> None:
        self.connection = connection
        self.devices: list[Device] = []
        self.turns = 0  # that have ended, as a measure of progress
        self.is_slow = False
        self.round_s = 0.0  # about how long a turn of every device that answers takes
        self.line_round_s = 0.0  # the same for all devices on a serial line, worked out from its speed
        self.backs_off, self._is_stopped = True, False
        self._internal_error: BaseException | None = None
        self.window = window
        self._link_ms = link_ms
        self._paced = paced
        self._stopwatch = Stopwatch()
        self._turn_s: dict[Device, float] = {}
        self._healthy: deque[Device] = deque()
        self._retries: deque[Device] = deque()
        self._queued: set[Device] = set()
        self._serving: set[Device] = set()
        self._workers: set[asyncio.Task[None]] = set()
        self._waiters: dict[asyncio.Future[None], set[Device]] = {}
        self._opening = asyncio.Lock()
        self._unreachable = UnreachableError()
        self._failed_opens = 0
        self._next_open_ms = 0
        self._next_retry_ms = 0
        connection.on_stale_reply = self._note_stale_reply

    def submit(self, devices: Sequence[Device]) -> list[Device]:
        """Give each device a turn, unless it is backing off. Returns those that get one."""
        now_ms = self._link_ms() if self.backs_off else NEVER_MS
        devices = [
            each for each in devices if not (self._is_stopped or (each.failures and now_ms < each.retry_ms))
        ]
        for device in devices:
            if device not in self._queued:
                self._queued.add(device)
                if device not in self._serving:
                    self._enqueue(device)
        for _ in range(min(self.window - len(self._workers), len(self._healthy) + len(self._retries))):
            self._workers.add(asyncio.create_task(self._work()))
        return devices

    def is_busy_with(self, device: Device) -> bool:
        """Whether the device is having its turn."""
        return device in self._serving

    def when_served(self, devices: Sequence[Device]) -> asyncio.Future[None]:
        """A future that is done once each of these submitted devices has finished its turn."""
        served = asyncio.get_running_loop().create_future()
        self._waiters[served] = set(devices)
        served.add_done_callback(self._waiters.pop)
        return served

    def raise_internal_error(self) -> None:
        """Raise what a turn has raised since the last call, unless it was an ExchangeError."""
        error, self._internal_error = self._internal_error, None
        if error:
            raise error

    async def stop(self) -> None:
        """Cancel the turns under way, release whoever waits for them, and close the connection."""
        workers, self._is_stopped = list(self._workers), True
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
        for served in self._waiters:
            if not served.done():
                served.set_result(None)
        await self.connection.close()

    def _enqueue(self, device: Device) -> None:
        (self._retries if device.failures else self._healthy).append(device)

    def _next(self) -> Device | None:
        if self._healthy:
            return self._healthy.popleft()
        if self._retries and (not self.backs_off or self._link_ms() >= self._next_retry_ms):
            return self._retries.popleft()
        return None

    async def _work(self) -> None:
        try:
            while device := self._next():
                self._queued.remove(device)
                self._serving.add(device)
                try:
                    await self._take_turn(device)
                except Exception as error:
                    # This is a bug in chargeloop. It is raised after the others have had their turns.
                    self._internal_error = error
                    device.fail(ExchangeError(error), self._link_ms() + _MAX_BACKOFF_MS)
                self._end_turn(device)
        finally:
            self._workers.discard(asyncio.current_task())

    def _end_turn(self, device: Device) -> None:
        self._serving.remove(device)
        self.turns += 1
        if device in self._queued:
            if not device.failures or not self.backs_off:
                self._enqueue(device)
                return
            self._queued.remove(device)
        for served, devices in self._waiters.items():
            devices.discard(device)
            if not devices and not served.done():
                served.set_result(None)

    async def _take_turn(self, device: Device) -> None:
        """Give a device its turn, and repeat it if an idle connection was closed or a refusal was found."""
        began_s = time.perf_counter()
        if began_s - self._stopwatch.began_s > _SAME_MOMENT_S:
            self._stopwatch = Stopwatch()
        stopwatch = self._stopwatch
        may_be_stale = self.connection.is_open
        while True:
            refusals_found = device.client.refusals_found
            try:
                if not self.connection.is_open:
                    await self._open()
                if device.identified_at_drops != (drops := self.connection.drops):
                    await device.identify()
                    device.identified_at_drops = drops
                await device.take_turn()
                break
            except ExchangeError as error:
                # Chargers close idle connections. At a register they lack, some reset one or stay silent.
                was_dropped = isinstance(error, DroppedError)
                has_found_refusal = device.client.refusals_found > refusals_found
                if was_dropped and (may_be_stale or has_found_refusal):
                    may_be_stale = False
                elif not (has_found_refusal and isinstance(error, NoReplyError)):
                    self._fail(device, error, began_s)
                    return
        device.failures = 0
        device.good_turns += 1
        turn_s = time.perf_counter() - began_s
        self.round_s += (turn_s - self._turn_s.get(device, 0.0)) / self.window
        self._turn_s[device] = turn_s
        self.is_slow = self.is_slow and turn_s > SLOW_TURN_S and not stopwatch.was_busy

    def _fail(self, device: Device, error: ExchangeError, began_s: float) -> None:
        now_ms = self._link_ms()
        delays_others = self.window == 1 and any(not each.failures for each in self.devices)
        if self._paced and device.failures and delays_others:
            self._next_retry_ms = now_ms + round((time.perf_counter() - began_s) * 1000 * (_RETRY_SHARE - 1))
        device.fail(error, now_ms + _backoff_ms(device.failures))

    async def _open(self) -> None:
        async with self._opening:
            if self.connection.is_open:
                return
            if self.backs_off and self._link_ms() < self._next_open_ms:
                raise UnreachableError(*self._unreachable.args)
            try:
                await self.connection.open()
            except UnreachableError as error:
                self._unreachable = error
                self._next_open_ms = self._link_ms() + _backoff_ms(self._failed_opens)
                self._failed_opens += 1
                raise
            self._failed_opens = 0

    def _note_stale_reply(self, unit: int) -> None:
        sender = next((each for each in self.devices if each.client.unit == unit), self.devices[0])
        sender.note_stale_reply()
