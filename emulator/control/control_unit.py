"""The process that holds a round of requests every period, and gives ports to the granted cars."""

from typing import Protocol

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.allocation.round import Round
from emulator.control.context import ControlContext
from emulator.engine.clock import next_on_grid
from emulator.engine.process import Priority, Process
from stations.arrays import Ints


class Fleet(Protocol):
    """The cars, as the control unit meets them."""

    levels: tuple[int, ...]

    async def vacate(self) -> None:
        """The last period's cars leave their ports."""

    def hold_round(self, start_ms: int, capacity: Ints) -> Round:
        """Broadcast, hear the requests, and grant at most `capacity` ports of each level."""

    def send_to(self, ports: Ints) -> None:
        """The cars that the last round granted plug in, level by level."""


class ControlUnit(Process):
    """Writes a row of `periods` for each period and level."""

    priority = Priority.GRANTS

    def __init__(self, context: ControlContext, fleet: Fleet, period_ms: int, ledger: Ledger) -> None:
        self._context, self._fleet, self._period_ms, self._ledger = context, fleet, period_ms, ledger
        # External chargers come first, so that they are used even when few cars ask.
        self._preference = np.argsort(~context.traits.external, kind="stable")
        self.latest: Round | None = None
        self.due_ms = context.timing.start_ms

    async def act(self, due_ms: int) -> None:
        context, fleet, timing = self._context, self._fleet, self._context.timing
        await context.metering.refresh(due_ms)
        # A paced run that has fallen a whole period behind goes on with the present one.
        next_ms = next_on_grid(
            min(context.clock.now_ms(), timing.end_ms - 1), timing.start_ms, self._period_ms
        )
        await fleet.vacate()

        working = self._preference[context.sessions.working()[self._preference]]
        by_level = [working[context.ratings.level[working] == level] for level in fleet.levels]
        capacity = np.array([len(ports) for ports in by_level])
        outcome = self.latest = fleet.hold_round(next_ms - self._period_ms, capacity)
        fleet.send_to(
            np.concatenate([each[:count] for each, count in zip(by_level, outcome.grants, strict=True)])
        )

        self._ledger.insert(
            "period_rows",
            {
                "period": outcome.period,
                "level": fleet.levels,
                "start_ms": next_ms - self._period_ms,
                "signal": outcome.signal,
                "requests": outcome.requests,
                "grants": outcome.grants,
                "capacity": capacity,
            },
        )
        if next_ms < timing.end_ms:
            context.clock.wake(self, next_ms)
