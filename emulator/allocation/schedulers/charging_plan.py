"""The plan that delivers the most energy, and does so for the least CO₂ or money.

Time is cut into slots, and the unknowns are each car's kWh in each slot of its stay. The scheduler `optimal`
solves this for what it knows, and the report solves it for a whole run with hindsight.
"""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from emulator.allocation.schedulers.stays import Stays
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, Floats, Ints, any_of, indices_of

QUARTER_MS = MS_PER_HOUR // 4
# A kWh that is delivered is worth this many times the most that moving one can save.
_DELIVERY_WORTH = 200.0
# The last part of a need is worth less, so that a shortage is shared rather than borne by a few cars.
_LAST_SHARE, _LAST_WORTH = 0.15, 0.75
# The pro-rata share of the sun is concave in the cars' power, and is bounded by this many tangents.
_TANGENTS = 8


class Preferences(NamedTuple):
    """For each car, what counts beside the rates."""

    worth: Floats  # of its energy, up to 1, for when not every car can have all
    haste: Floats  # of each hour by which a kWh is delayed, as a part of the span of the rates


class Slots(NamedTuple):
    """What holds in each slot. Rates are in grams or money per kWh."""

    edges_ms: Ints  # one more than there are slots
    grid_rate: Floats
    room: Floats  # limits × slots
    building_kw: Floats
    solar_kw: Floats
    solar_rate: float
    pro_rata: bool  # else the building is served first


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
    """An entry for each slot of each car's stay, by car and then by slot."""

    car: Ints
    slot: Ints
    kwh: Floats
    most_kwh: Floats  # that the car could take in the slot, taper aside
    amount: float  # grams or money for the cars' energy, without the demand charge
    peak_kw: Floats  # for each period of the demand charge


def best_plan(
    stays: Stays, slots: Slots, demand: DemandCharge | None = None, preferences: Preferences | None = None
) -> ChargingPlan:
    """Solve the program. Every stay must overlap the slots."""
    edges_ms = slots.edges_ms
    hours = np.diff(edges_ms) / MS_PER_HOUR
    first = np.maximum(edges_ms.searchsorted(stays.arrival_ms, "right") - 1, 0)
    car, slot = _ranges(first, np.minimum(edges_ms.searchsorted(stays.departure_ms), len(hours)))
    from_ms = np.maximum(edges_ms[slot], stays.arrival_ms[car])
    present_h = (np.minimum(edges_ms[slot + 1], stays.departure_ms[car]) - from_ms) / MS_PER_HOUR
    most_kwh = stays.max_kw[car] * present_h

    # Costs are scaled so that the solver's tolerances mean the same in any currency.
    rates = np.append(slots.grid_rate, [slots.solar_rate] * any_of(slots.solar_kw > 0))
    peak_cost = 0.0 if demand is None else float(demand.per_kw[demand.period].max())
    span = max(float(np.ptp(rates)), peak_cost) or 1.0
    delay_h = (from_ms - edges_ms[0]) / MS_PER_HOUR
    worth, haste = preferences or (np.ones(len(first)), np.zeros(len(first)))
    cost = (slots.grid_rate[slot] - rates.min()) / span
    cost += haste[car] * delay_h * max(np.ptp(rates) / span, 0.01)

    program = LinearProgram()
    kwh = program.add_columns(cost - _DELIVERY_WORTH * worth[car], most_kwh)
    needs = program.add_rows(stays.needed_kwh)
    program.put(needs[car], kwh)
    program.put(
        needs,
        program.add_columns(-_DELIVERY_WORTH * (1 - _LAST_WORTH) * worth, _LAST_SHARE * stays.needed_kwh),
    )
    _keep_to_limits(program, kwh, slot, stays.weights[:, car], most_kwh, slots.room * hours)
    _follow_tapers(program, kwh, stays, car, slot - first[car], present_h)
    highest_kw = np.bincount(slot, most_kwh, len(hours)) / hours
    sunny, solar = _share_sun(program, kwh, slot, slots, highest_kw, span)
    peaks = np.zeros(0, np.int64) if demand is None else _charge_peaks(program, kwh, slot, demand, span)

    best = program.solve()
    amount = best[kwh] @ slots.grid_rate[slot] + best[solar] @ (slots.solar_rate - slots.grid_rate[sunny])
    return ChargingPlan(car, slot, best[kwh], most_kwh, float(amount), best[peaks])


def _ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Every number from each start to before its end, and the index of the range that it is from."""
    counts = ends - starts
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (ends - counts.cumsum())[which]


def _keep_to_limits(
    program: LinearProgram, kwh: Ints, slot: Ints, weights: Floats, most_kwh: Floats, room_h: Floats
) -> None:
    """A row for each limit in each slot in which the cars could exceed it."""
    for weight, allowed in zip(weights, room_h, strict=True):
        binds = np.bincount(slot, weight * most_kwh, len(allowed)) > allowed
        if any_of(binds):
            entries = indices_of(binds[slot] & (weight > 0))
            rows = program.add_rows(allowed[binds])
            program.put(rows[binds.cumsum()[slot[entries]] - 1], kwh[entries], weight[entries])


def _follow_tapers(
    program: LinearProgram, kwh: Ints, stays: Stays, car: Ints, place: Ints, present_h: Floats
) -> None:
    """In each slot a tapering car takes at most a fixed part of the room that its battery has left."""
    tapers = stays.until_full_kwh - stays.needed_kwh < stays.max_kw * stays.taper_h
    if not len(entries := indices_of(tapers[car])):
        return
    part = -np.expm1(-present_h[entries] / stays.taper_h[car[entries]])
    rows = program.add_rows(part * stays.until_full_kwh[car[entries]])
    program.put(rows, kwh[entries])
    which, earlier = _ranges(entries - place[entries], entries)
    program.put(rows[which], kwh[earlier], part[which])


def _share_sun(
    program: LinearProgram, kwh: Ints, slot: Ints, slots: Slots, highest_kw: Floats, span: float
) -> tuple[Ints, Ints]:
    """The slots in which the cars can have sun, and a column for their solar kWh in each."""
    surplus_kw = np.maximum(slots.solar_kw - slots.building_kw, 0)
    within_reach_kw = slots.solar_kw if slots.pro_rata else surplus_kw
    has_sun = (within_reach_kw > 0) & (highest_kw > 0)
    sunny, entries = indices_of(has_sun), indices_of(has_sun[slot])
    hours = np.diff(slots.edges_ms)[sunny] / MS_PER_HOUR
    solar = program.add_columns(
        (slots.solar_rate - slots.grid_rate[sunny]) / span, within_reach_kw[sunny] * hours
    )
    # At most the cars' energy in the slot. It spares the rows below an entry for every car.
    total = program.add_columns(np.zeros(len(sunny)))
    rows = program.add_rows(np.zeros(len(sunny)))
    program.put(rows, total)
    program.put(rows[has_sun.cumsum()[slot[entries]] - 1], kwh[entries], -1)
    lines = [(np.ones(len(sunny)), np.zeros(len(sunny)))]  # slopes, and values at zero in kW
    if slots.pro_rata and len(sunny):
        # Once there is an import, cars that draw P get solar · P / (building + P).
        solar_kw, building_kw = slots.solar_kw[sunny], np.maximum(slots.building_kw[sunny], 1e-6)
        least_kw = building_kw + surplus_kw[sunny]
        for load_kw in np.geomspace(
            least_kw, np.maximum(building_kw + highest_kw[sunny], least_kw), _TANGENTS
        ):
            lines.append((solar_kw * building_kw / load_kw**2, solar_kw * (1 - building_kw / load_kw) ** 2))
    for slope, at_zero_kw in lines:
        rows = program.add_rows(at_zero_kw * hours)
        program.put(rows, solar)
        program.put(rows, total, -slope)
    return sunny, solar


def _charge_peaks(program: LinearProgram, kwh: Ints, slot: Ints, demand: DemandCharge, span: float) -> Ints:
    """A column for each period's peak, which no window's mean import may exceed."""
    peaks = program.add_columns(demand.per_kw / span, lower=demand.paid_kw)
    rows = program.add_rows(-demand.other_kwh)
    program.put(rows[demand.window[slot]], kwh)
    program.put(rows, peaks[demand.period], -demand.window_h)
    return peaks
