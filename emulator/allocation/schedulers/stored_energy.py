"""What the cars' energy costs at a site with a battery.

The cars' share of what the battery gives grows with their power, so the amount is not linear. The site is
therefore taken to spend parts of each slot in a few states, each with a power of the cars and one of the
battery. Any other state is no better for the cars than a mixture of these.
"""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from emulator.allocation.schedulers.sources import Slots, corners_of
from emulator.allocation.schedulers.storage_plan import StorageColumns, StorageTerms, add_storage, at_most
from stations.arrays import Floats, Ints, indices_of

# The tangents while it rests and while it gives, in a plan that is to be followed and in a bound.
_PLAN_TANGENTS, _BOUND_TANGENTS = (8, 4), (12, 8)
# The cars' usual part of what it gives. A plan that is to be followed counts the building's part for little.
_CARS_SHARE, _BUILDING_WEIGHT = 0.55, 0.05
# With more cars than this in the mean slot, the power of each adds little to a bound, and takes long.
_FEW_CARS = 20


class Draws(NamedTuple):
    """What the cars draw. The last three have an entry for each slot of each car's stay."""

    cars: Ints  # the column of all cars' kWh in each slot
    highest_kw: Floats  # of all cars in each slot
    kwh: Ints  # columns
    slot: Ints
    max_kw: Floats


class _States(NamedTuple):
    """One entry for each state in each slot."""

    hours: Ints  # the column of the time that is spent in it
    slot: Ints
    cars_kw: Floats
    storage_kw: Floats  # what the battery gives
    given_kw: Floats  # the cars' part of that


def charge_cars_with_storage(
    program: LinearProgram, draws: Draws, slots: Slots, terms: StorageTerms, battery: StorageColumns
) -> None:
    """The cars' energy from the grid, the roof and the battery. Without `terms.mix_rate` it is a bound."""
    hours, nothing, is_bound = slots.hours, np.zeros(len(slots.hours)), terms.mix_rate is None
    tangents = _BOUND_TANGENTS if is_bound else _PLAN_TANGENTS
    most_kw = np.clip(slots.building_kw + draws.highest_kw - slots.solar_kw, 0, terms.storage.max_kw)
    resting = _add_states(program, slots, draws.highest_kw, nothing, tangents[0])
    # The bound tells stored sun from stored grid energy, and has the states in which it gives once for each.
    giving = [
        _add_states(program, slots, draws.highest_kw, most_kw, tangents[1]) for _ in range(1 + is_bound)
    ]
    program.add_cost(draws.cars, slots.grid_rate)
    time, drawn = program.add_rows(hours), _rows_equal_to(program, draws.cars)
    for states in (resting, *giving):
        program.put(time[states.slot], states.hours)
        _put(program, drawn, states, states.cars_kw)

    # It gets sun in the time that is left, in which the cars draw nothing.
    sunny = indices_of(slots.surplus_kw > 1e-6)
    sun = program.add_columns(nothing, slots.surplus_kw * hours)
    program.put(time[sunny], sun[sunny], 1 / slots.surplus_kw[sunny])

    if is_bound:
        if len(draws.kwh) <= _FEW_CARS * len(hours):
            _keep_to_each_cars_power(program, draws, giving)
        _bound_the_mix(program, slots, terms, battery, sun, *giving)
    else:
        at_most(program, sun[sunny], 1, battery.charged[sunny])
        _estimate_the_mix(program, slots, terms, battery, sun, *giving)


def _estimate_the_mix(
    program: LinearProgram,
    slots: Slots,
    terms: StorageTerms,
    battery: StorageColumns,
    sun: Ints,
    giving: _States,
) -> None:
    """What the battery's energy costs the cars, made linear around `terms.mix_rate` and their usual share.

    They pay that rate for what they get, and bear their share of whatever makes the mix dearer or cheaper.
    """
    assert terms.mix_rate is not None
    rate, cars_weight = slots.grid_rate, 1 - _BUILDING_WEIGHT
    _put(program, _rows_equal_to(program, battery.discharged), giving, giving.storage_kw)
    program.add_cost(giving.hours, cars_weight * (terms.mix_rate - rate[giving.slot]) * giving.given_kw)
    program.add_cost(
        battery.discharged, -cars_weight * _CARS_SHARE * terms.mix_rate - _BUILDING_WEIGHT * rate
    )
    weight = cars_weight * _CARS_SHARE + _BUILDING_WEIGHT
    program.add_cost(battery.charged, weight * rate)
    program.add_cost(sun, -weight * slots.solar_gain)
    program.add_cost(battery.stored[-1:], (1 - weight) * terms.final_rate * terms.storage.one_way)


def _add_states(
    program: LinearProgram, slots: Slots, highest_kw: Floats, storage_kw: Floats, tangents: int
) -> _States:
    """The states in which the battery gives this much, at the cost of the sun that the cars get in them."""
    every = np.arange(len(highest_kw))
    corners = corners_of(slots, every, highest_kw, storage_kw, tangents)
    # Before the first corner comes the state in which the roof and the battery just cover the load, with the
    # least from the battery.
    surplus_kw = slots.surplus_kw
    cars_kw, solar_kw, given_kw = (
        np.vstack(pair) for pair in zip((surplus_kw, surplus_kw, 0 * surplus_kw), corners, strict=True)
    )
    out_kw = np.minimum(storage_kw, np.maximum(slots.building_kw - slots.solar_kw + cars_kw, 0))
    differs = np.vstack([storage_kw + surplus_kw > 1e-6, np.diff(cars_kw, axis=0) > 1e-6])
    slot = differs.nonzero()[1]
    hours = program.add_columns(-slots.solar_gain[slot] * solar_kw[differs])
    return _States(hours, slot, cars_kw[differs], out_kw[differs], given_kw[differs])


def _keep_to_each_cars_power(program: LinearProgram, draws: Draws, giving: list[_States]) -> None:
    """While the battery gives, the cars draw together only what each of them can in that time."""
    nothing = np.zeros(len(draws.cars))
    hours, kwh = program.add_columns(nothing), program.add_columns(np.zeros(len(draws.kwh)))
    time, drawn = _rows_equal_to(program, hours), program.add_rows(nothing)
    for states in giving:
        _put(program, time, states, np.ones(len(states.slot)))
        _put(program, drawn, states, states.cars_kw)
    program.put(drawn[draws.slot], kwh, -1)
    at_most(program, kwh, 1, draws.kwh)
    at_most(program, kwh, draws.max_kw, hours[draws.slot])


def _bound_the_mix(
    program: LinearProgram,
    slots: Slots,
    terms: StorageTerms,
    battery: StorageColumns,
    sun: Ints,
    giving_sun: _States,
    giving_grid: _States,
) -> None:
    """The least that the battery's energy can cost the cars.

    All that it holds is one mix. Here it may give its sun and its grid energy at different times, the cars
    get the cleanest part of the latter, and what it holds at the start is free.
    """
    storage, hours, rate = terms.storage, slots.hours, slots.grid_rate
    nothing = np.zeros(len(hours))
    # Grid energy that its losses make dearer than the grid ever is gains the cars nothing, and is in neither.
    bought = program.add_columns(nothing, np.where(rate / storage.efficiency < rate.max(), np.inf, 0))
    of_sun = add_storage(program, storage, 0.0, hours, charged=sun)
    of_grid = add_storage(program, storage, terms.stored_kwh, hours, charged=bought)
    for whole, *parts in zip(battery, of_sun, of_grid, strict=True):
        rows = program.add_rows(nothing)
        program.put(rows, whole, -1)
        for part in parts:
            program.put(rows, part)
    for kind, states in ((of_sun, giving_sun), (of_grid, giving_grid)):
        _put(program, _rows_equal_to(program, kind.discharged), states, states.storage_kw)
    gain = np.maximum(rate - slots.solar_rate / storage.efficiency, 0)
    program.add_cost(giving_sun.hours, -gain[giving_sun.slot] * giving_sun.given_kw)

    # The cars' own part of the grid energy is no larger than their share ever is.
    most = float((giving_grid.given_kw / np.maximum(giving_grid.storage_kw, 1e-6)).max(initial=0))
    own = add_storage(program, storage, terms.stored_kwh * most, hours)
    at_most(program, own.charged, most, of_grid.charged)
    at_most(program, own.stored, most, of_grid.stored)
    program.add_cost(own.charged, rate)
    given = program.add_columns(-rate)
    at_most(program, given, 1, own.discharged)
    rows = program.add_rows(nothing)
    program.put(rows, given)
    _put(program, rows, giving_grid, -giving_grid.given_kw)


def _rows_equal_to(program: LinearProgram, columns: Ints) -> Ints:
    """A row for each column. What is put into it adds up to that column."""
    rows = program.add_rows(np.zeros(len(columns)), lower=0)
    program.put(rows, columns, -1)
    return rows


def _put(program: LinearProgram, rows: Ints, states: _States, kw: Floats) -> None:
    """Add the energy of this power in each state to its slot's row."""
    some = kw != 0
    program.put(rows[states.slot[some]], states.hours[some], kw[some])
