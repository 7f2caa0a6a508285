"""Fleets of many kinds, on about the fewest ports at which the central rule leaves no driving unmet."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.fleet_cases import EMPTIEST_FIRST, Case

SEEDS = range(1, 4)
# Numbers from 2,000 up are for fitting a policy's constants.
HELD_OUT = range(500, 600)

_HOME = {"arrive": "18:00", "leave": "07:30", "spread": "2h"}
_OFFICE = {"arrive": "07:30", "leave": "17:00", "spread": "1h"}
_WEEKDAYS = {"days": "weekdays"}
_CITY = [_HOME | {"weight": 5}, _OFFICE | {"weight": 3}, {"arrive": "00:00", "leave": "24:00", "weight": 2}]
_SHIFTS = (("05:30", "14:30"), ("13:30", "22:30"), ("21:30", "06:30"))
_ROUTINES: list[list[Any]] = [
    *[_CITY] * 3,
    [],
    [_OFFICE],
    [_OFFICE | _WEEKDAYS],
    [{"arrive": "17:00", "leave": "06:00", "spread": "1h", "other_days": "parked"} | _WEEKDAYS],
    [_HOME],
    [{"arrive": arrive, "leave": leave, "spread": "30m"} for arrive, leave in _SHIFTS],
    [_HOME, _OFFICE | _WEEKDAYS],
]


class ScarceFleet(NamedTuple):
    """A case, and whether it has no more ports than the central rule needs."""

    case: Case
    at_fewest: bool


def scarce_fleet(number: int) -> ScarceFleet | None:
    """Draw a fleet from `number`, and find its ports. None if the central rule leaves driving unmet."""
    rng = np.random.default_rng([number, 4242])

    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    cars, period_h = round(12 * (1000 / 12) ** rng.random()), one_of(1, 2, 2, 3, 4, 4, 5, 6, 8)
    smallest_kwh = 15 * (80 / 15) ** rng.random()
    capacity_kwh = [smallest_kwh, smallest_kwh * rng.uniform(1, 2)]
    most_daily_kwh = min(smallest_kwh / (2 * 4 ** rng.random()), 35)
    fleet = {
        "capacity_kwh": capacity_kwh,
        "daily_kwh": [most_daily_kwh * rng.uniform(0.2, 0.9), most_daily_kwh],
        "presence": one_of(*_ROUTINES),
        "battery": one_of("two-stage", "two-stage", "ideal"),
        "max_kw": one_of([7.4, 11], [3.7, 11], [11, 11], [7.4, 22]),
        "initial_soc": one_of([0.3, 0.9], [0.5, 0.9], [0.6, 1.0]),
        "ask_below_soc": one_of(0.7, 0.8, 0.9),
        "early_unplug": one_of(0, 0.1, 0.1),
        "weekend_driving": one_of(1, 1, 1, 0.4, 1.5),
    }
    slow_part = one_of(0, 0, 1, 0.33, 0.33, 0.6)
    port_kw = {1: one_of(1.65, 2.3, 3.7), 2: one_of(7.4, 11.04, 11.04, 22)}
    case = Case(cars, {}, fleet, {"period": f"{period_h}h"}, port_kw=port_kw)

    def with_ports(ports: int) -> Case:
        by_level = {1: round(slow_part * ports), 2: ports - round(slow_part * ports)}
        return replace(case, ports={level: count for level, count in by_level.items() if count})

    def suffices(ports: int) -> bool:
        return all(with_ports(ports).unmet_kwh(EMPTIEST_FIRST, seed) < 1e-9 for seed in SEEDS)

    too_few, fewest = 0, cars
    if not suffices(fewest):
        return None
    while fewest - too_few > 1:
        middle = (too_few + fewest) // 2
        too_few, fewest = (too_few, middle) if suffices(middle) else (middle, fewest)
    ports = round(fewest * one_of(1, 1, 1.04, 1.1, 1.2))
    return ScarceFleet(with_ports(ports), ports == fewest) if suffices(ports) else None
