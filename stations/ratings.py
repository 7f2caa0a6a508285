"""What each port is built and wired for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stations.arrays import Floats, Ints
from stations.pilot import MIN_CURRENT_A

_NOT_GIVEN: Any = None


@dataclass(frozen=True)
class Ratings:
    """One entry per port. `volts` is across one phase, so power is volts × amps × phases."""

    level: Ints
    volts: Floats
    amps: Floats
    phases: Ints
    first_phase: Ints  # the supply phase (0 to 2) that the port's L1 is wired to
    min_a: Floats = _NOT_GIVEN  # the least current that is offered, short of a pause; 6 A by default

    def __post_init__(self) -> None:
        if self.min_a is _NOT_GIVEN:
            object.__setattr__(self, "min_a", np.full(len(self.level), MIN_CURRENT_A))

    @classmethod
    def uniform(
        cls, count: int, *, level: int = 2, volts: float = 230, amps: float = 16, phases: int = 3
    ) -> "Ratings":
        return cls(
            level=np.full(count, level),
            volts=np.full(count, float(volts)),
            amps=np.full(count, float(amps)),
            phases=np.full(count, phases),
            first_phase=np.zeros(count, dtype=np.int64),
        )

    def __len__(self) -> int:
        return len(self.level)

    @cached_property
    def max_kw(self) -> Floats:
        return self.volts * self.amps * self.phases / 1000
