"""The charger interface over Modbus."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.descriptors import require_descriptors
from charger_drivers.errors import ChargerSetupError
from charger_drivers.interface import Notice, Readings, Reply, Traits
from charger_drivers.modbus.client.bus import turn_s
from charger_drivers.modbus.client.context import DriverContext, OrderedLimits, Target
from charger_drivers.modbus.client.decoding import to_readings
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.client.link import Link
from charger_drivers.modbus.client.port import MAX_REFRESH_MS, Port
from charger_drivers.modbus.client.registers import RegisterClient
from charger_drivers.modbus.client.slow_links import give_turns
from charger_drivers.modbus.transport import Transport
from charger_drivers.traffic import GuardedCallback, Traffic
from stations.arrays import NEVER_MS, Bools, Floats, Ints

_TICK_S = 0.05
_FIRST_READING_S = 5
_CLOSE_ATTEMPTS = 3
_CLOSE_PAUSE_S = 0.25
_MAX_CLOSE_S = 30
_CAR_REACTION_S = 5
# On all links together. With more, their coroutines outlive the garbage collector's young generations and
# bring on full collections, which took a quarter of a round of 10,000 ports.
_MOST_TURNS_AT_ONCE = 640


class ModbusDriver:
    """A `ChargerDriver` with one connection for each endpoint. `transport_to` replaces how it is opened.

    `now_ms` stamps readings. `link_ms` times backoff, write pacing and keep-alives. When `paced`, limits are
    kept alive in the background and slow links are not waited for. Otherwise every exchange is awaited and
    nothing happens between calls.
    """

    def __init__(
        self,
        targets: Mapping[int, Target],
        traits: Traits,
        now_ms: Callable[[], int],
        *,
        link_ms: Callable[[], int],
        paced: bool,
        timeout_s: float = 1.0,
        poll_ms: int,
        on_traffic: Callable[[Traffic], None] | None = None,
        transport_to: Callable[[Address], Transport] | None = None,
    ) -> None:
        rewrite_ms = min(max(poll_ms, 1_000), 5_000)
        due_ms = np.full(len(traits.step_a), NEVER_MS)
        limits = OrderedLimits([None] * len(due_ms))
        self._context = DriverContext(traits, now_ms, link_ms, paced, rewrite_ms, due_ms, limits, [])
        self._timeout_s = timeout_s
        self._on_traffic = GuardedCallback(on_traffic) if on_traffic else None
        self._ticker: asyncio.Task[None] | None = None
        self._closed = False
        self.endpoints = Endpoints(link_ms, paced=paced, timeout_s=timeout_s, transport_to=transport_to)
        self._ports: dict[int, Port] = {}
        self._link_of: dict[Port, Link] = {}
        for index, target in targets.items():
            link = self.endpoints.join(target.address, target.profile, real=target.real)
            client = RegisterClient(
                link.connection,
                target.address,
                target.profile,
                writable=target.writable,
                paced=paced and target.real,
                port=index,
                on_traffic=self._on_traffic,
            )
            port = self._ports[index] = Port(index, target, client, self._context)
            link.devices.append(port)
            self._link_of[port] = link
            if line := target.address.line:
                plans = port.remote.plans
                # The setpoint is written, and on some makes a register that feeds the watchdog.
                writes = 1 + (target.profile.watchdog.fed_by[0] in ("alive", "watchdog_s"))
                link.line_round_s += turn_s(line, target.profile, [*plans.read_back, *plans.poll], writes)
        self._links = list(dict.fromkeys(self._link_of.values()))
        gateways = [link for link in self._links if link.window > 1 and len(link.devices) > 1]
        for link in gateways:
            link.window = min(link.window, max(_MOST_TURNS_AT_ONCE // len(gateways), 2))

    async def start(self) -> None:
        """Connect and learn each charger's settings, with reads alone."""
        require_descriptors(len(self._links), f"{len(self._links)} Modbus connections")
        ports = list(self._ports.values())
        await self._serve(ports, wait_for_slow=True)
        if problem := next(self._watchdog_problems(), None):
            await self._stop()
            raise ChargerSetupError(problem)
        if self._context.paced:
            await self._take_first_readings([port for port in ports if port.target.real])
            self._ticker = asyncio.create_task(self._tick())

    async def close(self) -> dict[int, str]:
        """Hand real chargers back, and disconnect. Says for each port what could not be restored, if any."""
        if self._closed:
            return {}
        hand_backs = {port: port.hand_back for port in self._ports.values() if port.hand_back}
        try:
            if self._ticker:
                self._ticker.cancel()
            for port, hand_back in hand_backs.items():
                port.begin_closing()
                port.closing_step = hand_back.lower
            await self._take_closing_steps(hand_backs)
            is_room_taken = any(each.may_exceed_its_share for each in hand_backs.values())
            for port, hand_back in hand_backs.items():
                hand_back.may_rise = not (is_room_taken and port.target.safe.under_limit)
                port.closing_step = hand_back.restore
            await self._take_closing_steps(port for port in hand_backs if not port.failures)
        finally:
            await self._stop()
        return {
            port.index: "; ".join(each.not_restored) for port, each in hand_backs.items() if each.not_restored
        }

    async def read(self, ports: Ints) -> Readings:
        """Poll these ports. One on a slow link is PENDING, and a later call has its reading."""
        chosen = [self._ports[index] for index in ports.tolist()]
        for port in chosen:
            port.wants_reading = True
        await self._serve(chosen)
        answered, failed, pending = Reply.ANSWERED.value, Reply.FAILED.value, Reply.PENDING.value
        replies = [answered if port.reading else failed if port.failures else pending for port in chosen]
        reply = np.array(replies, dtype=np.int64)
        readings = to_readings([port.reading for port in chosen], reply, self._context.now_ms())
        for port in chosen:
            port.reading = None
            port.wants_reading &= self._context.paced
        return readings

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        """Write each limit, where 0 pauses. True where reading back confirmed it."""
        chosen = [self._ports[index] for index in ports.tolist()]
        for port, wanted_a in zip(chosen, limit_a.tolist(), strict=True):
            if port.target.writable:
                port.order_limit(wanted_a)
        await self._serve([port for port in chosen if port.target.writable])
        return np.array([port.confirmed for port in chosen], dtype=np.bool_)

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """Ask for one or three phases. True where the charger accepted the write."""
        return await self._set(ports, "phase_switch", phases)

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """Interrupt the pilot or restore it. False where the charger cannot."""
        return await self._set(ports, "available", int(available))

    @property
    def keep_alive_ms(self) -> int:
        """A third of the shortest watchdog time learnt so far."""
        writable = (port for port in self._ports.values() if port.target.writable)
        return min((port.refresh_interval_ms for port in writable), default=MAX_REFRESH_MS)

    async def keep_alive(self) -> None:
        """Write every limit again and feed every watchdog. When paced this happens by itself."""
        ports = [port for port in self._ports.values() if port.limit_a is not None]
        for port in ports:
            port.order_refresh()
        await self._serve(ports)

    def parts(self) -> dict[str, object]:
        """The objects whose attributes a run saves and restores."""
        return {"orders": self._context.orders}

    def last_error(self, port: int) -> str:
        """The port's address and its latest failure, for the user. Empty if it has had none."""
        return self._ports[port].error

    def take_notices(self) -> list[Notice]:
        """The notices since the last call."""
        notices, self._context.notices = self._context.notices, []
        return notices

    def _watchdog_problems(self) -> Iterator[str]:
        for link, ports in self._by_link(self._ports.values()).items():
            round_s, advice = link.round_s, ""
            if line := ports[0].target.address.line:
                # This counts the units that are silent now, since they will take their time once they answer.
                round_s = max(round_s, link.line_round_s)
                advice = (
                    f", raise the baud rate, or put fewer units on the bus: at {line}, a round of its "
                    f"{len(link.devices)} takes {round_s:.1f} s"
                )
            for port in ports:
                if (line or not port.failures) and (problem := port.watchdog_problem(round_s)):
                    yield f"{port.target.address}: {problem}{advice}."

    async def _take_first_readings(self, ports: list[Port]) -> None:
        """`read` does not wait for a slow link, and a port with no reading yet would pass for empty."""
        for port in ports:
            port.wants_reading = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_READING_S):
                await self._serve(ports, wait_for_slow=True)

    async def _set(self, ports: Ints, setting: str, value: int) -> Bools:
        """True also where the write is still under way on a slow link, since it will take effect."""
        chosen = [self._ports[index] for index in ports.tolist()]
        restores = (setting, value) == ("available", 1)
        ordered = [
            port.target.writable and (restores or not port.failures) and port.order(setting, value)
            for port in chosen
        ]
        await self._serve([port for port, is_ordered in zip(chosen, ordered, strict=True) if is_ordered])
        accepted = [not port.failures and setting not in port.rejected for port in chosen]
        return np.array(ordered, dtype=np.bool_) & np.array(accepted, dtype=np.bool_)

    def _by_link(self, ports: Iterable[Port]) -> dict[Link, list[Port]]:
        by_link: dict[Link, list[Port]] = {}
        for port in ports:
            by_link.setdefault(self._link_of[port], []).append(port)
        return by_link

    async def _serve(self, ports: list[Port], *, wait_for_slow: bool = False) -> None:
        if self._closed:
            return
        paced = self._context.paced
        await give_turns(self._by_link(ports), paced=paced, wait_for_slow=wait_for_slow or not paced)
        for link in self._links:
            link.raise_internal_error()  # Turns that keep limits alive are not waited for.
        if self._on_traffic:
            self._on_traffic.raise_held()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            due = np.flatnonzero(self._context.due_ms <= self._context.link_ms())
            ports = (self._ports[index] for index in due.tolist())
            idle = (port for port in ports if not self._link_of[port].is_busy_with(port))
            for link, behind in self._by_link(idle).items():
                link.submit(behind)

    async def _take_closing_steps(self, ports: Iterable[Port]) -> None:
        await asyncio.gather(*(self._repeat_closing_steps(*each) for each in self._by_link(ports).items()))

    async def _repeat_closing_steps(self, link: Link, ports: list[Port]) -> None:
        """Give turns until each port has done its step, which a charger or its car may take seconds over."""
        link.backs_off = False
        # Units that answer go first, so the time allowed grows with them and not with the silent ones.
        allowed_s = min(5 * self._timeout_s + 10 * link.round_s + _CAR_REACTION_S, _MAX_CLOSE_S)
        with suppress(TimeoutError):
            async with asyncio.timeout(allowed_s):
                attempts = 0
                while ports and attempts * _CLOSE_PAUSE_S <= _CAR_REACTION_S:
                    await asyncio.sleep(_CLOSE_PAUSE_S if attempts else 0)
                    await link.when_served(link.submit(ports))
                    attempts += 1
                    ports = [port for port in ports if port.closing_step]
                    ports = [port for port in ports if not port.failures or attempts < _CLOSE_ATTEMPTS]

    async def _stop(self) -> None:
        self._closed = True
        if self._ticker:
            self._ticker.cancel()
            await asyncio.wait([self._ticker])
        await asyncio.gather(*(link.stop() for link in self._links))
