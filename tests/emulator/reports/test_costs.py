"""Costs beside the energy. A wallbox gives 11.04 kW."""

from pytest import approx

from chargeloop import open_run, run
from tests.emulator.engine.harness import WALLBOX, replay_file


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
