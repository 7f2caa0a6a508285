"""The charger interface over Modbus."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import starmap

import numpy as np

from charger_drivers.descriptors import require_descriptors
from charger_drivers.interface import Notice, Readings, Reply, Traits
from charger_drivers.modbus.client.context import DriverContext, OrderedLimits, Target
from charger_drivers.modbus.client.decoding import to_readings
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.client.hand_back import HandBack
from charger_drivers.modbus.client.limit_keeper import MAX_REFRESH_MS
from charger_drivers.modbus.client.link import Link, by_link
from charger_drivers.modbus.client.port import Port
from scenarios.errors import InputError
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
    """A `ChargerDriver` with one connection for each endpoint. `now_ms` stamps readings."""

    def __init__(
        self,
        targets: Mapping[int, Target],
        traits: Traits,
        now_ms: Callable[[], int],
        endpoints: Endpoints,
        poll_ms: int,
    ) -> None:
        rewrite_ms, due_ms = min(max(poll_ms, 1_000), 5_000), np.full(len(traits.step_a), NEVER_MS)
        orders, link_ms = OrderedLimits([None] * len(due_ms)), endpoints.link_ms
        self._context = DriverContext(
            traits, now_ms, link_ms, endpoints.paced, rewrite_ms, due_ms, orders, []
        )
        self.endpoints = endpoints
        self._ticker: asyncio.Task[None] | None = None
        self.ports: dict[int, Port] = {}
        self._to_hand_back: dict[Port, HandBack] = {}
        for index, target in targets.items():
            link, client = endpoints.join(
                target.address, target.profile, real=target.real, writable=target.writable, port=index
            )
            port = self.ports[index] = Port(link, client, index, target, self._context)
            plans, writes = port.remote.plans, 1 + target.profile.watchdog.has_own_feed
            link.line_round_s += client.line_time_s([*plans.read_back, *plans.poll], writes)
        gateways = [link for link in endpoints.links.values() if link.window > 1 and len(link.devices) > 1]
        for link in gateways:
            link.window = min(link.window, max(_MOST_TURNS_AT_ONCE // len(gateways), 2))

    async def start(self) -> None:
        """Connect and learn each charger's settings, with reads alone."""
        links, ports = len(self.endpoints.links), self.ports.values()
        require_descriptors(links, f"{links} Modbus connections")
        await self.endpoints.give_turns(ports, wait_for_slow=True)
        if problem := next(self._watchdog_problems(), None):
            raise InputError(problem)
        self._to_hand_back = {port: port.hand_back for port in ports if port.hand_back}
        if self._context.paced:
            await self._take_first_readings([port for port in ports if port.target.real])
            self._ticker = asyncio.create_task(self._tick())

    async def close(self) -> dict[int, str]:
        """Hand real chargers back, and disconnect. Says for each port what could not be restored, if any."""
        hand_backs, self._to_hand_back = self._to_hand_back, {}
        try:
            if self._ticker:
                self._ticker.cancel()
                await asyncio.wait([self._ticker])
            for port, hand_back in hand_backs.items():
                port.begin_closing()
                hand_back.step = hand_back.lower
            await asyncio.gather(*starmap(self._repeat_steps, by_link(hand_backs).items()))
            is_room_taken = any(each.may_exceed_its_share for each in hand_backs.values())
            for port, hand_back in hand_backs.items():
                hand_back.may_rise = not (is_room_taken and port.target.safe.under_limit)
                hand_back.step = None if port.failures else hand_back.restore
            await asyncio.gather(*starmap(self._repeat_steps, by_link(hand_backs).items()))
        finally:
            await self.endpoints.close()
        notes = {port.index: "; ".join(each.not_restored) for port, each in hand_backs.items()}
        return {port: text for port, text in notes.items() if text}

    async def read(self, ports: Ints) -> Readings:
        """Poll these ports. One on a slow link is PENDING, and a later call has its reading."""
        chosen = [self.ports[index] for index in ports.tolist()]
        for port in chosen:
            port.wants_reading = True
        await self.endpoints.give_turns(chosen)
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
        chosen = [self.ports[index] for index in ports.tolist()]
        for port, wanted_a in zip(chosen, limit_a.tolist(), strict=True):
            if port.target.writable:
                if port.hand_back and port.limit.amps is None:
                    port.hand_back.is_untouched = True
                port.limit.order(wanted_a)
        await self.endpoints.give_turns([port for port in chosen if port.target.writable])
        return np.array([port.limit.confirmed for port in chosen], dtype=np.bool_)

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """Ask for one or three phases. True where the charger accepted the write."""
        return await self._set(ports, "phase_switch", phases)

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """Interrupt the pilot or restore it. False where the charger cannot."""
        return await self._set(ports, "available", int(available))

    @property
    def keep_alive_ms(self) -> int:
        """A third of the shortest watchdog time learnt so far."""
        writable = (port for port in self.ports.values() if port.target.writable)
        return min((port.limit.refresh_interval_ms for port in writable), default=MAX_REFRESH_MS)

    async def keep_alive(self) -> None:
        """Write every limit again and feed every watchdog. When paced this happens by itself."""
        ports = [port for port in self.ports.values() if port.limit.amps is not None]
        for port in ports:
            port.limit.order_refresh()
        await self.endpoints.give_turns(ports)

    def parts(self) -> dict[str, object]:
        """The objects whose attributes a run saves and restores."""
        return {"orders": self._context.orders}

    def last_error(self, port: int) -> str:
        """The port's address and its latest failure, for the user. Empty if it has had none."""
        return self.ports[port].error

    def take_notices(self) -> list[Notice]:
        """The notices since the last call."""
        notices, self._context.notices[:] = self._context.notices[:], []
        return notices

    def _watchdog_problems(self) -> Iterator[str]:
        for link, ports in by_link(self.ports.values()).items():
            round_s, advice = link.round_s, ""
            if line := ports[0].target.address.line:
                # This counts the units that are silent now, since they will take their time once they answer.
                round_s = max(round_s, link.line_round_s)
                advice = (
                    f", raise the baud rate, or put fewer units on the bus: at {line}, a round of its "
                    f"{len(link.devices)} takes {round_s:.1f} s"
                )
            for port in ports:
                is_judged = port.target.writable and (line or not port.failures)
                if is_judged and (problem := port.limit.watchdog_problem(round_s)):
                    yield f"{port.target.address}: {problem}{advice}."

    async def _take_first_readings(self, ports: list[Port]) -> None:
        """Wait for a first reading even on a slow link, since a port without one would look empty."""
        for port in ports:
            port.wants_reading = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_READING_S):
                await self.endpoints.give_turns(ports, wait_for_slow=True)

    async def _set(self, ports: Ints, setting: str, value: int) -> Bools:
        """Order a setting. True where it was accepted, or is still under way on a slow link."""
        chosen = [self.ports[index] for index in ports.tolist()]
        restores = (setting, value) == ("available", 1)
        ordered = [
            port.target.writable and (restores or not port.failures) and port.order(setting, value)
            for port in chosen
        ]
        await self.endpoints.give_turns(
            [port for port, is_ordered in zip(chosen, ordered, strict=True) if is_ordered]
        )
        accepted = [not port.failures and setting not in port.limit.writes.rejected for port in chosen]
        return np.array(ordered, dtype=np.bool_) & np.array(accepted, dtype=np.bool_)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            due = np.flatnonzero(self._context.due_ms <= self._context.link_ms())
            ports = (self.ports[index] for index in due.tolist())
            for link, behind in by_link(port for port in ports if not port.link.is_busy_with(port)).items():
                link.submit(behind)

    async def _repeat_steps(self, link: Link, ports: list[Port]) -> None:
        """Give turns until each port has done its step, which a charger or its car may take seconds over."""
        link.backs_off = False
        # Units that answer go first, so the time allowed grows with them and not with the silent ones.
        allowed_s = min(5 * self.endpoints.timeout_s + 10 * link.round_s + _CAR_REACTION_S, _MAX_CLOSE_S)
        with suppress(TimeoutError):
            async with asyncio.timeout(allowed_s):
                for attempt in range(round(_CAR_REACTION_S / _CLOSE_PAUSE_S) + 1):
                    ports = [port for port in ports if port.hand_back and port.hand_back.step]
                    if not (
                        ports := [port for port in ports if not port.failures or attempt < _CLOSE_ATTEMPTS]
                    ):
                        return
                    await asyncio.sleep(_CLOSE_PAUSE_S if attempt else 0)
                    await link.when_served(link.submit(ports))
