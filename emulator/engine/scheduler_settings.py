"""What the bundled schedulers are told of a run's plan."""

import heapq

import numpy as np

from emulator.accounting.calendar import month_start_ms, next_month_ms
from emulator.allocation.schedulers.expected_arrivals import REMEMBERED_MS
from emulator.allocation.schedulers.settings import SchedulerSettings
from emulator.allocation.schedulers.stays import Stays
from emulator.allocation.schedulers.storage_plan import StorageTerms
from emulator.core.randomness import stream
from emulator.setup.plan import Plan
from scenarios.arrivals import generate_arrivals
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR


def scheduler_settings(plan: Plan) -> SchedulerSettings:
    """The scenario's keys for schedulers, and how it counts CO₂ and costs."""
    scenario, building, roof = plan.scenario, plan.scenario.building, plan.scenario.solar
    is_erratic = bool(
        (building and building.steps)
        or (roof and roof.clouds)
        or plan.premises.stand_ins
        or (scenario.uncertainty and (scenario.uncertainty.building or scenario.uncertainty.solar))
    )
    return SchedulerSettings(
        keys=scenario.control,
        start_ms=plan.timing.start_ms,
        end_ms=plan.timing.end_ms,
        cars_react_late=bool(plan.timing.car_reaction_ms or plan.layout.real.any()),
        site_is_erratic=is_erratic,
        solar_g_per_kwh=roof.g_per_kwh if roof else 0.0,
        pro_rata=roof is None or roof.share == "pro-rata",
        demand_charge=demand_charge(plan),
        export_per_kwh=(scenario.price and scenario.price.export_per_kwh) or 0.0,
        storage=storage_terms(plan),
        # Elsewhere the caution of a first day without them delivers more.
        earlier_stays=_earlier_stays(plan)
        if is_erratic and scenario.control.scheduler == "optimal"
        else None,
    )


def storage_terms(plan: Plan) -> StorageTerms | None:
    """An emulated battery. The controller counts on it for the site's own limit, and not for a feeder's."""
    premises, site = plan.premises, plan.layout.site
    if not (premises.storage and premises.emulates_storage):
        return None
    load = site.storage_load(premises.phase_load(np.full(3, 1 / 3)))
    relief = load * [feeder is None for feeder in site.feeder_of]
    return StorageTerms(premises.storage, premises.storage.initial_kwh, load, relief)


def _earlier_stays(plan: Plan) -> Stays | None:
    """A week of `[arrivals]` from a stream of its own, as a controller that was running would have seen."""
    if not (spec := plan.scenario.arrivals):
        return None
    start_ms, ratings, rng = (
        plan.timing.start_ms,
        plan.layout.ratings,
        stream(plan.scenario.seed, "earlier week"),
    )
    cars = generate_arrivals(spec, start_ms - REMEMBERED_MS, start_ms, plan.zone, rng)
    # Each takes the port that has been free for longest, and is turned away if there is none.
    free = [(0, port) for port in rng.permutation(len(ratings)).tolist()]
    heapq.heapify(free)
    ports = np.full(len(cars.arrival_ms), -1)
    for car, (arrival_ms, departure_ms) in enumerate(
        zip(cars.arrival_ms.tolist(), cars.departure_ms.tolist(), strict=True)
    ):
        if free[0][0] <= arrival_ms:
            ports[car] = heapq.heapreplace(free, (departure_ms, free[0][1]))[1]
    phases = np.minimum(cars.phases, ratings.phases[ports])
    kw_per_a = ratings.volts[ports] * phases / 1000
    max_kw = np.minimum(cars.max_kw, ratings.amps[ports] * kw_per_a)
    needed_kwh = np.minimum(
        cars.energy_kwh / cars.efficiency, max_kw * (cars.departure_ms - cars.arrival_ms) / MS_PER_HOUR
    )
    weights = plan.layout.site.weights(np.maximum(ports, 0), phases) / kw_per_a
    return Stays.without_taper(cars.arrival_ms, cars.departure_ms, needed_kwh, max_kw, weights).only(
        ports >= 0
    )


def demand_charge(plan: Plan) -> StepSeries | None:
    """A run pays each month's charge for the part of the month that it covers."""
    if not (plan.scenario.price and (per_kw := plan.scenario.price.demand_charge_per_kw)):
        return None
    start_ms, end_ms, starts_ms, shares = plan.timing.start_ms, plan.timing.end_ms, [], []
    while start_ms < end_ms:
        next_ms = next_month_ms(start_ms, plan.zone)
        starts_ms.append(start_ms)
        shares.append((min(next_ms, end_ms) - start_ms) / (next_ms - month_start_ms(start_ms, plan.zone)))
        start_ms = next_ms
    return StepSeries(np.array(starts_ms), np.array(shares) * per_kw)
