"""The import that a battery shaves the peak to."""

import numpy as np

from emulator.setup.demand import Demand
from emulator.setup.layout import Layout
from emulator.setup.premises import Premises
from scenarios.schema import Scenario
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, Floats
from stations.storage import Storage

_STEP_MS = 300_000
_MOST_STEPS = 200_000
_PRECISION_KW = 0.05


def peak_level_kw(
    scenario: Scenario, premises: Premises, layout: Layout, demand: Demand | None, span_ms: tuple[int, int]
) -> float:
    """The stated level, or else the lowest that can be held. It is never above the site's limit."""
    level_kw = scenario.storage.peak_kw if scenario.storage else None
    if level_kw is None and not (scenario.fleet or scenario.has_endpoints):
        level_kw = _lowest_peak_kw(premises, layout, demand, span_ms)
    return min(np.inf if level_kw is None else level_kw, scenario.site.limit_kw or np.inf)


def _lowest_peak_kw(
    premises: Premises, layout: Layout, demand: Demand | None, span_ms: tuple[int, int]
) -> float:
    """The lowest level that the battery could hold for the whole run, if each car charged on arrival."""
    assert premises.storage is not None
    step_ms = max(_STEP_MS, (span_ms[1] - span_ms[0]) // _MOST_STEPS)
    edges_ms = np.arange(span_ms[0], span_ms[1] + step_ms, step_ms)
    load_kw = np.zeros(len(edges_ms) - 1)
    for source, sign in ((premises.building, 1), (premises.solar, -1)):
        if source:
            load_kw += sign * StepSeries(source.starts_ms, source.kw.sum(axis=1)).mean(
                edges_ms[:-1], edges_ms[1:]
            )
    if demand:
        ratings, cars = layout.ratings, demand.cars
        port_kw = np.max(ratings.max_kw * np.minimum(np.arange(4)[:, None] / ratings.phases, 1), axis=1)
        car_kw = np.minimum(cars.max_kw, port_kw[cars.phases])
        need_kwh = np.minimum(cars.wanted_kwh, cars.capacity_kwh - cars.initial_kwh) / cars.efficiency
        ends_ms = np.minimum(demand.arrival_ms + need_kwh / car_kw * MS_PER_HOUR, demand.departure_ms)
        order = (times_ms := np.concatenate([demand.arrival_ms, ends_ms])).argsort()
        cars_kw = np.minimum(np.concatenate([car_kw, -car_kw])[order].cumsum(), ratings.max_kw.sum())
        cars_load = StepSeries(np.append(span_ms[0], times_ms[order]), np.append(0, cars_kw))
        load_kw += cars_load.mean(edges_ms[:-1], edges_ms[1:])
    high_kw = max(float(load_kw.max()), 0.0)
    low_kw = max(high_kw - premises.storage.max_kw, 0.0)
    while high_kw - low_kw > _PRECISION_KW:
        middle_kw = (low_kw + high_kw) / 2
        if _can_hold(premises.storage, middle_kw - load_kw, step_ms / MS_PER_HOUR):
            high_kw = middle_kw
        else:
            low_kw = middle_kw
    return float(np.ceil(high_kw * 10) / 10)


def _can_hold(storage: Storage, room_kw: Floats, step_h: float) -> bool:
    """Whether it never runs empty, if it takes all the room below the level and makes up for all above."""
    rate_kw = np.where(
        room_kw > 0, np.minimum(room_kw, storage.max_kw) * storage.one_way, room_kw / storage.one_way
    )
    unbounded_kwh = storage.initial_kwh + np.cumsum(rate_kw * step_h)
    spilled_kwh = np.maximum.accumulate(np.maximum(unbounded_kwh - storage.capacity_kwh, 0))
    return bool((unbounded_kwh - spilled_kwh).min() >= 0)
