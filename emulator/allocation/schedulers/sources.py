"""What the energy of a plan costs, by where it comes from: the grid, the roof or the battery.

Each function adds its terms to the program, with rates in grams or money, and `cars` has the column of all
cars' kWh in each slot.
"""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from emulator.allocation.schedulers.storage_plan import StorageColumns, StorageTerms, add_storage, at_most
from stations.arrays import MS_PER_HOUR, Floats, Ints, indices_of

# The pro-rata share of a source is concave in the cars' power, and is bounded by this many tangents.
_TANGENTS, _STORAGE_TANGENTS = 8, 5
# A plan that is to be followed counts the building's part of the battery's energy for this much.
_BUILDING_WEIGHT = 0.1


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


def charge_cars(
    program: LinearProgram, cars: Ints, slots: Slots, highest_kw: Floats, stored_sun: Ints | None
) -> Ints:
    """The cars' energy from the grid and straight from the roof. Returns the columns of the latter."""
    program.add_cost(cars, slots.grid_rate)
    reach_kw = (slots.solar_kw if slots.pro_rata else slots.surplus_kw) * (highest_kw > 0)
    solar = program.add_columns(slots.solar_rate - slots.grid_rate, reach_kw * slots.hours)
    sunny = indices_of(reach_kw > 0)
    hours, surplus_kw = slots.hours[sunny], slots.surplus_kw[sunny]
    at_most(program, solar[sunny], 1, cars[sunny])
    lines = [(np.zeros(len(sunny)), surplus_kw)]
    if slots.pro_rata:
        solar_kw = slots.solar_kw[sunny]
        shares = _tangents(slots.building_kw[sunny], solar_kw, highest_kw[sunny], _TANGENTS)
        lines = [(solar_kw * slope, solar_kw * at_zero) for slope, at_zero in shares]
    for slope, at_zero_kw in lines:
        rows = program.add_rows(at_zero_kw * hours)
        program.put(rows, solar[sunny])
        program.put(rows, cars[sunny], -slope)
        if stored_sun is not None:
            # The battery gets sun only while the cars leave some over.
            program.put(
                rows, stored_sun[sunny], at_zero_kw / np.maximum(surplus_kw, 1e-6) * (surplus_kw > 1e-6)
            )
    return solar


def charge_cars_with_storage(
    program: LinearProgram,
    cars: Ints,
    slots: Slots,
    highest_kw: Floats,
    terms: StorageTerms,
    battery: StorageColumns,
) -> None:
    """`charge_cars`, with what reaches the cars through the battery.

    Its mix makes the true amount non-linear. It is estimated from `terms.cars_kw`, or else bounded.
    """
    hours, grid_rate = slots.hours, slots.grid_rate
    cars_kw = highest_kw if terms.cars_kw is None else np.minimum(terms.cars_kw, highest_kw)
    max_kw, nothing = terms.storage.max_kw, np.zeros(len(hours))
    sun = program.add_columns(nothing, slots.surplus_kw * hours)
    at_most(program, sun, 1, battery.charged)
    solar = charge_cars(program, cars, slots, highest_kw, sun)

    # The cars get at most this share of what it gives, since the building takes its part.
    if slots.pro_rata:
        share = cars_kw / np.maximum(slots.building_kw + cars_kw, 1e-6)
    else:
        first_kw = np.maximum(slots.building_kw - slots.solar_kw, 0)
        share = np.maximum(1 - first_kw / np.maximum(np.minimum(max_kw, first_kw + cars_kw), 1e-6), 0)
    given = program.add_columns(-grid_rate, np.minimum(highest_kw, max_kw) * hours)
    used = indices_of(highest_kw > 0)
    at_most(program, given[used], share[used], battery.discharged[used])
    rows = program.add_rows(nothing[used])
    for columns, sign in ((given, 1), (solar, 1), (cars, -1)):
        program.put(rows, columns[used], sign)
    if slots.pro_rata:
        # Their share is highest if it gives its full power for a part of the slot, and they draw only then.
        building_kw = slots.building_kw[used]
        for slope, at_zero in _tangents(building_kw, building_kw, highest_kw[used], _STORAGE_TANGENTS):
            rows = program.add_rows(nothing[used])
            program.put(rows, given[used])
            program.put(rows, cars[used], -slope * max_kw)
            program.put(rows, battery.discharged[used], -at_zero)

    # They bear the amounts of their own part of what goes in, which is no larger than their share ever is.
    most = float(share[used].max(initial=0))
    if terms.cars_kw is None:
        own = add_storage(program, terms.storage, terms.stored_kwh * most, hours)
        own_sun = program.add_columns(slots.solar_rate - grid_rate)
        program.add_cost(own.charged, grid_rate)
        for part, factor, whole in (
            (given, 1.0, own.discharged),
            (own_sun, 1.0, own.charged),
            (own_sun, most, sun),
        ):
            at_most(program, part, factor, whole)
        at_most(program, own.charged, most, battery.charged)
        at_most(program, own.stored, most, battery.stored)
    else:
        typical = (most + float(np.average(share, weights=cars_kw * hours + 1e-9))) / 2
        weight = typical + _BUILDING_WEIGHT * (1 - typical)
        program.add_cost(battery.charged, weight * grid_rate)
        program.add_cost(sun, weight * (slots.solar_rate - grid_rate))
        program.add_cost(battery.discharged, -_BUILDING_WEIGHT * grid_rate)
        program.add_cost(given, _BUILDING_WEIGHT * grid_rate)
        program.add_cost(battery.stored[-1:], (1 - weight) * terms.final_rate * terms.storage.one_way)


def _tangents(
    building_kw: Floats, least_kw: Floats, highest_kw: Floats, count: int
) -> list[tuple[Floats, Floats]]:
    """Cars that draw P get the share P / (building + P). Returns lines above that: slopes, and values at 0.

    They touch it from a whole load of `least_kw` up to the one with the cars at `highest_kw`.
    """
    building_kw = np.maximum(building_kw, 1e-6)
    least_kw = np.maximum(building_kw, least_kw)
    most_kw = np.maximum(building_kw + highest_kw, least_kw)
    loads_kw = least_kw * (most_kw / least_kw) ** np.linspace(0, 1, count)[:, None]
    return [(building_kw / kw**2, (1 - building_kw / kw) ** 2) for kw in loads_kw]
