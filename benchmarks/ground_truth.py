"""Running a scenario while recording what really happened at the emulated ports.

The record comes straight from the physics, with no meter or driver in between, so a ledger can be compared
with it.
"""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from chargeloop import Results
from emulator.engine.runner import run_scenario
from emulator.engine.simulation import Simulation
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from stations.arrays import Floats, Ints
from stations.battery import Cars, ChargeDemand
from stations.station import Station


@dataclass
class Truth:
    """A run's results, with the stays and currents that its physics really had."""

    results: Results
    stays: list[tuple[int, int, float]] = field(default_factory=list)  # port, start, lifetime kWh then
    # After each change of the station: the time, and each port's current and phases.
    moments: list[tuple[int, Floats, Ints]] = field(default_factory=list)
    _site_kw: dict[float, float] = field(default_factory=dict)
    simulation: Simulation = field(init=False)
    _last_ms: int = field(init=False)

    def sessions(self) -> pd.DataFrame:
        """The ledger's sessions beside the true ones, matched by port and start."""
        simulation = self.simulation
        end_kwh = simulation.parts.chargers.station.flow(slice(None), simulation.clock.now_ms()).energy_kwh
        true = pd.DataFrame(self.stays, columns=["index", "start_ms", "from_kwh"])
        until_kwh = true.groupby("index")["from_kwh"].shift(-1).fillna(pd.Series(end_kwh[true["index"]]))
        true["true_kwh"] = until_kwh - true["from_kwh"]
        true["port"] = np.array(simulation.plan.layout.names)[true["index"]]
        true["resolution_kwh"] = simulation.connections.traits.resolution_kwh[true["index"]]
        booked = self.results.table("sessions")
        booked["start_ms"] = booked["start"].dt.as_unit("ms").astype("int64")
        both = booked.merge(true, on=["port", "start_ms"], how="outer")
        return both.fillna({"energy_kwh": 0.0, "true_kwh": 0.0, "resolution_kwh": 0.0})

    def site_kw(self) -> "pd.Series[float]":
        """The site's power just after each change, by seconds from the start. It never rises in between."""
        return pd.Series(self._site_kw)

    def _note(self, now_ms: int) -> None:
        if now_ms > self._last_ms:
            flow = self.simulation.parts.chargers.station.flow(slice(None), self._last_ms)
            self.moments.append((self._last_ms, flow.current_a, flow.phases.copy()))
            self._site_kw[(self._last_ms - self.simulation.plan.timing.start_ms) / 1000] = (
                flow.power_w.sum() / 1000
            )
            self._last_ms = now_ms

    def _watch(self, station: Station) -> None:
        plug, others = station.plug, station.before_change
        self._last_ms = self.simulation.clock.now_ms()

        def noting_plug(ports: Ints, cars: Cars, now_ms: int) -> ChargeDemand:
            demand = plug(ports, cars, now_ms)
            self.stays += [(port, now_ms, station.plugged_kwh[port]) for port in ports.tolist()]
            return demand

        def noting_change(now_ms: int) -> None:
            self._note(now_ms)
            if others:
                others(now_ms)

        station.plug = noting_plug  # type: ignore[method-assign]
        station.before_change = noting_change


def run_with_truth(
    scenario: str | Path, out: Path, options: Options, overrides: Mapping[str, object] | None = None
) -> Truth:
    """Run a scenario into the folder `out`, and record the truth as it goes."""
    truths: list[Truth] = []

    @asynccontextmanager
    async def watching(simulation: Simulation) -> AsyncIterator[None]:
        truths.append(truth := Truth(Results(out)))
        truth.simulation = simulation
        truth._watch(simulation.parts.chargers.station)
        yield
        # The last change is noted once time has moved past it.
        truth._note(simulation.clock.now_ms())

    asyncio.run(run_scenario(load_scenario(scenario, overrides), options, out, [watching]))
    return truths[0]
