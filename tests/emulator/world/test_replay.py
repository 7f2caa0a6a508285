import json
import math
import tempfile
from email.utils import parsedate_to_datetime
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chargeloop import InputError, run
from tests.emulator.engine.harness import START, WALLBOX, replay_file, scenario_file


def replay(folder, stays, ports=None, **keys):
    return run(replay_file(folder, stays, ports, **keys), out=folder / "out", report=False)


@pytest.mark.slow
def test_the_caltech_log_delivers_what_its_ports_can(shared_data, tmp_path):
    log = shared_data / "acndata_caltech_sessions_2021.json"
    records = pd.DataFrame(json.loads(log.read_text()))
    start, end = (records[name].map(parsedate_to_datetime) for name in ("connectionTime", "disconnectTime"))
    hours = (end - start).dt.total_seconds() / 3600
    possible_kwh = records["kWhDelivered"].clip(upper=6.656 * hours).sum()
    path = scenario_file(
        tmp_path, meter_interval="1d", ports=[{"volts": 208, "amps": 32}], sessions={"file": str(log)}
    )
    summary = run(path, out=tmp_path / "out", report=False).summary
    assert (summary["sessions"], summary["ports"], summary["turned_away"]) == (2000, 42, 0)
    assert summary["energy_kwh"] == pytest.approx(possible_kwh) == pytest.approx(13_656.5, abs=0.05)
    assert summary["unmet_kwh"] == pytest.approx(24_671.315 - possible_kwh)


def test_a_car_whose_port_is_taken_goes_to_a_free_one_or_is_turned_away(tmp_path):
    results = replay(tmp_path, [("A", 0, 3, 5), ("A", 1, 3, 6), ("A", 2, 3, 7), ("B", 3, 4, 8)])
    sessions = results.table("sessions")
    assert sessions[["vehicle", "port"]].values.tolist() == [["car1", "A"], ["car2", "B"], ["car4", "B"]]
    assert sessions["energy_kwh"].tolist() == pytest.approx([5, 6, 8])
    assert (results.summary["turned_away"], results.summary["unmet_kwh"]) == pytest.approx((1, 7))
    assert "row 4" in results.table("events")["detail"].item()


def test_a_car_with_a_capacity_tapers(tmp_path):
    car = {"capacity_kwh": 50, "initial_kwh": 33, "max_kw": 7}
    # An hour at 7 kW reaches 80%. Then the last 10 kWh decay with a time constant of 10/7 h.
    expected_kwh = 7 + 10 * (1 - math.exp(-2 * 0.7))
    assert replay(tmp_path, [("A", 0, 3, 17, car)]).summary["energy_kwh"] == pytest.approx(expected_kwh)


def test_losses_are_metered_only_if_the_scenario_sets_them(tmp_path):
    results = replay(tmp_path, [("A", 0, 3, 9)], sessions={"file": "sessions.csv", "efficiency": 0.9})
    assert (results.summary["energy_kwh"], results.summary["unmet_kwh"]) == pytest.approx((10, 0))


def test_a_short_charge_between_readings_still_sets_the_peak(tmp_path):
    assert replay(tmp_path, [("A", 0.1, 1, 0.2)], meter_interval="1h").summary["peak_kw"] == pytest.approx(
        11.04
    )


def test_co2_follows_the_intensity_and_months_the_local_calendar(tmp_path):
    (tmp_path / "grid.csv").write_text(
        "time,g_per_kwh\n2026-01-31T22:00Z,100\n2026-01-31T22:40Z,400\n2026-01-31T23:20Z,200\n"
    )
    hour = 26 * 24 + 22
    results = replay(
        tmp_path,
        [("A", hour, hour + 2, 99)],
        start="2026-01-31T22:00:00Z",
        meter_interval="1d",
        timezone="Europe/Oslo",
        carbon={"file": "grid.csv"},
    )
    by_month = [11.04 * (2 / 3 * 0.1 + 1 / 3 * 0.4), 11.04 * (1 / 3 * 0.4 + 2 / 3 * 0.2)]
    assert results.table("months")["co2_kg"].tolist() == pytest.approx(by_month)
    assert results.table("vehicle_months")["co2_kg"].tolist() == pytest.approx(by_month)


def test_like_rows_that_name_nothing_are_like_cars(tmp_path):
    path = replay_file(tmp_path, [("A", 0, 1, 1)])
    (tmp_path / "sessions.csv").write_text(
        "arrival,departure,energy_kwh\n" + "2026-01-05 08:00,2026-01-05 09:00,5\n" * 3
    )
    summary = run(path, out=tmp_path / "out", report=False).summary
    assert (summary["sessions"], summary["ports"], summary["energy_kwh"]) == pytest.approx((3, 3, 15))


def test_an_hourly_intensity_follows_the_local_clock(tmp_path):
    carbon = {"hourly": [10 * hour for hour in range(24)]}
    results = replay(tmp_path, [("A", 6.5, 7.5, 99)], timezone="Europe/Oslo", carbon=carbon)
    assert results.summary["co2_kg"] == pytest.approx(5.52 * 0.07 + 5.52 * 0.08)


def test_rows_outside_the_run_are_set_aside(tmp_path):
    results = replay(tmp_path, [("A", -2, -1, 3), ("A", 1, 2, 4), ("A", 9, 10, 5)], duration="8h")
    assert results.table("set_aside")[["row", "energy_kwh"]].values.tolist() == [[2, 3], [4, 5]]


def test_a_departure_before_its_arrival_is_refused_unless_the_scenario_allows_it(tmp_path):
    stays = [("A", 0, 1, 3), ("A", 3, 2, 4)]
    with pytest.raises(InputError, match=r"sessions\.csv, row 3: the departure is before the arrival"):
        replay(tmp_path, stays)
    summary = replay(tmp_path, stays, sessions={"file": "sessions.csv", "strict": False}).summary
    assert (summary["energy_kwh"], summary["set_aside_kwh"]) == pytest.approx((3, 4))


def test_a_limit_below_one_ports_minimum_is_refused_with_the_reason(tmp_path):
    with pytest.raises(InputError, match=r"limit of 3 kW is below the 4\.14 kW"):
        replay(tmp_path, [("A", 0, 1, 3)], site={"limit_kw": 3}, control={"scheduler": "fair"})


def test_the_minimum_follows_the_ports_step_and_the_cars_phases(tmp_path):
    tight = {
        "site": {"limit_kw": 2},
        "control": {"scheduler": "fair", "policy": "round-robin"},
        "duration": "1h",
    }
    with pytest.raises(InputError, match=r"below the 2\.4 kW"):
        replay(tmp_path, [("A", 0, 1, 3)], [{"step_a": 5}], **tight)
    path = scenario_file(tmp_path, ports=[{**WALLBOX, "count": 1}], fleet={"count": 2, "phases": 1}, **tight)
    assert run(path, out=tmp_path / "out", report=False).summary["energy_kwh"] == pytest.approx(8.6 * 0.23)


def test_a_car_that_is_turned_away_is_named_as_in_the_other_tables(tmp_path):
    path = scenario_file(
        tmp_path, duration="1d", ports=[{"count": 1}], arrivals={"per_day": 12, "vehicles": 9000}
    )
    results = run(path, out=tmp_path / "out", report=False)
    named = set(results.table("events")["detail"].str.extract(r"vehicle (\d+)")[0])
    assert named == set(results.table("vehicles").query("sessions == 0")["vehicle"]) != set()


def test_uncontrolled_charging_reports_its_excess(tmp_path):
    keys = {"site": {"limit_kw": 15}, "control": {"scheduler": "uncontrolled"}}
    summary = replay(tmp_path, [("A", 0, 3, 99), ("B", 1, 2, 99)], **keys).summary
    assert (summary["limit_violations"], summary["limit_excess_s"]) == (1, 3600)
    assert summary["limit_excess_kw"] == pytest.approx(22.08 - 15)


@pytest.mark.parametrize(
    ("queue", "patience", "waits"), [(0, "1h", False), (50, "0s", False), (50, "1h", True)]
)
def test_generated_cars_queue_for_as_long_as_their_patience(tmp_path, queue, patience, waits):
    arrivals = {"per_day": 40, "shape": "flat", "stay": "3h", "queue": queue, "patience": patience}
    path = scenario_file(tmp_path, duration="2d", ports=[{"count": 2}], arrivals=arrivals)
    results = run(path, out=tmp_path / "out", report=False)
    sessions = results.table("sessions")
    stays = (sessions["end"] - sessions["start"])[sessions["end"] < START + pd.Timedelta(days=2)]
    assert results.summary["turned_away"] > 0
    assert results.summary["longest_wait_h"] == (1 if waits else 0)
    assert stays.min() >= pd.Timedelta(hours=2)
    assert (stays.min() < pd.Timedelta(hours=3)) == waits


METER_FAULTS = [
    "meter-reset",
    "meter-spike",
    "meter-freeze",
    "meter-scale",
    "no-reply",
    "reboot",
    "car-unplugged",
]


@pytest.mark.slow
@settings(max_examples=25)
@given(
    stays=st.lists(
        st.tuples(st.sampled_from("ABC"), st.floats(0, 20), st.floats(0, 9), st.floats(0, 40)),
        min_size=1,
        max_size=8,
    ),
    scheduler=st.sampled_from(["uncontrolled", "fair", "edf", "low-carbon"]),
    faults=st.lists(st.tuples(st.sampled_from(METER_FAULTS), st.integers(0, 1200)), max_size=3),
)
def test_every_table_sums_to_the_same_energy_co2_and_cost(stays, scheduler, faults):
    with tempfile.TemporaryDirectory() as scratch:
        folder, first_hour = Path(scratch), 26 * 24 + 12  # the month ends twelve hours in
        times = pd.date_range(START + pd.Timedelta(hours=first_hour), periods=40, freq="50min")
        pd.DataFrame({"time": times, "g_per_kwh": [100 + 37 * (n % 7) for n in range(40)]}).to_csv(
            folder / "grid.csv", index=False
        )
        results = replay(
            folder,
            [(port, first_hour + at, first_hour + at + stay, round(kwh, 3)) for port, at, stay, kwh in stays],
            [{**WALLBOX, "names": ["A", "B", "C"]}],
            start=times[0].isoformat(),
            duration="30h",
            meter_interval="1h",
            site={"limit_kw": 15},
            control={"scheduler": scheduler, "interval": "1h"},
            carbon={"file": "grid.csv"},
            price={"per_kwh": 0.2, "windows": [{"start": "18:10", "end": "22:00", "per_kwh": 0.5}]},
            faults=[
                {
                    "kind": kind,
                    "at": f"{at}m",
                    **({} if kind in ("meter-reset", "car-unplugged") else {"duration": "3h"}),
                }
                for kind, at in faults
            ],
        )
        for name in ("vehicles", "sessions", "ports", "load", "months", "vehicle_months"):
            table = results.table(name)
            assert (table["energy_kwh"] >= 0).all()
            for column in ("energy_kwh", "co2_kg", "cost"):
                assert table[column].sum() == pytest.approx(results.summary[column], abs=1e-9), (name, column)
