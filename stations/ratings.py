"""What each port is built and wired for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stations.arrays import Floats, Ints


@dataclass(frozen=True)
class Ratings:
    """One entry per port. `volts` is across one phase, so power is volts × amps × phases."""

    level: Ints
    volts: Floats
    amps: Floats
    phases: Ints
    first_phase: Ints  # the supply phase (0 to 2) that the port's L1 is wired to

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
