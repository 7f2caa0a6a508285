"""The process that broadcasts every period and sends the granted cars to ports."""

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.allocation.scheme import Round, Scheme
from emulator.engine.clock import Clock, Duty, Stage, next_on_grid
from emulator.engine.forecourt import Forecourt
from emulator.engine.metering import Metering
from emulator.engine.plan import Plan
from stations.arrays import indices_of


class ControlUnit(Duty):
    stage = Stage.GRANTS

    def __init__(
        self,
        plan: Plan,
        scheme: Scheme,
        clock: Clock,
        metering: Metering,
        forecourt: Forecourt,
        ledger: Ledger,
    ) -> None:
        self._plan, self._scheme, self._clock = plan, scheme, clock
        self._metering, self._forecourt, self._ledger = metering, forecourt, ledger
        # Real ports come first, so that they are used even when few cars ask.
        self._preference = np.argsort(~plan.layout.real, kind="stable")
        self.latest: Round | None = None
        self.due_ms = plan.start_ms

    async def act(self, due_ms: int) -> None:
        plan, period_ms = self._plan, self._plan.scenario.control.period
        await self._metering.refresh(due_ms)
        # A paced run that has fallen a whole period behind goes on with the present one.
        next_ms = next_on_grid(min(self._clock.now_ms(), plan.end_ms - 1), plan.start_ms, period_ms)
        await self._forecourt.see_off(indices_of(self._forecourt.assigned))

        working = self._preference[self._forecourt.working()[self._preference]]
        by_level = [working[plan.layout.ratings.level[working] == level] for level in self._scheme.levels]
        capacity = np.array([len(ports) for ports in by_level])
        outcome = self.latest = self._scheme.allocate(next_ms - period_ms, capacity)
        granted = [ports[:count] for ports, count in zip(by_level, outcome.grants, strict=True)]
        self._forecourt.arrive(np.concatenate(granted), outcome.visits)

        self._ledger.insert(
            "period_rows",
            {
                "period": outcome.period,
                "level": self._scheme.levels,
                "start_ms": next_ms - period_ms,
                "signal": outcome.signal,
                "requests": outcome.requests,
                "grants": outcome.grants,
                "capacity": capacity,
            },
        )
        self._ledger.add_rows("trace_rows", outcome.trace)
        if next_ms < plan.end_ms:
            self._clock.wake(self, next_ms)
