"""CO₂ by source, in whole runs. A wallbox gives 11.04 kW, and the grid is at 400 g/kWh."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from chargeloop import run
from tests.emulator.engine.harness import WALLBOX, replay_file

AMOUNT_TABLES = ("vehicles", "sessions", "ports", "levels", "load", "days", "months", "vehicle_months")
PRO_RATA = 15 / 21.04


def site_run(folder, stays, share="pro-rata", *, link="direct", **keys):
    """A building of 10 kW and a roof of 15 kW for two hours. A stay is its port, two hours and kWh."""
    keys = {
        "duration": "2h",
        "ports": [{**WALLBOX, "count": max(stay[0] for stay in stays)}],
        "building": {"kw": 10},
        "solar": {"kw": 15, "share": share},
        "carbon": {"g_per_kwh": 400},
        **keys,
    }
    return run(replay_file(folder, stays, **keys), out=folder / "out", link=link, report=False)


def figures(results, *keys):
    return [results.summary[key] for key in keys]


@pytest.mark.parametrize("link", ["direct", "modbus"])
@pytest.mark.parametrize(
    ("share", "solar_kwh", "co2_kg"), [("pro-rata", 15.741, 2.535), ("surplus", 10, 4.832)]
)
def test_the_worked_example(tmp_path, share, solar_kwh, co2_kg, link):
    results = site_run(tmp_path, [(1, 0, 2, 50)], share, link=link, price={"per_kwh": 0.5})
    expected = [22.08, solar_kwh, co2_kg, (22.08 - solar_kwh) / 2]
    assert figures(results, "energy_kwh", "solar_kwh", "co2_kg", "cost") == approx(expected, abs=1e-3)
    keys = ("grid_import_kwh", "grid_export_kwh", "grid_peak_kw", "building_kwh", "solar_generated_kwh")
    assert figures(results, *keys) == approx([12.08, 0, 6.04, 20, 30], abs=1e-3)
    for name in AMOUNT_TABLES:
        totals = results.table(name)[["energy_kwh", "solar_kwh", "co2_kg", "cost"]].sum()
        assert totals.tolist() == approx(expected, abs=1e-3), name


def test_the_roof_has_an_intensity_of_its_own(tmp_path):
    results = site_run(tmp_path, [(1, 0, 2, 50)], solar={"kw": 15, "share": "surplus", "g_per_kwh": 40})
    assert results.summary["co2_kg"] == approx(4.832 + 0.4)


@pytest.mark.parametrize(("share", "fraction"), [("pro-rata", PRO_RATA), ("surplus", 5 / 11.04)])
def test_a_car_that_finishes_within_a_row_gets_no_sun_from_afterwards(tmp_path, share, fraction):
    results = site_run(tmp_path, [(1, 0, 2, 2.76)], share, meter_interval="2h")
    assert figures(results, "solar_kwh", "grid_import_kwh", "grid_export_kwh") == approx(
        [2.76 * fraction, 6.04 / 4, 5 * 1.75]
    )


@pytest.mark.parametrize("kind", ["meter-freeze", "meter-nan", "meter-spike"])
@pytest.mark.parametrize(("share", "each_kwh"), [("pro-rata", 22.08 * 15 / 32.08), ("surplus", 5)])
def test_energy_that_is_booked_late_gets_the_sun_of_its_own_time(tmp_path, kind, share, each_kwh):
    hourly = [30, 0, *[0] * 22] if share == "pro-rata" else [20, 0, *[0] * 22]
    results = site_run(
        tmp_path,
        [(1, 0, 2, 50), (2, 0, 2, 50)],
        solar={"hourly": hourly, "share": share},
        faults=[{"kind": kind, "ports": [2], "at": "20m", "duration": "1h"}],
    )
    sessions = results.table("sessions")
    assert sessions["quality"].tolist() == ["metered", "estimated"]
    assert sessions["solar_kwh"].tolist() == approx([each_kwh] * 2, abs=0.02)
    assert results.table("load")["solar_kwh"].iloc[4:].sum() == 0


def test_a_site_without_flows_has_no_columns_for_them_and_the_same_figures(tmp_path):
    stays, (plain, idle) = [(1, 0, 1.4, 9), (2, 0.3, 2, 50)], (tmp_path / "plain", tmp_path / "idle")
    plain.mkdir(), idle.mkdir()
    keys = {"duration": "2h", "ports": [{**WALLBOX, "count": 2}], "carbon": {"g_per_kwh": 400}}
    without = run(replay_file(plain, stays, **keys), out=plain / "out", report=False)
    beside_nothing = site_run(idle, stays, building={"kw": 0}, solar={"kw": 0})
    assert list(without.table("load"))[2:] == [
        "energy_kwh",
        "co2_kg",
        "cost",
        "peak_kw",
        "g_per_kwh",
        "solar_kwh",
    ]
    for name in AMOUNT_TABLES:
        numbers = without.table(name).select_dtypes("float")
        np.testing.assert_allclose(numbers, beside_nothing.table(name)[numbers.columns], atol=1e-9)


# A stay begins, ends and has its fill on whole minutes, so a sum over minutes is exact.
MINUTES = st.tuples(st.integers(0, 150), st.integers(1, 150), st.integers(1, 150))
HOURS_KW = st.lists(st.integers(0, 40), min_size=5, max_size=5)


@settings(max_examples=12, deadline=None)
@given(
    st.lists(MINUTES, min_size=1, max_size=4),
    HOURS_KW,
    HOURS_KW,
    st.sampled_from(["pro-rata", "surplus"]),
    st.sampled_from(["7m", "15m", "1h"]),
)
def test_any_site_agrees_with_a_sum_over_minutes(tmp_path_factory, stays, building, roof, share, interval):
    results = site_run(
        tmp_path_factory.mktemp("site"),
        [
            (n, at / 60, (at + stay) / 60, round(fill * 0.184, 3))
            for n, (at, stay, fill) in enumerate(stays, 1)
        ],
        duration="5h",
        meter_interval=interval,
        building={"hourly": building + [0] * 19},
        solar={"hourly": roof + [0] * 19, "share": share},
    )
    minute = np.arange(300)
    car_kw = np.array(
        [11.04 * ((at <= minute) & (minute < at + min(stay, fill))) for at, stay, fill in stays]
    )
    cars_kw, building_kw, roof_kw = car_kw.sum(axis=0), np.repeat(building, 60), np.repeat(roof, 60)
    net_kw = building_kw + cars_kw - roof_kw
    if share == "surplus":
        to_cars_kw = np.clip(roof_kw - building_kw, 0, cars_kw)
    else:
        to_cars_kw = np.minimum(roof_kw, building_kw + cars_kw) * cars_kw / (building_kw + cars_kw + 1e-12)
    solar_kwh = (car_kw * to_cars_kw / (cars_kw + 1e-12)).sum(axis=1) / 60

    vehicles, load = results.table("vehicles").sort_values("vehicle"), results.table("load")
    assert vehicles["solar_kwh"].tolist() == approx(solar_kwh, abs=1e-5)
    assert vehicles["co2_kg"].tolist() == approx((car_kw.sum(axis=1) / 60 - solar_kwh) * 0.4, abs=1e-5)
    assert vehicles["solar_kwh"].sum() == approx(load["solar_kwh"].sum())
    first_minutes = ((load["start"] - load["start"][0]).dt.total_seconds() // 60).astype(int)
    for column, kw in (("grid_import_kwh", net_kw), ("grid_export_kwh", -net_kw)):
        assert load[column].tolist() == approx(np.add.reduceat(kw.clip(0), first_minutes) / 60, abs=1e-5)
    assert load["grid_peak_kw"].tolist() == approx(
        np.maximum.reduceat(net_kw.clip(0), first_minutes), abs=1e-5
    )
    assert (load["grid_import_kwh"] + load["solar_generated_kwh"]).tolist() == approx(
        (load["building_kwh"] + load["energy_kwh"] + load["grid_export_kwh"]).tolist()
    )
