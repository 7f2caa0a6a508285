"""Cars on their way to ports, whichever source of demand they come from."""

from dataclasses import dataclass

from stations.arrays import Ints
from stations.battery import Cars

# The vehicle that energy with no known car is booked to. Known ones count from 1.
UNKNOWN_VEHICLE = 0


@dataclass(frozen=True)
class Visits:
    vehicle: Ints
    cars: Cars
    declared_departure_ms: Ints  # what the driver tells the station
    departure_ms: Ints  # when the car really leaves

    def __len__(self) -> int:
        return len(self.vehicle)
