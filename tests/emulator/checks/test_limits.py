import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chargeloop import run, serve
from emulator.accounting.events import EventLog
from emulator.checks.limits import LimitWatch
from emulator.checks.load_history import LoadHistory
from stations.ratings import Ratings
from stations.site import Feeder, Site
from stations.station import Station
from stations.supply import Supply
from tests.emulator.accounting.rig import Rig
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file


def on_feeder(tmp_path, stays, limit_a, **keys):
    feeders = [{"name": "main", "limit_a": limit_a}]
    keys = {"control": {"scheduler": "uncontrolled"}} | keys
    path = replay_file(tmp_path, stays, [{**WALLBOX, "feeder": "main"}], feeders=feeders, **keys)
    return run(path, out=tmp_path / "out", report=False)


def limit_facts(results):
    return {key.removeprefix("limit_"): value for key, value in results.summary.items() if "limit_" in key}


def test_a_feeder_over_on_three_phases_is_over_for_that_time_once_and_by_its_amps(tmp_path):
    results = on_feeder(tmp_path, [(port, 0, 2, 99) for port in range(8)], 63)
    assert limit_facts(results) == pytest.approx(
        {"violations": 3, "excess_s": 7200, "excess_longest_s": 7200, "excess_kw": 0, "excess_a": 128 - 63}
        | {"overloads": 3, "brief_excesses": 0, "reaction_s": 0}
    )


def test_limits_that_are_broken_at_overlapping_times_count_each_second_once(tmp_path):
    # L1 is over from 1 h to 4 h, and the site from 2 h to 3 h.
    stays = [("A", 0, 5, 99), ("B", 1, 4, 99), ("C", 2, 3, 99)]
    results = on_feeder(tmp_path, stays, [20, 99, 99], site={"limit_kw": 30})
    assert limit_facts(results) == pytest.approx(
        {"kw": 30, "violations": 2, "excess_s": 10_800, "excess_longest_s": 10_800}
        | {"excess_kw": 3.12, "excess_a": 28, "overloads": 2, "brief_excesses": 0, "reaction_s": 0}
    )
    with closing(sqlite3.connect(tmp_path / "out" / "run.sqlite")) as ledger:
        loads = json.loads(ledger.execute("SELECT value FROM meta WHERE key = 'limit_loads'").fetchone()[0])
    l1 = loads["limits"][1]
    assert (l1["name"], l1["unit"], l1["limit"]) == ("feeder main L1", "A", 20)
    assert [l1["peaks"][int(3_600_000 * (hour + 0.5)) // loads["step_ms"]] for hour in range(5)] == [
        *(16, 32, 48, 32, 16)
    ]


@pytest.mark.parametrize(("limit_a", "violations"), [(16, 0), (15.99, 3), (16 / 1.05, 3)])
def test_a_limit_may_be_met_exactly_but_not_passed_at_all(tmp_path, limit_a, violations):
    assert on_feeder(tmp_path, [("A", 0, 1, 99)], limit_a).summary["limit_violations"] == violations


def test_an_excess_ends_when_a_car_is_full_and_not_at_the_next_reading(tmp_path):
    # 0.9 kWh take 293.4783 s.
    results = on_feeder(tmp_path, [("A", 0, 1, 99), ("B", 0, 1, 0.9)], [20, 99, 99])
    assert results.summary["limit_excess_s"] == 293.479
    assert results.table("events")["detail"].tolist()[-1] == "feeder main L1: after 293.479 s, at most 32.0 A"


def test_an_excess_at_a_real_charger_ends_with_a_reading_under_the_limit(tmp_path):
    with serve(parked_cars=True, speed=1, set={"car_reaction": "600ms"}) as station:
        path = scenario_file(
            tmp_path,
            duration="2s",
            ports=[{**WALLBOX, "endpoint": station.address().endpoint}],
            site={"limit_kw": 7},
            control={"scheduler": "fair"},
            meter_interval="1s",
        )
        results = run(path, out=tmp_path / "run", allow_writes=True, report=False)
    readings, events = results.table("readings"), results.table("events").set_index("kind")
    assert readings["power_w"][0] == 11_040
    assert events["time"]["limit-restored"] >= readings["time"][readings["power_w"] <= 7000].iloc[0]
    assert results.summary["limit_excess_s"] >= 0.6


@given(st.lists(st.tuples(st.integers(1, 10**7), st.integers(0, 99)), min_size=1, max_size=20))
def test_the_history_keeps_each_stretch_of_load_within_a_peak_and_invents_none(stretches):
    history, now_ms = LoadHistory(Site(Ratings.uniform(1), 10), 0), 0
    spans = []
    for duration_ms, load in stretches:
        history.add(np.array([load]), np.array([10.0]), now_ms, now_ms + duration_ms)
        spans.append((now_ms, now_ms := now_ms + duration_ms, load))
    described = history.describe()
    step_ms, peaks = described["step_ms"], described["limits"][0]["peaks"]
    assert len(peaks) <= 512
    assert peaks == [
        max(load for start_ms, end_ms, load in spans if start_ms < at_ms + step_ms and end_ms > at_ms)
        for at_ms in range(0, now_ms, step_ms)
    ]


def test_a_real_port_holds_its_last_current_on_its_measured_phases():
    ratings, events = Ratings.uniform(2), EventLog(Rig().ledger)
    site = Site(ratings, feeders=[Feeder("main", (10, 10, 10), np.array([0, 1]))])
    supply = Supply(site, Station(ratings), 0)
    watch = LimitWatch(supply, events, 0, None)
    # 16 A on one phase; a reading with no values; 16 A at a poor power factor; 6 A on three phases.
    for second, (power_w, line_a) in enumerate(
        [(3680, [16, 0, 0]), (np.nan, [np.nan] * 3), (1700, [16, 0, 0]), (4140, [6] * 3)]
    ):
        watch.advance(1000 * second)
        supply.note_real_ports(
            np.array([1]), np.array([float(power_w)]), np.array([line_a], float), 1000 * second
        )
    watch.advance(4000)
    assert [(event.time_ms, event.kind, event.detail) for event in events.recent] == [
        (0, "limit-exceeded", "feeder main L1: 16.0 of 10 A"),
        (3000, "limit-restored", "feeder main L1: after 3 s, at most 16.0 A"),
    ]
