from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.allocation.schedulers import fill_in_order, make_scheduler, plan
from stations.arrays import NEVER_MS
from tests.emulator.allocation.schedulers.views import (
    CONTROLLED,
    HOUR,
    assert_safe,
    planned,
    random_view,
    view_of,
)

seeds = st.integers(0, 2**32)
examples = settings(max_examples=120, deadline=None, derandomize=True)


@pytest.mark.parametrize("name", ["uncontrolled", *CONTROLLED])
@examples
@given(seeds)
def test_every_plan_can_be_signalled_and_fits(name, seed):
    view = random_view(seed)
    assert_safe(view, np.array(planned(name, view)))


@pytest.mark.parametrize("name", ["fair", "fcfs", "edf", "llf"])
@examples
@given(seeds)
def test_no_car_could_have_had_one_more_step(name, seed):
    view = random_view(seed)
    amps = np.array(planned(name, view))
    more_a = np.where(amps > 0, view.step_a, np.ceil(6 / view.step_a - 1e-9) * view.step_a)
    would_fit = (view.weights * more_a < (view.room - view.weights @ amps)[:, None] + 1e-12).all(axis=0)
    assert not (would_fit & (amps < view.max_a - 1e-9)).any()


@examples
@given(seeds)
def test_filling_in_arrays_equals_filling_one_car_at_a_time(seed):
    view = random_view(seed)
    order = np.random.default_rng(seed).permutation(len(view))
    expected, room = np.zeros(len(view)), view.room.copy()
    for car in order:
        weights = view.weights[:, car]
        most_a = min([view.max_a[car], *(room[weights > 0] / weights[weights > 0])])
        most_a = round(int(most_a / view.step_a[car] + 1e-7) * view.step_a[car], 12)
        expected[car] = most_a if most_a >= 6 else 0
        room -= weights * expected[car]
    assert fill_in_order(view, order) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "expected"), [("fcfs", [32, 8, 0]), ("edf", [0, 32, 8]), ("llf", [8, 0, 32])]
)
def test_each_priority_rule_ranks_by_its_own_key(name, expected):
    # Hours to spare: 2, 3 and 1.
    view = view_of(3, [40], departure_ms=np.array([6, 4, 5]) * HOUR, needed_h=[4, 1, 4])
    assert planned(name, view) == expected


@pytest.mark.parametrize("name", ["edf", "llf"])
def test_cars_with_no_departure_come_last_and_by_arrival(name):
    view = view_of(3, [40], arrival_ms=[-5, -9, -1], departure_ms=[NEVER_MS, NEVER_MS, 99 * HOUR])
    assert planned(name, view) == [0, 8, 32]


def test_a_car_behind_a_full_feeder_is_skipped():
    assert planned("fcfs", view_of(3, [60, 36], [[1, 1, 1], [1, 1, 0]])) == [32, 0, 28]


def test_a_nearly_full_car_gets_what_it_can_use_before_the_next_run():
    # 75 s at 32 A is 300 s at 8 A.
    assert planned("fcfs", view_of(2, [40], needed_h=[75 / 3600, 2])) == [8, 32]


@pytest.mark.parametrize("name", CONTROLLED)
def test_a_limit_below_the_minimum_pauses_every_car(name):
    assert planned(name, view_of(2, [5.9])) == [0, 0]


@pytest.mark.parametrize("name", CONTROLLED)
def test_an_exact_fit_survives_rounding(name):
    assert planned(name, view_of(10, [13.8], 0.23, max_a=6, step_a=0.1)) == [6] * 10


def test_fair_passes_on_what_a_slow_car_or_a_full_feeder_leaves():
    weights = [[1, 1, 1, 1, 1], [1, 1, 0, 0, 0]]
    view = view_of(5, [70, 16], weights, max_a=[32, 32, 10, 32, 32])
    assert planned("fair", view) == [8, 8, 10, 22, 22]


def test_fair_hands_out_the_steps_that_rounding_leaves():
    assert planned("fair", view_of(3, [32])) == [11, 11, 10]


@examples
@given(seeds)
def test_fair_holds_a_car_back_only_where_it_has_the_most_on_a_full_limit(seed):
    view = random_view(seed, step_a=0.001)
    amps = np.array(planned("fair", view))
    full = view.room - view.weights @ amps < 0.01
    for car in np.flatnonzero((amps > 0) & (amps < view.max_a)):
        bottlenecks = view.weights[full & (view.weights[:, car] > 0)]
        assert any(amps[car] > amps[row > 0].max() - 0.05 for row in bottlenecks)


def take_turns(count, room, weights, turns):
    fair, amps, history = make_scheduler("fair", Path()), 0, []
    for turn in range(turns):
        amps = plan(fair, view_of(count, room, weights, now_ms=turn * 300_000, limit_a=amps))
        history.append(amps)
    return np.array(history)


def test_fair_gives_equal_turns_when_few_can_have_the_minimum():
    history = take_turns(10, [18], None, turns=10)
    assert history.sum(axis=0).tolist() == [3 * 6] * 10


def test_single_phase_cars_do_not_starve_a_three_phase_car():
    phases = [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]]
    assert take_turns(4, [6, 6, 6], phases, turns=4).tolist() == [[6, 6, 6, 0], [0, 0, 0, 6]] * 2


def test_an_arrival_does_not_cut_a_turn_short():
    fair = make_scheduler("fair", Path())
    assert plan(fair, view_of(2, [6], arrival_ms=0)).tolist() == [6, 0]
    later = view_of(3, [6], now_ms=1000, next_ms=300_000, arrival_ms=[0, 0, 1000], limit_a=[6, 0, 0])
    assert plan(fair, later).tolist() == [6, 0, 0]
