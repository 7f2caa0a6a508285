"""Costs beside the energy. A wallbox gives 11.04 kW."""

import pytest
from pytest import approx, mark, raises

from chargeloop import InputError, open_run, run
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file


def costed_run(folder, stays, **keys):
    return run(replay_file(folder, stays, **keys), out=folder / "out")


def test_a_run_bears_its_share_of_yearly_costs(tmp_path):
    results = costed_run(
        tmp_path,
        [(1, 0, 2, 10)],
        duration="2d",
        ports=[{**WALLBOX, "count": 2}, {"level": 1, "count": 3, "cost_per_year": 36.525}],
        site={"limit_kw": 20},
        price={"per_kwh": 0.3, "currency": "<EUR>"},
        costs={"port_per_year": 365.25, "connection_per_year": 730.5, "connection_per_kw_year": 36.525},
    )
    keys = ("cost", "port_cost", "connection_cost", "total_cost")
    assert [results.summary[key] for key in keys] == approx([3, 2 * (2 + 0.3), 2 * (2 + 2), 15.6])
    assert "15.60 &lt;EUR&gt;" in (results.folder / "report.html").read_text(encoding="utf-8")


def test_without_a_limit_the_connection_is_as_large_as_the_peak_import(tmp_path):
    keys = {"duration": "1d", "building": {"kw": 4}, "costs": {"connection_per_kw_year": 365.25}}
    summary = costed_run(tmp_path, [(1, 0, 2, 10)], **keys).summary
    assert (summary["cost"], summary["total_cost"]) == (None, approx(15.04))
    assert "port_cost" not in summary


def test_the_demand_charge_is_on_the_highest_quarter_hour_of_each_month(tmp_path):
    # The run has the last day of January and two of February. The second car charges for five minutes.
    day = 26 * 24
    summary = costed_run(
        tmp_path,
        [(1, day + 1, day + 3, 50), (1, day + 30, day + 31, 0.92)],
        start="2026-01-31T00:00:00Z",
        duration="3d",
        meter_interval="5m",
        building={"kw": 2},
        price={"per_kwh": 0, "demand_charge_per_kw": 10},
    ).summary
    assert summary["demand_peak_kw"] == approx(13.04)
    assert summary["demand_charge"] == summary["total_cost"] == approx(130.4 / 31 + (20 + 36.8) * 2 / 28)


@pytest.mark.slow
def test_an_account_has_a_demand_charge_too(cli, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(
        "start,end,kWh\n2025-04-01 00:00,2025-04-01 02:00,8\n2025-04-15 23:00,2025-04-16 00:00,7\n"
    )
    cli(
        "account",
        log,
        "--timezone",
        "UTC",
        "--price",
        "1",
        "--price-demand-charge-per-kw",
        "10",
        "--out",
        tmp_path / "out",
    )
    assert open_run(tmp_path / "out").summary["total_cost"] == approx(15 + 70 / 2)


SITE = {
    "duration": "1d",
    "building": {"kw": 5},
    "solar": {"hourly": [0] * 10 + [15] * 4 + [0] * 10, "rated_kw": 20},
    "price": {
        "per_kwh": 0.2,
        "export_per_kwh": 0.08,
        "windows": [{"start": "18:00", "end": "24:00", "per_kwh": 0.5}],
    },
}


def test_the_whole_bill_has_the_building_the_export_and_the_roof(tmp_path):
    costs = {"port_per_year": 365.25, "solar_per_year": 365.25, "solar_per_kw_year": 36.525}
    results = costed_run(tmp_path, [(1, 1, 5, 10)], **SITE, costs=costs)
    bought = (14 * 5 + 10) * 0.2 + 6 * 5 * 0.5
    keys = ("cost", "total_cost", "grid_import_cost", "grid_export_revenue", "solar_cost", "site_cost")
    assert [results.summary[key] for key in keys] == approx([2, 3, bought, 3.2, 3, bought - 3.2 + 1 + 3])
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "The whole bill" in page and "31.80" in page


def test_a_battery_costs_by_its_sizes_and_moves_the_sun_into_the_evening(tmp_path):
    # Of its 40 kWh, 20 serve the building before 18:00 and 20 after.
    storage = {"capacity_kwh": 40, "max_kw": 10, "efficiency": 1}
    costs = {"storage_per_year": 365.25, "storage_per_kwh_year": 36.525, "storage_per_kw_year": 73.05}
    summary = costed_run(tmp_path, [(1, 1, 5, 10)], **SITE, storage=storage, costs=costs).summary
    assert summary["storage_cost"] == approx(1 + 4 + 2)
    assert summary["site_cost"] == approx((10 * 5 + 10) * 0.2 + 2 * 5 * 0.5 + 7)


def test_where_the_ports_are_the_whole_site_the_whole_bill_is_theirs(tmp_path):
    assert costed_run(tmp_path, [(1, 0, 2, 10)], price={"per_kwh": 0.3}).summary["site_cost"] == approx(3)


@mark.parametrize("change", [{"solar.scale": 0}, {"solar": "none"}, {"solar": None}])
def test_no_roof_costs_nothing_and_needs_no_meter(tmp_path, change, caplog):
    fault = {"kind": "site-meter-lost", "meters": ["roof"], "at": "1h"}
    keys = {
        "meters": [{"name": "roof", "measures": "solar"}],
        "faults": [fault],
        "costs": {"solar_per_year": 900},
    }
    scenario = replay_file(tmp_path, [(1, 1, 5, 10)], **SITE, **keys)
    summary = run(scenario, set=change, out=tmp_path / "out", report=False).summary
    assert summary["site_cost"] == approx((18 * 5 + 10) * 0.2 + 6 * 5 * 0.5)
    assert "no effect" not in caplog.text


def test_a_tariff_goes_by_the_local_weekday_and_month(tmp_path):
    # From Friday, 27 March, to Wednesday, 1 April. The Sunday has 23 hours.
    windows = [
        {"days": "weekdays", "months": "nov-mar", "start": "07:00", "end": "19:00", "per_kwh": 100},
        {"days": "weekends", "per_kwh": 1},
        {"days": "mon-fri", "months": [4, 5], "start": "22:00", "end": "06:00", "per_kwh": 10_000},
    ]
    keys = {
        "start": "2026-03-27T00:00:00",
        "duration": "143h",
        "timezone": "Europe/Berlin",
        "building": {"kw": 1},
    }
    scenario = scenario_file(
        tmp_path,
        ports=[{**WALLBOX, "count": 1}],
        arrivals={"per_day": 1e-9},
        price={"per_kwh": 0, "windows": windows},
        **keys,
    )
    summary = run(scenario, out=tmp_path / "out", report=False).summary
    assert summary["site_cost"] == approx(3 * 12 * 100 + 47 + 8 * 10_000)


@mark.parametrize(
    ("windows", "message"),
    [
        ([{"days": "fri-mon"}, {"months": "jan", "days": "sun"}], "overlap: windows.1"),
        ([{"months": "13"}], "'13' is not a month"),
        ([{"months": "jan-nov"}], "for the time outside the windows"),
    ],
)
def test_a_tariff_must_have_one_price_at_every_time(tmp_path, windows, message):
    with raises(InputError, match=message):
        run("workplace", set={"price.windows": [each | {"per_kwh": 1} for each in windows]}, out=tmp_path)
