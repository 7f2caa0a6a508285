"""Saving a served station's counters as it goes, so that they survive however the process ends."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np

from emulator.accounting.writing import replacing, writing
from emulator.engine.simulation import Simulation
from emulator.setup.kept_meters import MeterCounters

_EVERY_S = 1.0
# A station with more counters than this takes too long to save at every request.
_MOST_SAVED_AT_REQUESTS = 100


class _Keeper:
    def __init__(self, simulation: Simulation, path: Path) -> None:
        self._simulation, self._path = simulation, path
        # Names that this station lacks keep their counters for a later one.
        self._kept = simulation.plan.kept_meters.model_dump()
        self._saved = ""

    def save(self, _: object = None) -> None:
        plan, connections, now_ms = (
            self._simulation.plan,
            self._simulation.connections,
            self._simulation.clock.now_ms(),
        )
        counts_kwh = connections.chargers.meters.count_kwh(np.arange(len(plan.layout)), now_ms)
        self._kept["ports_kwh"].update(zip(plan.layout.names, counts_kwh.tolist(), strict=True))
        for number, meter in connections.meters.emulated.items() if connections.meters else ():
            measured = meter.measure(now_ms)
            counters = {
                key: np.maximum(getattr(measured, key), 0).tolist() for key in MeterCounters.model_fields
            }
            self._kept["meters"][plan.premises.meters[number].spec.name] = counters
        if (text := json.dumps(self._kept) + "\n") != self._saved:
            with replacing(self._path, named_by_user=True) as draft:
                draft.write_text(text, encoding="utf-8")
            self._saved = text

    async def save_regularly(self) -> None:
        try:
            while True:
                began_s = time.monotonic()
                self.save()
                await asyncio.sleep(max(_EVERY_S, 20 * (time.monotonic() - began_s)))
        except OSError:
            self._simulation.stop()  # The last save then raises the error.


@asynccontextmanager
async def keep_meters(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that saves the counters before each reply, once a second, and at the end.

    A client therefore never finds a counter lower after a restart. The run must watch its traffic.
    """
    serving = simulation.plan.options.serving
    assert serving is not None and serving.keep_meters is not None
    with writing(path := serving.keep_meters.resolve()):
        path.parent.mkdir(parents=True, exist_ok=True)
    keeper = _Keeper(simulation, path)
    keeper.save()
    if len(simulation.plan.layout) <= _MOST_SAVED_AT_REQUESTS:
        simulation.connections.traffic_listeners.append(keeper.save)
    saving = asyncio.create_task(keeper.save_regularly())
    try:
        yield
    finally:
        saving.cancel()
        await asyncio.wait([saving])
        keeper.save()
