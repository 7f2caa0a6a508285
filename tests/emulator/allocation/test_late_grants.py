"""`control.fill_free_ports`, in whole runs at one port of 5 kW."""

import numpy as np
import pytest

import chargeloop
from benchmarks.fleet_cases import Case
from benchmarks.policy_table import REAL_CARS
from emulator.core.checkpoint import RunState, load_checkpoint
from scenarios.fleet import POLICIES
from scenarios.loader import load_scenario
from tests.emulator.control.test_spans import assert_same_when_watched

HOUR_MS = 3_600_000
STATION = 'duration = "4h"\n[[ports]]\ncount = 1\nvolts = 250\namps = 20\n[control]\nfill_free_ports = true\n'


def stays(folder, hours, battery="none", **changes):
    (folder / "station.toml").write_text(STATION)
    presence = [{"arrive": arrive, "leave": leave} for arrive, leave in hours]
    fleet = {"count": len(hours), "presence": presence, "battery": battery, "initial_soc": 0.1}
    results = chargeloop.run(
        folder / "station.toml", out=folder / "out", set={"fleet": fleet} | changes, report=False
    )
    sessions = results.table("sessions")
    times = [f"{row.start:%H:%M}-{row.end:%H:%M}" for row in sessions.itertuples()]
    return times, sessions["energy_kwh"].tolist(), results.summary


@pytest.mark.parametrize("policy", POLICIES)
def test_an_arriving_car_takes_a_free_port_and_a_freed_port_takes_a_waiting_car(policy, tmp_path):
    hours = [("00:30", "01:30"), ("01:00", "03:00")]
    times, energy_kwh, summary = stays(tmp_path, hours, "ideal", **{"control.policy": policy})
    assert times == ["00:30-01:30", "01:30-03:00"]
    assert energy_kwh == pytest.approx([5, 7.5])
    assert (summary["late_grants"], summary["fairness"]) == (2, 1)


def test_without_the_option_they_wait_for_the_next_broadcast(tmp_path):
    assert stays(tmp_path, [("00:30", "01:30")], **{"control.fill_free_ports": False})[0] == []


def test_a_car_that_was_refused_goes_before_one_that_came_later(tmp_path):
    hours = [("00:00", "02:00"), ("00:00", "02:00"), *[("00:30", "03:00")] * 6]
    outage = [{"ports": ["1"], "at": "0s", "duration": "1h"}]
    times, _, _ = stays(tmp_path, hours, outages=outage, **{"control.policy": "random"})
    assert times == ["01:00-02:00", "02:00-03:00"]


@pytest.mark.parametrize("policy", ["need", "steady", "first-come"])
def test_a_run_that_is_saved_within_a_period_goes_on_identically(policy, tmp_path):
    case = Case(60, {1: 2, 2: 3}, REAL_CARS, {"fill_free_ports": True})

    def play(allocation, hours):
        ports = np.array([2, 3])
        return [
            (
                allocation.allocate_late(hour * HOUR_MS, ports // 2)[1]
                if hour % 4
                else allocation.allocate(hour * HOUR_MS, ports).visits
            ).departure_ms.tolist()
            for hour in hours
        ], allocation.facts()

    first, second = case.start(policy), case.start(policy)
    play(first, range(30))
    saved = RunState({"fleet": first}).save(0, 0)
    RunState({"fleet": second}).restore(load_checkpoint(saved))
    assert play(first, range(30, 60)) == play(second, range(30, 60))
    assert first.facts()["late_grants"] > 20


def test_no_car_is_on_two_ports_and_the_limit_holds_in_a_busy_city(tmp_path):
    keys = {
        "duration": "12h",
        "control.fill_free_ports": True,
        "outages.0.at": "5h",
        "outages.0.duration": "1h",
    }
    results = chargeloop.run("city", out=tmp_path, set=keys, report=False)
    sessions, summary = results.table("sessions").sort_values("start"), results.summary
    for column in ("vehicle", "port"):
        assert not (sessions["start"] < sessions.groupby(column)["end"].shift()).any()
    assert summary["sessions"] == results.table("periods")["grants"].sum() + summary["late_grants"]
    assert summary["late_grants"] > 20 and summary["limit_violations"] == 0


def test_watching_the_ports_changes_no_late_grant(tmp_path):
    keys = {"duration": "9h", "control.fill_free_ports": True, "fleet.count": 100, "ports.1.count": 5}
    faults = [{"kind": "no-reply", "ports": ["21"], "at": "3h", "duration": "2h"}]
    assert_same_when_watched(load_scenario("city", keys | {"faults": faults}), tmp_path)


def test_a_wait_ends_with_a_late_grant(tmp_path):
    outage = [{"ports": ["1"], "at": "0s", "duration": "1h"}]
    times, _, summary = stays(tmp_path, [("00:00", "02:00")], outages=outage, **{"control.policy": "random"})
    assert (times, summary["longest_wait_h"]) == (["01:00-02:00"], 1)
