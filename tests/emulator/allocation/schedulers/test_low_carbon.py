from pathlib import Path

import numpy as np
import pytest

from emulator.allocation.schedulers import make_scheduler, plan
from stations.arrays import NEVER_MS
from tests.emulator.allocation.schedulers.views import HOUR, hourly, planned, view_of

DIRTY_THEN_CLEAN = hourly(400, 500, 100, 100, 450)


def car_needing(needed_h, count=1, room=(), **changes):
    """Two of the five hours of its stay are cleaner than the first."""
    values = {"carbon": DIRTY_THEN_CLEAN, "arrival_ms": 0, "departure_ms": 5 * HOUR, "next_ms": HOUR}
    return view_of(count, room, needed_h=needed_h, needed_kwh=8 * needed_h, **values | changes)


def test_a_car_waits_if_the_cleaner_hours_are_enough():
    assert planned("low-carbon", car_needing(2)) == [0]


def test_a_car_takes_just_the_part_of_this_hour_that_it_must():
    scheduler = make_scheduler("low-carbon", Path())
    assert plan(scheduler, car_needing(2.25)).tolist() == [32]
    assert scheduler.recheck_ms == HOUR // 4
    assert plan(scheduler, car_needing(2, now_ms=HOUR // 4)).tolist() == [0]
    assert scheduler.recheck_ms is None


@pytest.mark.parametrize(
    "view",
    [
        car_needing(np.inf),
        car_needing(1, departure_ms=NEVER_MS),
        car_needing(1, departure_ms=2 * HOUR),
        car_needing(1, departure_ms=-HOUR),
        car_needing(1, carbon=hourly(300)),
        car_needing(1, carbon=hourly(300, 300, 300)),
    ],
    ids=["unknown need", "unknown departure", "leaves first", "overstays", "constant", "level"],
)
def test_a_car_with_nothing_to_wait_for_charges_at_once(view):
    assert planned("low-carbon", view) == [32]


def test_cars_do_not_all_wait_for_hours_that_cannot_hold_them():
    assert sum(planned("low-carbon", car_needing(1, count=4, room=[32]))) == 32


def test_a_limit_that_the_whole_station_cannot_reach_changes_nothing():
    assert planned("low-carbon", car_needing(2, count=2, room=[64], full_load=np.array([64]))) == [0, 0]


@pytest.mark.parametrize(("days_later", "expected_a"), [(7, 32), (8, 0)])
def test_a_crowd_is_remembered_for_a_week(days_later, expected_a):
    scheduler = make_scheduler("low-carbon", Path())
    plan(scheduler, car_needing(2, count=20, room=[64]))
    now_ms = days_later * 24 * HOUR
    carbon = hourly(*[400] * (days_later * 24 + 1), 100)
    times = {"now_ms": now_ms, "arrival_ms": now_ms, "departure_ms": now_ms + 5 * HOUR, "next_ms": None}
    assert plan(scheduler, car_needing(1, room=[64], carbon=carbon, **times)).tolist() == [expected_a]
