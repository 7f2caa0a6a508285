"""The process that holds a round of requests every period, and gives ports to the granted cars."""

from collections import deque
from typing import Protocol

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.allocation.round import Round
from emulator.control.context import ControlContext
from emulator.core.clock import next_on_grid
from emulator.core.process import Priority, Process
from stations.arrays import NEVER_MS, Bools, Ints, any_of

_ROUNDS_KEPT = 60  # for the live page


class Fleet(Protocol):
    """The cars, as the control unit meets them."""

    levels: tuple[int, ...]
    fills_free_ports: bool

    async def vacate(self) -> None:
        """The last period's cars leave their ports."""

    def hold_round(self, start_ms: int, capacity: Ints) -> Round:
        """Broadcast, hear the requests, and grant at most `capacity` ports of each level."""

    def hold_late_round(self, now_ms: int, free: Ints) -> Ints:
        """Hear the requests between two broadcasts, and return how many ports of each level are granted."""

    def next_arrival_ms(self, now_ms: int) -> int:
        """When a car next comes to the station, or the period's end if that is sooner."""

    def send_to(self, ports: Ints) -> None:
        """The cars that the last round granted plug in, level by level."""


class ControlUnit(Process):
    """Writes a row of `periods` for each period and level. It may also fill free ports within a period."""

    saved_state = "broadcast_ms offered"
    priority = Priority.GRANTS

    def __init__(self, context: ControlContext, fleet: Fleet, period_ms: int, ledger: Ledger) -> None:
        self._context, self._fleet, self._period_ms, self._ledger = context, fleet, period_ms, ledger
        # External chargers come first, so that they are used even when few cars ask.
        self._preference = np.argsort(~context.traits.external, kind="stable")
        self.recent: deque[Round] = deque(maxlen=_ROUNDS_KEPT)
        self.due_ms = self._broadcast_ms = context.timing.start_ms
        self._offered = np.zeros(len(self._preference), dtype=np.bool_)  # the ports that no car has wanted

    def offer_free_ports(self) -> None:
        """Hold a late round if a port has come free since the last round, and the scenario allows it."""
        if self._fleet.fills_free_ports:
            free = self._context.sessions.free()
            self._offered &= free
            if any_of(free > self._offered):
                self._context.clock.wake(self)

    async def act(self, due_ms: int) -> None:
        context, fleet, end_ms = self._context, self._fleet, self._context.timing.end_ms
        await context.metering.prepare_for_arrivals(due_ms)
        if (now_ms := min(context.clock.now_ms(), end_ms - 1)) >= self._broadcast_ms:
            await self._hold_round(now_ms)
        elif context.clock.now_ms() < end_ms:
            free = self._by_level(context.sessions.free())
            if any(grants := fleet.hold_late_round(now_ms, np.array([len(ports) for ports in free]))):
                self._send(free, grants)

        next_ms = self._broadcast_ms
        if fleet.fills_free_ports:
            self._offered = context.sessions.free()
            if any_of(self._offered):
                next_ms = min(next_ms, fleet.next_arrival_ms(now_ms))
        # This also takes back the turn that the round's own departures asked for.
        context.clock.reschedule(self, next_ms if next_ms < end_ms else NEVER_MS)

    async def _hold_round(self, now_ms: int) -> None:
        context, fleet = self._context, self._fleet
        # A paced run that has fallen a whole period behind goes on with the present one.
        self._broadcast_ms = next_on_grid(now_ms, context.timing.start_ms, self._period_ms)
        start_ms = self._broadcast_ms - self._period_ms
        await fleet.vacate()

        working = self._by_level(context.sessions.working())
        capacity = np.array([len(ports) for ports in working])
        outcome = fleet.hold_round(start_ms, capacity)
        # A fleet's own round also holds its cars, which would be too much to keep.
        self.recent.append(Round(outcome.period, outcome.signal, capacity, outcome.requests, outcome.grants))
        self._send(working, outcome.grants)
        self._ledger.insert(
            "period_rows",
            {
                "period": outcome.period,
                "level": fleet.levels,
                "start_ms": start_ms,
                "signal": outcome.signal,
                "requests": outcome.requests,
                "grants": outcome.grants,
                "capacity": capacity,
            },
        )

    def _by_level(self, chosen: Bools) -> list[Ints]:
        ports = self._preference[chosen[self._preference]]
        return [ports[self._context.ratings.level[ports] == level] for level in self._fleet.levels]

    def _send(self, by_level: list[Ints], grants: Ints) -> None:
        self._fleet.send_to(
            np.concatenate([ports[:count] for ports, count in zip(by_level, grants, strict=True)])
        )
