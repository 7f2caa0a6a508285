"""The ports behind one endpoint, taking turns on its connection."""

import asyncio
from collections import deque
from collections.abc import Callable

from charger_drivers.modbus.client.connection import Connection, DroppedError, ExchangeError, UnreachableError
from charger_drivers.modbus.client.port import Port
from charger_drivers.modbus.client.slow_links import PATIENCE_S, Stopwatch

_FIRST_BACKOFF_MS = 250
_MAX_BACKOFF_MS = 5_000
# While others wait behind them, silent units get one part in this many of a gateway's time.
_RETRY_SHARE = 4


def _backoff_ms(failures: int) -> int:
    return min(_FIRST_BACKOFF_MS << min(failures, 16), _MAX_BACKOFF_MS)


class Link:
    """`window` ports are served at once. Only this project's own server is known to allow more than one."""

    def __init__(
        self, connection: Connection, window: int, link_ms: Callable[[], int], *, paced: bool
    ) -> None:
        self.connection = connection
        self.ports: list[Port] = []
        self.turns = 0  # that have ended, as a measure of progress
        self.is_slow = False
        self.round_s = 0.0  # about how long a turn of every port that answers takes
        self.backs_off = True
        self.crash: BaseException | None = None
        self._window = window
        self._link_ms = link_ms
        self._paced = paced
        self._turn_s: dict[Port, float] = {}
        self._healthy: deque[Port] = deque()
        self._retries: deque[Port] = deque()
        self._queued: set[Port] = set()
        self._serving: set[Port] = set()
        self._workers: set[asyncio.Task[None]] = set()
        self._waiters: list[tuple[set[Port], asyncio.Future[None]]] = []
        self._opening = asyncio.Lock()
        self._unreachable = UnreachableError()
        self._failed_opens = 0
        self._next_open_ms = 0
        self._next_retry_ms = 0
        connection.on_stale_reply = self._note_stale_reply

    @property
    def replies(self) -> int:
        return self.connection.replies

    def submit(self, ports: list[Port]) -> list[Port]:
        """Give each port a turn, unless it is backing off. Returns those that get one."""
        now_ms = self._link_ms()
        ports = [port for port in ports if not (port.failures and self.backs_off and now_ms < port.retry_ms)]
        for port in ports:
            if port not in self._queued:
                self._queued.add(port)
                if port not in self._serving:
                    self._line_up(port)
        for _ in range(min(self._window - len(self._workers), len(self._healthy) + len(self._retries))):
            self._workers.add(asyncio.create_task(self._work()))
        return ports

    def is_busy_with(self, port: Port) -> bool:
        return port in self._serving

    def when_served(self, ports: list[Port]) -> asyncio.Future[None]:
        served = asyncio.get_running_loop().create_future()
        self._waiters.append((set(ports), served))
        return served

    async def stop(self) -> None:
        workers = list(self._workers)
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
        for _, served in self._waiters:
            if not served.done():
                served.set_result(None)
        await self.connection.close()

    def _line_up(self, port: Port) -> None:
        (self._retries if port.failures else self._healthy).append(port)

    def _next(self) -> Port | None:
        if self._healthy:
            return self._healthy.popleft()
        if self._retries and (not self.backs_off or self._link_ms() >= self._next_retry_ms):
            return self._retries.popleft()
        return None

    async def _work(self) -> None:
        try:
            while port := self._next():
                self._queued.remove(port)
                self._serving.add(port)
                try:
                    await self._take_turn(port)
                except Exception as error:
                    # Not the charger's doing. The driver raises it, once the other ports have had their turn.
                    self.crash = error
                    port.fail(ExchangeError(error), self._link_ms() + _MAX_BACKOFF_MS)
                self._end_turn(port)
        finally:
            self._workers.discard(asyncio.current_task())

    def _end_turn(self, port: Port) -> None:
        self._serving.remove(port)
        self.turns += 1
        if port in self._queued:
            if not port.failures or not self.backs_off:
                self._line_up(port)
                return
            self._queued.remove(port)
        for waiter in self._waiters[:]:
            ports, served = waiter
            ports.discard(port)
            if not ports or served.done():
                self._waiters.remove(waiter)
                if not served.done():
                    served.set_result(None)

    async def _take_turn(self, port: Port) -> None:
        turn = Stopwatch()
        try:
            await self._serve(port)
        except ExchangeError as error:
            now_ms = self._link_ms()
            if (
                self._paced
                and self._window == 1
                and port.failures
                and any(not each.failures for each in self.ports)
            ):
                self._next_retry_ms = now_ms + round(turn.elapsed_s * 1000 * (_RETRY_SHARE - 1))
            port.fail(error, now_ms + _backoff_ms(port.failures))
        else:
            port.succeed()
            turn_s = turn.elapsed_s
            self.round_s += (turn_s - self._turn_s.get(port, 0.0)) / self._window
            self._turn_s[port] = turn_s
            self.is_slow = self.is_slow and turn_s > PATIENCE_S and not turn.was_busy

    async def _serve(self, port: Port) -> None:
        """Chargers close idle connections, and some reset on a register that is then ruled out.

        After either the port starts over on a new connection, and reads the charger before it writes.
        """
        may_be_stale = self.connection.is_open
        while True:
            refusals = len(port.remote.refused)
            if not self.connection.is_open:
                await self._open()
            try:
                return await port.serve()
            except DroppedError:
                if not may_be_stale and len(port.remote.refused) <= refusals:
                    raise
                may_be_stale = False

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
        next((port for port in self.ports if port.remote.unit == unit), self.ports[0]).note_stale_reply()
