"""What flows through a place where a site has a meter, as plain data."""

import math
from typing import NamedTuple

import numpy as np

from stations.arrays import Floats, Ints

PerPhase = tuple[float, float, float]


class Scope(NamedTuple):
    """What flows through a point: some ports, and the building, the roof and the battery times 1, 0 or -1."""

    ports: Ints
    building: int
    solar: int
    storage: int = 0  # 1 where its charging counts as positive


class PointFlow(NamedTuple):
    """Power is positive for import, for the building's load, and for what a roof or a battery gives."""

    volts: PerPhase
    current_a: PerPhase  # never negative
    power_w: PerPhase
    import_kwh: float  # of the three phases' sum, while it was positive
    export_kwh: float

    def phase_load(self) -> Floats:
        """The kW and the amps on each phase, both with the sign of the power."""
        power_kw = [each / 1000 for each in self.power_w]
        return np.array((power_kw, list(map(math.copysign, self.current_a, power_kw))))
