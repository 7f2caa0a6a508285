"""The base classes of a policy, which has one side in the cars and one in the control unit.

Neither side has a reference to the other. In each period the control unit broadcasts a signal, the cars send
requests, and each car learns its own grant. Arrays have a row for each level and a column for each car.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.allocation.costs import Costs
from emulator.allocation.own_state import OwnState
from stations.arrays import Bools, Floats, Ints

# With `control.wait_for_clean`, the broadcast ends in a row of g/kWh for each of this many hours from now.
FORECAST_HOURS = 48

_OWN_STATE: ContextVar[OwnState] = ContextVar("own")


@contextmanager
def knowing(own: OwnState) -> Iterator[None]:
    """Car sides that are made within this get `own`. It is no argument, because users override `__init__`."""
    token = _OWN_STATE.set(own)
    try:
        yield
    finally:
        _OWN_STATE.reset(token)


@dataclass(frozen=True)
class Settings:
    """All that the control side is told about the station and the fleet.

    `ports` counts the ports of each level, and `cars` is the size of the fleet. `gamma`, `tau` and `omega`
    are the scenario's keys of those names, with an entry for each level.
    """

    ports: Ints
    cars: int
    period_ms: int
    gamma: Floats
    tau: Floats
    omega: Floats


class CarSide:
    """The cars' side of a policy. It has their private `costs`, their `own` state, and a generator, `rng`.

    One object acts for all cars, for speed. A car's column must not depend on any other car's.
    """

    saved_state = "rng"
    own: OwnState

    def __init__(self, costs: Costs, rng: np.random.Generator) -> None:
        self.costs = costs
        self.rng = rng
        if own := _OWN_STATE.get(None):
            self.own = own
        self.start()

    def start(self) -> None:
        """Set up the cars' own state."""

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        """Return True, by level and car, where a car asks for a port. By default each asks for every level.

        `member` marks the cars that belong to the fleet in this period. `ready` marks those that are also at
        the station and need charge. Requests from other cars are ignored.
        """
        return np.ones(self.costs.shape, dtype=np.bool_)

    def request_late(self, broadcast: Floats, ready: Bools, standing: Bools) -> Bools:
        """Return the requests for a port that is free between two broadcasts, by level and car.

        It is called only with `control.fill_free_ports`. `broadcast` is the last one, and `ready` marks the
        cars that could ask now and have had no port in this period. By default the `standing` requests
        hold: a car's answer to the broadcast, or every level if it was not ready then.
        """
        return standing

    def receive(self, grants: Bools) -> None:
        """Learn this period's `grants`, which are True by level and car where a car got a port."""


class ControlSide:
    """The control unit's side. It sees the requests, and nothing else of any car."""

    saved_state = ""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.start()

    def start(self) -> None:
        """Set up the control unit's own state."""

    def broadcast(self, working: Ints) -> Floats:
        """Return a number for each level, or several such rows. The first row is recorded as the signal.

        `working` counts the working ports of each level.
        """
        return np.full(len(working), np.nan)

    def rank(self, requests: Bools) -> Floats | None:
        """Return a number for each car, where the lowest is served first, or None for a random order.

        Ties are broken at random.
        """
        return None

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        """Learn from this period's requests, and from the grants that the control unit itself made."""


class Policy:
    """Names a policy's two sides. With the default sides, ports go to ready cars at random."""

    car_side: ClassVar[type[CarSide]] = CarSide
    control_side: ClassVar[type[ControlSide]] = ControlSide
