"""What the energy of a plan costs, by where it comes from: the grid or the roof.

Each function adds its terms to the program, with rates in grams or money, and `cars` has the column of all
cars' kWh in each slot.
"""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from emulator.allocation.schedulers.storage_plan import StorageColumns
from stations.arrays import MS_PER_HOUR, Floats, Ints, indices_of

# The pro-rata share of a source is concave in the cars' power, and is bounded by this many tangents.
_TANGENTS = 12


class Slots(NamedTuple):
    """What holds in each slot. Rates are in grams or money per kWh."""

    edges_ms: Ints  # one more than there are slots
    grid_rate: Floats
    room: Floats  # limits × slots
    building_kw: Floats
    solar_kw: Floats
    solar_rate: float
    pro_rata: bool  # else the building is served first
    export_rate: float | None = None  # with one, the whole site's amount counts, and not only the cars'

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges_ms) / MS_PER_HOUR

    @property
    def surplus_kw(self) -> Floats:
        """What the building leaves of the roof."""
        return np.maximum(self.solar_kw - self.building_kw, 0)

    @property
    def solar_gain(self) -> Floats:
        """What a solar kWh saves. Where the grid is better, cars are taken to refuse the sun."""
        return np.maximum(self.grid_rate - self.solar_rate, 0)


def charge_site(program: LinearProgram, cars: Ints, slots: Slots, battery: StorageColumns | None) -> float:
    """The whole import, less what the export earns. Returns the part that depends on no column."""
    assert slots.export_rate is not None
    # An export that earned more than an import costs would make the program unbounded.
    export_rate, other_kwh = (
        np.minimum(slots.export_rate, slots.grid_rate),
        (slots.building_kw - slots.solar_kw) * slots.hours,
    )
    rows = program.add_rows(-other_kwh)
    program.put(rows, program.add_columns(slots.grid_rate - export_rate), -1)
    for columns, sign in [(cars, 1), *(((battery.charged, 1), (battery.discharged, -1)) if battery else ())]:
        program.put(rows, columns, sign)
        program.add_cost(columns, sign * export_rate)
    return float(export_rate @ other_kwh)


def charge_cars(program: LinearProgram, cars: Ints, slots: Slots, highest_kw: Floats) -> None:
    """The cars' energy from the grid and the roof. Each further kW of theirs gets less sun."""
    program.add_cost(cars, slots.grid_rate)
    sunny = indices_of((slots.solar_kw > 0) & (highest_kw > 0))
    corners = corners_of(slots, sunny, highest_kw, np.zeros(len(sunny)), _TANGENTS)
    kw, solar_kw = (np.diff(each, axis=0, prepend=0) for each in (corners.cars_kw, corners.solar_kw))
    at = sunny[(useful := (kw > 1e-6) & (solar_kw > 1e-9)).nonzero()[1]]
    kw, solar_kw = kw[useful], solar_kw[useful]
    stretches = program.add_columns(-slots.solar_gain[at] * solar_kw / kw, kw * slots.hours[at])
    rows = program.add_rows(np.zeros(len(sunny)))
    program.put(rows, cars[sunny], -1)
    program.put(rows[sunny.searchsorted(at)], stretches)


class Corners(NamedTuple):
    """Powers of the cars, and their part of the roof and the battery at each, as corners × slots."""

    cars_kw: Floats
    solar_kw: Floats
    given_kw: Floats


def corners_of(slots: Slots, at: Ints, highest_kw: Floats, storage_kw: Floats, tangents: int) -> Corners:
    """The corners of a line that is nowhere below what the cars get, in the slots `at`.

    The battery gives `storage_kw`. The line begins where the cars take all that the building leaves.
    """
    building_kw, solar_kw = np.maximum(slots.building_kw[at], 1e-6), slots.solar_kw[at]
    least_kw = np.maximum(building_kw, solar_kw + storage_kw)
    most_kw = np.maximum(building_kw + highest_kw[at], least_kw)
    if not slots.pro_rata:
        cars_kw, surplus_kw = np.array([least_kw, most_kw]) - building_kw, slots.surplus_kw[at]
        given_kw = np.maximum(cars_kw[0] - surplus_kw, 0)
        return Corners(cars_kw, np.array([surplus_kw] * 2), np.array([given_kw] * 2))
    # Their share is 1 - building / load. Tangents at these loads all pass it by the same most.
    loads_kw = np.linspace(least_kw**-0.5, most_kw**-0.5, tangents) ** -2
    lower_kw, upper_kw = np.vstack([loads_kw[:1], loads_kw]), np.vstack([loads_kw, loads_kw[-1:]])
    share = np.maximum(1 - 2 * building_kw / (lower_kw + upper_kw), 0)
    cars_kw = np.maximum(2 * lower_kw * upper_kw / (lower_kw + upper_kw) - building_kw, 0)
    return Corners(cars_kw, solar_kw * share, storage_kw * share)
