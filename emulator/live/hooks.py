"""One observer and one steering for a run, however many callers share them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from emulator.engine.simulation import Simulation
from emulator.live.observer import Observer
from emulator.live.steering import Steering


class Live:
    """Its attributes exist once `attach`, a hook of the run, has been entered."""

    simulation: Simulation
    steering: Steering
    observer: Observer

    @asynccontextmanager
    async def attach(self, simulation: Simulation) -> AsyncIterator[None]:
        self.simulation = simulation
        self.steering = Steering(simulation)
        self.observer = Observer(simulation, self.steering.requested_cars)
        try:
            yield
        finally:
            self.steering.close()
