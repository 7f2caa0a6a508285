"""Cars on their way to ports, whichever source of demand they come from."""

from dataclasses import dataclass

import numpy as np

from stations.arrays import NEVER_MS, Ints
from stations.battery import Cars


@dataclass(frozen=True)
class Visits:
    """Cars that are about to plug in, with an array entry for each. Times are milliseconds since 1970."""

    vehicle: Ints
    cars: Cars
    declared_departure_ms: Ints  # what the driver tells the station
    departure_ms: Ints  # when the car really leaves

    @classmethod
    def staying(cls, vehicle: Ints, cars: Cars) -> "Visits":
        """Return the visits of cars that stay until someone unplugs them."""
        never_ms = np.full(len(vehicle), NEVER_MS)
        return cls(vehicle, cars, never_ms, never_ms)

    def __len__(self) -> int:
        return len(self.vehicle)


def usual_cars(count: int) -> Cars:
    """Return `count` default cars, each of which has 60 kWh and charges from 20% to 95%."""
    return Cars.of(count, capacity_kwh=60, initial_kwh=12, wanted_kwh=45)
