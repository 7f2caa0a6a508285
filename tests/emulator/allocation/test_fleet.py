import json
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chargeloop
from benchmarks.policy_table import REAL_CARS, Case, measure
from emulator.core.checkpoint import RunState, load_checkpoint
from scenarios.errors import InputError
from scenarios.fleet import POLICIES

PERIOD_MS = 14_400_000
CHURN = {"changes": [{"at": "1d", "join": 0.3}, {"at": "2d", "leave": 0.4}]}
EVERYONE_LEAVES = {"changes": [{"at": "8h", "leave": 1}]}
EVERYONE_JOINS = {"changes": [{"at": "8h", "join": 1}]}


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(
    st.sampled_from(POLICIES),
    st.integers(1, 30),
    st.sampled_from([(1,), (2,), (1, 2)]),
    st.sampled_from([{}, REAL_CARS, REAL_CARS | CHURN, EVERYONE_LEAVES, EVERYONE_JOINS]),
    st.integers(0, 999),
)
def test_no_policy_overbooks_or_gives_a_car_two_ports(policy, cars, levels, fleet, seed):
    rng = np.random.default_rng(seed)
    ports = rng.integers(1, cars + 1, len(levels))
    allocation = Case(cars, dict(zip(levels, ports, strict=True)), fleet, days=3).start(policy, seed)
    for now_ms in range(0, 18 * PERIOD_MS, PERIOD_MS):
        working = rng.integers(0, ports + 1) if rng.random() < 0.3 else ports
        outcome = allocation.allocate(now_ms, working)
        visits = outcome.visits
        assert (outcome.grants <= np.minimum(working, outcome.requests)).all()
        assert len(set(visits.vehicle)) == len(visits) == outcome.grants.sum()
        assert ((now_ms < visits.departure_ms) & (visits.departure_ms <= visits.declared_departure_ms)).all()
        assert (visits.declared_departure_ms <= now_ms + PERIOD_MS).all()
        assert np.isfinite([row[-1] for row in outcome.trace]).all()
    facts = allocation.facts()
    json.dumps(facts, allow_nan=False)
    assert 0 < facts["fairness"] <= 1 + 1e-12


@pytest.mark.parametrize("policy", POLICIES)
def test_a_restored_scheme_continues_identically_however_often_it_was_asked_for_facts(policy, tmp_path):
    case = Case(40, {1: 4, 2: 5}, REAL_CARS | CHURN, days=6)

    def rest(allocation):
        visits = [
            (r.visits.vehicle.tolist(), r.visits.departure_ms.tolist(), r.trace)
            for r in case.play(allocation)
        ]
        return visits, allocation.facts()

    whole, first, second = (case.start(policy) for _ in range(3))
    for _ in islice(case.play(first), 20):
        first.facts()
    saved = RunState({"fleet": first}).save(0, 0)
    RunState({"fleet": second}).restore(load_checkpoint(saved))
    assert second.facts() == first.facts()
    visits, facts = rest(whole)
    assert rest(second) == (visits[20:], facts)


def test_round_robin_takes_turns_by_number():
    case = Case(5, {2: 2}, days=1)
    allocation = case.start("round-robin")
    turns = [outcome.visits.vehicle.tolist() for outcome in case.play(allocation)]
    assert turns == [[1, 2], [3, 4], [1, 5], [2, 3], [4, 5], [1, 2]]
    columns, facts = allocation.fleet_columns(), allocation.facts()
    assert columns["share_l2"] == pytest.approx(np.array([3, 3, 2, 2, 2]) / 6)
    assert columns["denied"].tolist() == [3, 3, 4, 4, 4]
    assert np.isnan(columns["share_l1"]).all()
    assert facts["longest_wait_h"] == 8
    assert facts["fairness"] == pytest.approx(12**2 / (5 * 30))
    assert "signal_l2" not in facts


def test_first_come_serves_the_whole_queue_before_anyone_twice():
    case = Case(12, {1: 1, 2: 2}, days=2)
    served = np.concatenate([outcome.visits.vehicle for outcome in case.play(case.start("first-come"))])
    assert (np.sort(served.reshape(3, 12)) == np.arange(1, 13)).all()


@pytest.mark.parametrize("ports", [{1: 100, 2: 125}, {1: 10, 2: 15}])
def test_the_central_policy_is_within_rounding_of_the_optimum(ports):
    figures = measure(Case(300, ports), "optimum", 1)
    assert figures.granted == 1
    # Whole periods are on average a quarter of a period from any real number.
    assert figures.error < 0.3 / 180


def test_policies_share_their_fleet():
    paper, steady = (Case().start(policy).fleet_columns() for policy in ("paper", "steady"))
    assert (paper["f1"] == steady["f1"]).all() and (paper["f2"] == steady["f2"]).all()
    assert paper["class"].tolist() == ["1"] * 300 + ["2"] * 300 + ["3"] * 300 + ["4"] * 300
    assert 1 <= paper["f1"].min() < paper["f1"].max() <= 1.5 < paper["f2"].max() <= 2


def test_own_classes_set_the_optimum():
    def quadratic(name, coefficient, weight):
        return {"name": name, "weight": weight, "cost_l2": [{"coefficient": coefficient, "power": 2}]}

    fleet = {"classes": [quadratic("van", 1, 1), quadratic("car", 3, 3)]}
    columns = Case(8, {2: 2}, fleet).start("steady").fleet_columns()
    assert columns["optimum_l2"] == pytest.approx([1 / 2] * 2 + [1 / 6] * 6, abs=1e-6)
    with pytest.raises(InputError, match="class 'van' needs cost_l1"):
        Case(8, {1: 2}, fleet).start("steady")


def test_the_trace_is_short_and_has_the_first_and_last_periods():
    case = Case(24, {1: 8, 2: 10}, days=100)
    allocation = case.start("random")
    rows = [row for outcome in case.play(allocation) for row in outcome.trace]
    periods = {row[0] for row in rows}
    assert {0, 1, 2, 599} <= periods and len(periods) <= 200
    last = {row[2:4]: row[4] for row in rows if row[:2] == (599, 2)}
    assert {vehicle for _, vehicle in last} == {0, 1, 2, 7, 8, 13, 14, 19, 20}
    assert (last["demand_sum", 0], last["share_sum", 0]) == pytest.approx((24, 10))
    assert last["share", 7] == allocation.fleet_columns()["share_l2"][6]
    assert last["marginal_min", 0] < last["marginal_median", 0] < last["marginal_max", 0]


def test_four_hours_on_the_papers_ports_emit_what_its_table_says(tmp_path):
    small = {"duration": "1d", "fleet.count": 24, "ports.0.count": 8, "ports.1.count": 10}
    for amps, table_kg in [((15, 20), [2.92, 8.51]), ((2400 / 110, 40), [4.25, 17.01])]:
        rated = {"ports.0.amps": amps[0], "ports.1.amps": amps[1]}
        results = chargeloop.run("paper", out=tmp_path / str(amps[1]), set=small | rated, report=False)
        by_level = results.table("sessions").groupby("level")["co2_kg"]
        assert by_level.min().tolist() == pytest.approx(table_kg, abs=0.005)
        assert by_level.max().tolist() == pytest.approx(table_kg, abs=0.005)


def test_the_city_keeps_its_limit_and_its_ports_out_of_service_empty(tmp_path):
    shorter = {"duration": "2d", "outages.0.at": "1d"}
    results = chargeloop.run("city", out=tmp_path / "city", set=shorter, report=False)
    periods = results.table("periods")
    assert results.summary["peak_kw"] <= 300 + 1e-6
    assert periods[periods["level"] == 2]["capacity"].tolist() == [40] * 6 + [36] * 6
    assert (periods["grants"] <= periods["capacity"]).all()
    assert results.summary["sessions"] == periods["grants"].sum() > 300


@pytest.mark.parametrize(("duration", "waited_s"), [("8s", 8), ("5m", 300), ("7m", 420), ("11m", 600)])
def test_a_wait_ends_with_the_run(tmp_path, duration, waited_s):
    # Nine cars take turns of five minutes at three ports, so the last three wait for ten.
    keys = {"duration": duration, "fleet.count": 9, "control.policy": "round-robin"}
    results = chargeloop.run("bench", out=tmp_path, set=keys, report=False)
    assert results.summary["longest_wait_h"] == pytest.approx(waited_s / 3600)
    first_s = min(waited_s, 300)
    waits_s = (results.table("vehicles")["longest_wait_h"] * 3600).tolist()
    assert waits_s[3:] == pytest.approx([first_s] * 3 + [waited_s] * 3)


def test_a_run_that_is_stopped_within_a_period_counts_the_wait_so_far():
    case = Case(5, {2: 2}, days=1)
    allocation = case.start("round-robin")
    list(islice(case.play(allocation), 2))
    assert allocation.facts(PERIOD_MS + PERIOD_MS // 4)["longest_wait_h"] == 5
