"""What a policy is: a side that runs in the cars and a side that runs in the control unit.

The two never hold each other. Each period the broadcast goes down, the requests go up, and each car
learns its own grant. Arrays have a row for each level and a column for each car.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.allocation.costs import Costs
from stations.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Settings:
    """All that the control unit is told about the scheme. Arrays have an entry for each level."""

    ports: Ints
    cars: int
    period_ms: int
    gamma: Floats
    tau: Floats
    omega: Floats


class CarSide:
    """Every car at once, for speed. A car's column may depend on no other column."""

    saved_state = "rng"

    def __init__(self, costs: Costs, rng: np.random.Generator) -> None:
        self.costs = costs
        self.rng = rng
        self.start()

    def start(self) -> None:
        """Set up the cars' own state."""

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        """Which levels each car asks for: by default, any. Only `ready` cars (there, in need) are heard."""
        return np.ones(self.costs.shape, dtype=np.bool_)

    def receive(self, grants: Bools) -> None:
        """Learn the outcome of this period."""


class ControlSide:
    """The control unit's side. It sees the requests, and nothing else of any car."""

    saved_state = ""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.start()

    def start(self) -> None:
        """Set up the control unit's own state."""

    def broadcast(self, working: Ints) -> Floats:
        """A number for each level, or several rows of them. The first row is recorded as the signal."""
        return np.full(len(working), np.nan)

    def rank(self, requests: Bools) -> Floats | None:
        """An order of service for the cars, lowest first. Lots settle ties, and everything by default."""
        return None

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        """Learn from this period's requests, and from the grants that the control unit itself made."""


class Policy:
    """A pair of sides. A subclass names its own; with neither, lots are drawn among all ready cars."""

    car_side: ClassVar[type[CarSide]] = CarSide
    control_side: ClassVar[type[ControlSide]] = ControlSide
