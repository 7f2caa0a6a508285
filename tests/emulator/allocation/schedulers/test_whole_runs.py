import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from chargeloop import InputError, run
from tests.emulator.allocation.schedulers.views import CONTROLLED

START = pd.Timestamp("2026-01-05T00:00:00Z")
MANUAL = Path(__file__).parents[4] / "docs" / "schedulers.md"
PORT_KW = 8

CROWDED = """
start = 2026-01-05T00:00:00Z
duration = "3h"
site.limit_kw = {limit_kw}
feeders = [
  {{ name = "main", limit_a = {main_a} }},
  {{ name = "spur", parent = "main", limit_a = {spur_a} }},
]
ports = [
  {{ count = 4, volts = 230, amps = 32, phases = 3, feeder = "main", step_a = 1 }},
  {{ count = 4, volts = 230, amps = 16, phases = 1, feeder = "spur" }},
  {{ count = 2, volts = 230, amps = 16, phases = 3, feeder = "spur" }},
]
carbon.file = "carbon.csv"

[arrivals]
per_day = 200
shape = "flat"
stay = ["20m", "4h"]
energy_kwh = [2, 12]
initial_soc = [0.5, 0.95]
single_phase_share = 0.4
"""


def at(hours):
    return (START + pd.to_timedelta(np.asarray(hours) * 3600, unit="s")).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_carbon(folder, hours):
    """Cleanest in the early afternoon, with noise."""
    hour = np.arange(hours)
    g_per_kwh = np.rint(
        300 - 150 * np.cos((hour - 13) * np.pi / 12) + np.random.default_rng(3).normal(0, 25, hours)
    )
    pd.DataFrame({"time": at(hour), "g_per_kwh": g_per_kwh}).to_csv(folder / "carbon.csv", index=False)
    return g_per_kwh


def write_replay(folder, arrival_h, departure_h, energy_kwh, **columns):
    log = {"arrival": at(arrival_h), "departure": at(departure_h), "energy_kwh": energy_kwh}
    log["port"] = [f"P{n}" for n in range(len(energy_kwh))]
    pd.DataFrame(log | columns).to_csv(folder / "sessions.csv", index=False)
    path = folder / "replay.toml"
    path.write_text(
        'sessions.file = "sessions.csv"\ncarbon.file = "carbon.csv"\n'
        "ports = [{ volts = 250, amps = 32, phases = 1 }]\n"
    )
    return path


def commuters(count, days):
    """Arrivals, departures (hours, on whole minutes) and energies."""
    rng = np.random.default_rng(5)
    arrival_min = rng.integers(6 * 60, 11 * 60, count) + 1440 * (np.arange(count) % days)
    departure_min = arrival_min + rng.integers(2 * 60, 10 * 60, count)
    return arrival_min / 60, departure_min / 60, np.round(rng.uniform(5, 25, count), 2)


def run_with(path, folder, scheduler, **keys):
    out = Path(tempfile.mkdtemp(dir=folder)) / "out"
    return run(path, out=out, set={"control.scheduler": scheduler, **keys})


@pytest.mark.parametrize("scheduler", CONTROLLED)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 99),
    limit_kw=st.floats(5, 40),
    main_a=st.integers(10, 50),
    spur_a=st.lists(st.integers(5, 25), min_size=3, max_size=3),
)
def test_no_limit_is_exceeded_at_any_instant(tmp_path_factory, scheduler, seed, limit_kw, main_a, spur_a):
    folder = tmp_path_factory.mktemp("crowded")
    write_carbon(folder, 24)
    (folder / "site.toml").write_text(CROWDED.format(limit_kw=limit_kw, main_a=main_a, spur_a=spur_a))
    summary = run_with(folder / "site.toml", folder, scheduler, seed=seed).summary
    assert summary["limit_violations"] == 0
    assert 0 < summary["peak_kw"] <= min(limit_kw, 3 * 0.23 * main_a) + 1e-3


def test_uncontrolled_reports_the_excess(tmp_path):
    write_carbon(tmp_path, 24)
    path = write_replay(tmp_path, [1, 1, 1], [5, 5, 5], [8, 8, 8])
    summary = run_with(path, tmp_path, "uncontrolled", **{"site.limit_kw": 10}).summary
    assert summary["limit_violations"] == 1
    assert summary["limit_excess_kw"] == pytest.approx(3 * PORT_KW - 10)


def test_a_limit_below_one_ports_minimum_is_refused_with_the_reason(tmp_path):
    write_carbon(tmp_path, 24)
    path = write_replay(tmp_path, [1], [3], [8])
    with pytest.raises(InputError, match=r"below the 1\.5 kW"):
        run_with(path, tmp_path, "fair", **{"site.limit_kw": 1})


def test_low_carbon_delivers_the_same_energy_at_the_linear_programs_bound(tmp_path):
    g_per_kwh = write_carbon(tmp_path, 48)
    arrival_h, departure_h, energy_kwh = commuters(12, days=2)
    path = write_replay(tmp_path, arrival_h, departure_h, energy_kwh)

    hour = np.arange(48)
    present_h = np.clip(departure_h[:, None] - hour, 0, 1) - np.clip(arrival_h[:, None] - hour, 0, 1)
    possible_kwh = np.minimum(energy_kwh, PORT_KW * (departure_h - arrival_h))
    bound = linprog(
        np.tile(g_per_kwh / 1000, 12),
        A_eq=np.kron(np.eye(12), np.ones(48)),
        b_eq=possible_kwh,
        bounds=[(0, PORT_KW * hours) for hours in present_h.ravel()],
    )

    at_once, shifted = (run_with(path, tmp_path, name).summary for name in ("uncontrolled", "low-carbon"))
    assert at_once["energy_kwh"] == pytest.approx(possible_kwh.sum(), abs=0.01)
    assert shifted["energy_kwh"] == pytest.approx(possible_kwh.sum(), abs=0.01)
    assert shifted["co2_kg"] == pytest.approx(bound.fun, rel=0.001)
    assert shifted["co2_kg"] < 0.85 * at_once["co2_kg"]


def test_low_carbon_leaves_time_for_the_taper_and_for_a_slow_charger(tmp_path):
    write_carbon(tmp_path, 24)
    # The cleanest hours are the last of each stay, so nothing can be made up afterwards.
    battery = {"capacity_kwh": 40, "initial_kwh": [20, 25, 30], "max_kw": [7, 3.3, 1.2]}
    path = write_replay(tmp_path, [0, 0, 0], [12, 12, 12], [19.5, 14, 8], **battery)
    at_once, shifted = (run_with(path, tmp_path, name).summary for name in ("uncontrolled", "low-carbon"))
    assert shifted["energy_kwh"] == pytest.approx(19.5 + 14 + 8, abs=0.01)
    assert shifted["co2_kg"] < 0.85 * at_once["co2_kg"]


@pytest.mark.parametrize(("limit_kw", "most_co2"), [(12, 1), (48, 0.9)])
def test_under_a_limit_low_carbon_delivers_about_as_much_as_llf(tmp_path, limit_kw, most_co2):
    write_carbon(tmp_path, 72)
    path = write_replay(tmp_path, *commuters(24, days=2))
    keys = {"site.limit_kw": limit_kw, "control.interval": "15m"}
    llf, shifted = (run_with(path, tmp_path, name, **keys).summary for name in ("llf", "low-carbon"))
    assert shifted["energy_kwh"] >= 0.98 * llf["energy_kwh"]
    assert shifted["co2_kg"] / shifted["energy_kwh"] < most_co2 * llf["co2_kg"] / llf["energy_kwh"]


@pytest.mark.parametrize(("name", "blind"), [("depot", "fcfs"), ("workplace", "fair")])
def test_a_bundled_site_needs_its_limit_and_gains_from_knowing_departures(tmp_path, name, blind):
    keys = {"duration": "2d", "control.interval": "15m"}
    free, unaware, llf = (
        run_with(name, tmp_path, scheduler, **keys).summary for scheduler in ("uncontrolled", blind, "llf")
    )
    assert free["peak_kw"] > 2 * free["limit_kw"]
    assert unaware["limit_violations"] == llf["limit_violations"] == 0
    assert llf["energy_kwh"] > 0.99 * free["energy_kwh"] > unaware["energy_kwh"]


def test_the_manuals_scheduler_gives_every_car_ten_kwh_first(tmp_path):
    manual = MANUAL.read_text(encoding="utf-8")
    (tmp_path / "top_up.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    write_carbon(tmp_path, 24)
    # Three hours at 8 kW are 24 kWh: 10 each, and the other 4 to the first car.
    path = write_replay(tmp_path, [1, 1.5], [4, 4], [30, 30])
    reference = re.search(r"control.scheduler=(\w+:\w+)", manual)[1]
    sessions = run_with(path, tmp_path, reference, **{"site.limit_kw": PORT_KW}).table("sessions")
    assert sessions.sort_values("start")["energy_kwh"].tolist() == pytest.approx([14, 10], abs=0.01)
