"""What a scheduler is handed, and the one method that it has."""

from dataclasses import dataclass
from typing import Protocol

from scenarios.series import StepSeries
from stations.arrays import Floats, Ints


@dataclass(frozen=True)
class View:
    """One entry per plugged-in car that still wants energy and whose port can be controlled.

    Currents respect the supply when `weights @ amps <= room`.
    """

    now_ms: int
    next_ms: int  # when the scheduler runs again, at the latest
    port: Ints
    arrival_ms: Ints
    departure_ms: Ints  # as declared; NEVER_MS if unknown
    needed_kwh: Floats  # at the meter; inf if unknown
    needed_h: Floats  # to deliver that at max_a, taper included; inf if unknown
    delivered_kwh: Floats
    max_a: Floats  # the most that is useful: at least 6, at most the rating, a multiple of step_a
    kw_per_a: Floats
    step_a: Floats
    limit_a: Floats  # in force now
    weights: Floats  # limits × cars: what one amp takes from each limit
    room: Floats  # per limit, less what is reserved for ports out of reach; never negative
    carbon: StepSeries  # g/kWh, the future included
    full_load: Floats | None = None  # per limit, with every port of the station at its rating

    def __len__(self) -> int:
        return len(self.port)


class Scheduler(Protocol):
    """It may also set the attribute `recheck_ms` in `schedule`, to be run again at that instant."""

    def schedule(self, view: View) -> Floats:
        """The current to offer each car, in amps."""
        ...
