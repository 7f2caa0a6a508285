"""What a scheduler is handed, and the one method that it has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from scenarios.series import StepSeries
from stations.arrays import Bools, Floats, Ints
from stations.pilot import MIN_CURRENT_A
from stations.storage import StorageOrder

# The default of a field with an entry per car. `View` replaces it once it knows how many there are.
_LEFT_OUT: Any = ()
_DEFAULTS = {
    "min_a": np.array([MIN_CURRENT_A]),
    "phases": np.array([1]),
    "can_switch_phases": np.array([False]),
    "until_full_kwh": np.array([np.inf]),
    "taper_h": np.array([1.0]),
}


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
    max_a: Floats  # the most that is useful: at least min_a, at most the rating, a multiple of step_a
    kw_per_a: Floats
    step_a: Floats
    limit_a: Floats  # in force now
    weights: Floats  # limits × cars: what one amp takes from each limit
    room: Floats  # per limit, less what is reserved for ports out of reach; never negative
    carbon: StepSeries  # g/kWh, the future included
    full_load: Floats | None = None  # per limit, with every port of the station at its rating
    free_ports: int | None = None  # how many of the station's ports have no car

    min_a: Floats = _LEFT_OUT  # the least that may be offered, other than 0; by default 6
    phases: Ints = _LEFT_OUT  # that kw_per_a and weights count; by default 1
    can_switch_phases: Bools = _LEFT_OUT  # whether `wanted_phases` would be acted on now
    fastest_h: Floats = _LEFT_OUT  # needed_h with the port switched to three phases, where it can be
    # A car draws at most until_full_kwh / taper_h, so its power falls as its battery fills.
    until_full_kwh: Floats = _LEFT_OUT  # inf if it does not taper, which is the default
    taper_h: Floats = _LEFT_OUT

    price: StepSeries | None = None  # per kWh, the future included
    # The roof less the building and the ports outside this view, by the grid meter; NaN if that is in doubt.
    surplus_kw: float = 0.0
    building_kw: StepSeries | None = None  # a forecast; None without a building
    solar_kw: StepSeries | None = None  # a forecast; None without a roof
    # Per limit, what curtailments, the building and the roof are expected to leave; None if that is constant.
    room_forecast: tuple[StepSeries, ...] | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        for name, default in _DEFAULTS.items():
            if values[name] is _LEFT_OUT:
                values[name] = default.repeat(len(self.port))
        if self.fastest_h is _LEFT_OUT:
            values["fastest_h"] = self.needed_h

    def __len__(self) -> int:
        return len(self.port)


def view_with(fields: Mapping[str, Any], more: Mapping[str, Any]) -> View:
    """`View(**(fields | more))` in a fraction of the time. Each field with an entry per car is needed."""
    view = View.__new__(View)
    object.__setattr__(view, "__dict__", {**fields, **more})
    return view


class Scheduler(Protocol):
    """Shares the supply among the cars of a view.

    In `schedule` it may also set two attributes, which are cleared before each run: `recheck_ms`, to be run
    again at that instant, and `wanted_phases`, with 1 or 3 for each car whose port is to switch, and else 0.
    With `follows_surplus = True` it is also run whenever `surplus_kw` changes.
    """

    def schedule(self, view: View) -> Floats:
        """The current to offer each car, in amps."""
        ...


class StoragePlanner(Scheduler, Protocol):
    """A scheduler that plans the site's battery too. It is then also run while there is no car."""

    plans_storage: bool

    @property
    def storage_order(self) -> StorageOrder:
        """What the battery is to do until the next run."""

    def note_storage(self, stored_kwh: float, taken_kwh: float, backup_kw: float) -> None:
        """Before each run: what the battery holds and has taken, net, and its part in the site's room."""
