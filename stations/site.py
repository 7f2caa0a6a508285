"""The supply: a site limit in kW and feeder limits in amps per phase, as linear constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stations.arrays import Floats, Ints
from stations.ratings import Ratings


@dataclass(frozen=True)
class Feeder:
    name: str
    limit_a: tuple[float, float, float]
    ports: Ints  # every port below it, those of nested feeders included


class Site:
    """Currents respect the supply when `weights(ports, phases) @ current_a <= limits`."""

    def __init__(
        self, ratings: Ratings, limit_kw: float | None = None, feeders: Sequence[Feeder] = ()
    ) -> None:
        self.limit_kw = limit_kw
        self.names: list[str] = []
        self.units: list[str] = []
        limits: list[float] = []
        # By the number of phases in use, less one: a car on fewer phases takes the port's first ones.
        rows: list[Floats] = []
        in_use = np.arange(1, 4)[:, None]
        if limit_kw is not None:
            self.names.append("site")
            self.units.append("kW")
            limits.append(limit_kw)
            rows.append(in_use * ratings.volts / 1000)
        for feeder in feeders:
            below = np.zeros(len(ratings))
            below[feeder.ports] = 1
            for phase, limit_a in enumerate(feeder.limit_a):
                self.names.append(f"feeder {feeder.name} L{phase + 1}")
                self.units.append("A")
                limits.append(limit_a)
                rows.append(below * ((phase - ratings.first_phase) % 3 < in_use))
        self.limits: Floats = np.array(limits, dtype=np.float64)
        self._weights = np.array(rows).reshape(len(limits), 3 * len(ratings))
        self._ports = len(ratings)
        # What each limit would carry with every port at its rating.
        self.full_load = self.weights(np.arange(len(ratings)), ratings.phases) @ ratings.amps

    def __len__(self) -> int:
        return len(self.limits)

    def weights(self, ports: Ints, phases: Ints) -> Floats:
        """What one amp at each port takes from each limit, with a row per limit."""
        return self._weights.take((phases - 1) * self._ports + ports, axis=1)
