"""The `Observer` and the `Steering` of a run, which the HTTP API and the Python API share."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from emulator.engine.simulation import Simulation
from emulator.live.observer import Observer
from emulator.live.steering import Steering


class Live:
    """Gives access to a running station. Its attributes exist once the run has entered `attach`."""

    simulation: Simulation
    steering: Steering
    observer: Observer

    @asynccontextmanager
    async def attach(self, simulation: Simulation) -> AsyncIterator[None]:
        """A run hook that makes the observer and the steering, and closes the steering when the run ends."""
        self.simulation = simulation
        self.steering = Steering(simulation)
        self.observer = Observer(simulation, self.steering.requested_cars)
        try:
            yield
        finally:
            self.steering.close()
