import numpy as np
import pytest

from benchmarks.policy_table import CASES, CHANGE_DAY, REAL_CARS, SEEDS, Case, measure

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "seeds", "error", "granted"),
    [
        ("The paper's station", SEEDS, 0.007, 0.97),
        ("24 cars, 8 + 10 ports", SEEDS, 0.02, 0.93),
        ("Costs × 1,000,000", [1], 0.007, 0.97),
        ("Costs ÷ 1,000", [1], 0.007, 0.97),
        ("Level 1 costs × 30, level 2 ÷ 10", [1], 0.007, 0.97),
        ("A fifth join on day 15", [1], 0.02, 0.97),
        ("Real cars, 60 + 60 ports", [1], 0.007, 0.95),
        ("960 cars", [1], 0.02, 0.97),
    ],
)
def test_it_nears_the_optimum_in_30_days_and_fills_the_ports(name, seeds, error, granted):
    for seed in seeds:
        figures = measure(CASES[name], "steady", seed)
        assert figures.error <= error
        assert figures.granted >= granted


def test_a_hundred_times_the_fleet_needs_no_retuning():
    figures = measure(Case(120_000, {1: 40_000, 2: 50_000}, days=7), "steady", 1)
    assert figures.error <= 0.02
    assert figures.granted >= 0.93


@pytest.mark.parametrize("seed", SEEDS)
def test_ports_are_full_again_within_three_days_after_a_fifth_leave(seed):
    by_day = measure(CASES["A fifth leave on day 15"], "steady", seed).granted_by_day
    assert by_day[CHANGE_DAY] < 0.95 < by_day[CHANGE_DAY + 2]
    assert by_day[CHANGE_DAY + 3 :].mean() > 0.96


def test_hours_with_nobody_there_do_not_spoil_the_price():
    commuters = {"presence": [{"arrive": "08:00", "leave": "17:00", "spread": "1h"}]}
    figures = measure(Case(600, {1: 150, 2: 200}, fleet=commuters), "steady", 1)
    assert figures.error <= 0.02
    assert figures.granted >= 0.9


def test_a_price_that_rose_while_ports_were_spare_comes_down_when_the_fleet_doubles():
    case = Case(600, {1: 150, 2: 200}, fleet={"changes": [{"at": "10d", "join": 0.5}]})
    assert measure(case, "steady", 1).error <= 0.025


@pytest.mark.parametrize("down", [[0, 500], [0, 0], [200, 250]])
def test_it_recovers_from_two_days_of_outage(down):
    allocation, ports = Case().start("steady"), np.array([400, 500])
    grants = [allocation.allocate(k * 14_400_000, down if 60 <= k < 72 else ports).grants for k in range(120)]
    assert (np.mean(grants[60:72], axis=0) >= 0.97 * np.array(down)).all()
    assert (np.mean(grants[84:], axis=0) / ports).min() > 0.97


def test_with_ports_to_spare_nearly_every_car_gets_one():
    assert measure(Case(4000, {1: 2000, 2: 2500}), "steady", 1).granted > 0.99


@pytest.mark.parametrize(("period", "days"), [("30m", 4), ("5h", 40), ("1d", 180), ("3d", 540)])
def test_other_periods_work_as_well(period, days):
    case = Case(300, {1: 100, 2: 125}, control={"period": period}, days=days)
    allocation = case.start("steady")
    assert np.mean([outcome.grants.sum() for outcome in case.play(allocation)]) > 0.97 * 225
    assert allocation.facts()["share_error"] < 0.007


@pytest.mark.parametrize(("cars", "ports"), [(1, 1), (2, 1), (3, 2), (4, 3)])
def test_a_bench_of_a_few_ports_is_kept_busy(cars, ports):
    case = Case(cars, {2: ports})
    for seed in SEEDS:
        assert np.mean([outcome.grants for outcome in case.play(case.start("steady", seed))]) > 0.9 * ports


def test_a_car_makes_one_request_a_period_at_most():
    case = Case(100, {1: 10, 2: 10}, fleet=REAL_CARS, days=5)
    allocation = case.start("steady")
    before = 0
    for _ in case.play(allocation):
        asked = allocation.tally.asked.sum(axis=0)
        assert (asked - before).max() == 1
        before = asked
