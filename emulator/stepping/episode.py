"""One run, which stands still after each `control.interval` until its caller has made new offers.

The run is the coroutine that `chargeloop run` awaits. Its ports are in this process and its time is virtual,
so it never waits for anything but its caller, who can therefore resume it with no event loop.
"""

import shutil
import tempfile
import weakref
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np

from emulator.accounting.folder import claim_folder
from emulator.accounting.result_files import REPORT_NAMES, RUN_FILES
from emulator.allocation.policy import Policy
from emulator.allocation.schedulers.offered import Offered
from emulator.api import Results, write_report
from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.engine.algorithms import make_algorithms
from emulator.engine.connections import Connections
from emulator.engine.record import create_ledger
from emulator.engine.simulation import Simulation
from emulator.reports.summary import summarise
from emulator.setup.inputs import input_files
from emulator.setup.options import Options
from emulator.setup.plan import Plan, make_plan
from scenarios.loader import LoadedScenario
from stations.arrays import Floats, any_of


class _Pause(Process):
    """Hands control to the caller, once an instant's cars have come and gone and before limits are set."""

    priority = Priority.STEP

    def __init__(self, simulation: Simulation) -> None:
        self._clock, self._parts, plan = simulation.clock, simulation.parts, simulation.plan
        self.due_ms, self._interval_ms = plan.timing.start_ms, plan.scenario.control.interval

    def __await__(self) -> Generator["_Pause", None, None]:
        yield self

    async def act(self, due_ms: int) -> None:
        parts = self._parts
        # Like a car that arrives, the caller needs the site's meters read even if no car wants energy yet.
        await parts.metering.prepare_for_arrivals(due_ms)
        if due_ms < self._clock.end_ms:
            await self
            if parts.controller and any_of(parts.sessions.wants_energy()):
                parts.controller.replan()
            self._clock.wake(self, due_ms + self._interval_ms)


class Episode:
    """A run that has begun, with its ledger in memory."""

    simulation: Simulation

    def __init__(self, loaded: LoadedScenario, policy: Policy | None) -> None:
        self._loaded, self._offered = loaded, Offered()
        plan = make_plan(loaded, Options(policy=policy, scheduler=self._offered, stepped=True))
        self._rating_a, self._offered.offer_a = plan.layout.ratings.amps, np.zeros(len(plan.layout))
        self._ledger = create_ledger(None, plan)
        self._run = self._simulate(plan)
        self._resume()

    def step(self, share: Floats) -> None:
        """Offer each port this share of its rating, and run to the next pause or to the end."""
        np.multiply(share, self._rating_a, out=self._offered.offer_a)
        self._resume()

    def summary(self) -> dict[str, Any]:
        """The summary of an episode that has ended."""
        return summarise(self._ledger)

    def results(self, out: Path | None, overwrite: bool) -> Results:
        """The results up to this instant: in `out` with a report, or else for as long as they are in use."""
        if self.is_running:
            self.simulation.parts.books.include_last_reading()
            self.simulation.commit()
        if out is None:
            self._ledger.save_in(scratch := Path(tempfile.mkdtemp(prefix="chargeloop-")))
            weakref.finalize(results := Results(scratch), shutil.rmtree, scratch, ignore_errors=True)
            return results
        with claim_folder(out, RUN_FILES) as folder:
            folder.check(REPORT_NAMES, input_files([self._loaded]), may_replace=overwrite)
            folder.set_aside()
            self._ledger.save_in(out)
            folder.mark_started()
            write_report(out)
        return Results(out)

    def close(self) -> None:
        self._run.close()
        self._ledger.close()
        self.is_running = False

    async def _simulate(self, plan: Plan) -> None:
        clock = Clock(plan.timing.start_ms, plan.timing.end_ms, None)
        connections = Connections(plan, clock)
        async with connections.connected():
            self.simulation = Simulation(plan, make_algorithms(plan), clock, connections, self._ledger)
            clock.add(_Pause(self.simulation))
            await self.simulation.run()

    def _resume(self) -> None:
        self.is_running = False
        try:
            # The clock also yields None now and then, for an event loop's other tasks.
            while self._run.send(None) is None:
                pass
        except StopIteration:
            return
        self.is_running = True
