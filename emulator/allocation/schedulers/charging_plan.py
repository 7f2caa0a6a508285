"""The plan that delivers the most energy, and does so for the least CO₂ or money.

Time is cut into slots, and the unknowns are each car's kWh in each slot of its stay, and a battery's.
The scheduler `optimal` solves this for what it knows, and the report for a whole run with hindsight.
"""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from emulator.allocation.schedulers.sources import Slots, charge_cars, charge_site
from emulator.allocation.schedulers.stays import Stays
from emulator.allocation.schedulers.storage_plan import StorageColumns, StorageTerms, add_storage
from emulator.allocation.schedulers.stored_energy import Draws, charge_cars_with_storage
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, QUARTER_MS, Bools, Floats, Ints, any_of, indices_of

# A kWh that is delivered is worth this many times the most that moving one can save.
_DELIVERY_WORTH = 200.0
# The last part of a need is worth less, so that a shortage is shared rather than borne by a few cars.
_LAST_SHARE, _LAST_WORTH = 0.15, 0.75


class Margin(NamedTuple):
    """Time that a car keeps in hand, in case the room is less than expected."""

    span_ms: int  # the last part of its stay
    share: float  # of what it could take in that time, which may be left for then
    risk: float  # the cost of any further kWh, as a part of the span of the rates


class Preferences(NamedTuple):
    """For each car, what counts beside the rates."""

    worth: Floats  # of its energy, up to 1, for when not every car can have all
    haste: Floats  # of each hour by which a kWh is delayed, as a part of the span of the rates
    margin: Margin | None = None


class DemandCharge(NamedTuple):
    """A charge on the highest mean import over any window, in each of several periods."""

    window: Ints  # of each slot, counted from 0
    window_h: Floats
    other_kwh: Floats  # the import in each window without these cars; negative for an export
    period: Ints  # of each window, counted from 0
    per_kw: Floats  # of each period
    paid_kw: Floats  # the peak that each period has anyway

    @classmethod
    def monthly(cls, slots: Slots, charges: StepSeries) -> "DemandCharge":
        """The charge on quarter-hours of the clock, where `charges` has a step for each month.

        The periods are the steps. Slots that begin in one quarter-hour make one window.
        """
        hours = np.diff(slots.edges_ms) / MS_PER_HOUR
        quarters, window = np.unique(slots.edges_ms[:-1] // QUARTER_MS, return_inverse=True)
        window_h, other_kwh = (
            np.bincount(window, each).astype(np.float64)
            for each in (hours, (slots.building_kw - slots.solar_kw) * hours)
        )
        month = np.maximum(charges.starts_ms.searchsorted(quarters * QUARTER_MS, "right") - 1, 0)
        window_h = np.maximum(window_h, QUARTER_MS / MS_PER_HOUR)
        return cls(window, window_h, other_kwh, month, charges.values.copy(), np.zeros(len(charges.values)))


class ChargingPlan(NamedTuple):
    """`car` to `most_kwh` have an entry for each slot of each car's stay, by car and then by slot."""

    car: Ints
    slot: Ints
    kwh: Floats
    most_kwh: Floats  # that the car could take in the slot, taper aside
    amount: float  # grams or money, without the demand charge
    peak_kw: Floats  # for each period of the demand charge
    storage_kwh: Floats  # what the battery takes in each slot, or gives if negative; empty without one


def best_plan(
    stays: Stays,
    slots: Slots,
    demand: DemandCharge | None = None,
    preferences: Preferences | None = None,
    storage: StorageTerms | None = None,
) -> ChargingPlan:
    """Solve the program. Every stay must overlap the slots."""
    edges_ms, hours = slots.edges_ms, slots.hours
    first = np.maximum(edges_ms.searchsorted(stays.arrival_ms, "right") - 1, 0)
    car, slot = _ranges(first, np.minimum(edges_ms.searchsorted(stays.departure_ms), len(hours)))
    from_ms = np.maximum(edges_ms[slot], stays.arrival_ms[car])
    until_ms = np.minimum(edges_ms[slot + 1], stays.departure_ms[car])
    present_h = (until_ms - from_ms) / MS_PER_HOUR
    most_kwh, weights = stays.max_kw[car] * present_h, stays.weights[:, car]

    program, nothing = LinearProgram(), np.zeros(len(hours))
    kwh, cars = program.add_columns(np.zeros(len(car)), most_kwh), program.add_columns(nothing)
    rows = program.add_rows(nothing, lower=0)
    program.put(rows, cars, -1)
    program.put(rows[slot], kwh)
    battery = storage and _add_battery(program, cars, slots, storage)
    if slots.export_rate is not None:
        fixed = charge_site(program, cars, slots, battery)
    else:
        fixed, highest_kw = 0.0, _highest_kw(stays, car, slot, slots, storage)
        if storage and battery:
            draws = Draws(cars, highest_kw, kwh, slot, stays.max_kw[car])
            charge_cars_with_storage(program, draws, slots, storage, battery)
        else:
            charge_cars(program, cars, slots, highest_kw)
    amount_of = program.costs()

    rates = np.append(slots.grid_rate, [slots.export_rate or slots.solar_rate] * any_of(slots.solar_kw > 0))
    peak_cost = 0.0 if demand is None else float(demand.per_kw[demand.period].max())
    # What the battery loses makes even a constant rate matter.
    span = max(float(np.ptp(rates)), peak_cost, float(np.abs(rates).max()) * bool(storage)) or 1.0
    worth = _DELIVERY_WORTH * span * (preferences.worth if preferences else np.ones(len(first)))
    program.add_cost(kwh, -worth[car] - rates.min())
    needs = program.add_rows(stays.needed_kwh)
    program.put(needs[car], kwh)
    program.put(needs, program.add_columns(-(1 - _LAST_WORTH) * worth, _LAST_SHARE * stays.needed_kwh))
    _follow_tapers(program, kwh, stays, car, slot - first[car], present_h)
    limits, binds = _keep_to_limits(program, kwh, slot, weights, most_kwh, slots, storage)
    if storage and battery:
        limit, at = binds.nonzero()
        program.put(limits, battery.charged[at], storage.load[limit])
        program.put(limits, battery.discharged[at], -storage.relief[limit])
    if preferences:
        unit = max(float(np.ptp(rates)), 0.01 * span)
        program.add_cost(kwh, unit * preferences.haste[car] * (from_ms - edges_ms[0]) / MS_PER_HOUR)
        if margin := preferences.margin:
            late_ms = until_ms - np.maximum(from_ms, stays.departure_ms[car] - margin.span_ms)
            late = indices_of(late_ms > 0)
            rows = program.add_rows(stays.max_kw * margin.share * margin.span_ms / MS_PER_HOUR)
            program.put(rows[car[late]], kwh[late], late_ms[late] / (until_ms - from_ms)[late])
            program.put(rows, program.add_columns(np.full(len(rows), unit * margin.risk)), -1)
    peaks = np.zeros(0, np.int64) if demand is None else _charge_peaks(program, cars, demand, battery)

    best = program.solve(span)
    storage_kwh = best[battery.charged] - best[battery.discharged] if battery else np.zeros(0)
    amount = fixed + float(best[: len(amount_of)] @ amount_of)
    return ChargingPlan(car, slot, best[kwh], most_kwh, amount, best[peaks], storage_kwh)


def _ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Every number from each start to before its end, and the index of the range that it is from."""
    counts = ends - starts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (ends - counts.cumsum())[which]


def _add_battery(program: LinearProgram, cars: Ints, slots: Slots, terms: StorageTerms) -> StorageColumns:
    battery = add_storage(program, terms.storage, terms.stored_kwh, slots.hours)
    program.add_cost(battery.stored[-1:], -terms.final_rate * terms.storage.one_way)
    rows = program.add_rows(terms.storage.max_kw * slots.hours)
    program.put(rows, battery.charged)
    program.put(rows, battery.discharged)
    # It feeds nothing into the grid.
    rows = program.add_rows(np.maximum(slots.building_kw - slots.solar_kw, 0) * slots.hours)
    program.put(rows, battery.discharged)
    program.put(rows, cars, -1)
    return battery


def _highest_kw(stays: Stays, car: Ints, slot: Ints, slots: Slots, storage: StorageTerms | None) -> Floats:
    """The most that the cars can draw together at any instant of each slot."""
    highest_kw: Floats = np.bincount(slot, stays.max_kw[car], len(slots.grid_rate)).astype(np.float64)
    room = slots.room + (storage.relief[:, None] * storage.storage.max_kw if storage else 0)
    for least, own in zip(stays.weights.min(axis=1, initial=np.inf).tolist(), room, strict=True):
        if 0 < least < np.inf:
            highest_kw = np.minimum(highest_kw, np.maximum(own, 0) / least)
    return highest_kw


def _keep_to_limits(
    program: LinearProgram,
    kwh: Ints,
    slot: Ints,
    weights: Floats,
    most_kwh: Floats,
    slots: Slots,
    storage: StorageTerms | None,
) -> tuple[Ints, Bools]:
    """A row for each limit in each slot in which it could be exceeded. Returns them, and where they are."""
    room_h = np.maximum(slots.room, 0) * slots.hours
    most = np.array([np.bincount(slot, each * most_kwh, len(slots.hours)) for each in weights])
    most = most.reshape(room_h.shape)
    if storage:
        most = most + storage.load[:, None] * storage.storage.max_kw * slots.hours
    binds: Bools = most > room_h
    rows, row_of = program.add_rows(room_h[binds]), binds.cumsum().reshape(binds.shape) - 1
    limit, entry = (binds[:, slot] & (weights > 0)).nonzero()
    program.put(rows[row_of[limit, slot[entry]]], kwh[entry], weights[limit, entry])
    return rows, binds


def _follow_tapers(
    program: LinearProgram, kwh: Ints, stays: Stays, car: Ints, place: Ints, present_h: Floats
) -> None:
    """In each slot a tapering car takes at most a fixed part of the room that its battery has left."""
    tapers = stays.until_full_kwh - stays.needed_kwh < stays.max_kw * stays.taper_h
    if not len(entries := indices_of(tapers[car])):
        return
    # A column for what the car has had before each slot keeps the rows short.
    had, later = program.add_columns(np.zeros(len(entries))), indices_of(place[entries] > 0)
    rows = program.add_rows(np.zeros(len(later)))
    program.put(rows, had[later], -1)
    program.put(rows, had[later - 1])
    program.put(rows, kwh[entries[later - 1]])
    part = -np.expm1(-present_h[entries] / stays.taper_h[car[entries]])
    rows = program.add_rows(part * stays.until_full_kwh[car[entries]])
    program.put(rows, kwh[entries])
    program.put(rows, had, part)


def _charge_peaks(
    program: LinearProgram, cars: Ints, demand: DemandCharge, battery: StorageColumns | None
) -> Ints:
    """A column for each period's peak, which no window's mean import may exceed."""
    peaks = program.add_columns(demand.per_kw, lower=demand.paid_kw)
    rows = program.add_rows(-demand.other_kwh)
    program.put(rows[demand.window], cars)
    if battery:
        program.put(rows[demand.window], battery.charged)
        program.put(rows[demand.window], battery.discharged, -1)
    program.put(rows, peaks[demand.period], -demand.window_h)
    return peaks
