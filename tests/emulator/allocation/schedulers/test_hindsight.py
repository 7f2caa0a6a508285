import json

import numpy as np
import pytest
from scipy.optimize import linprog
from typer.testing import CliRunner

from chargeloop import InputError, run
from emulator.cli.app import app
from emulator.reports import hindsight
from tests.emulator.allocation.schedulers.sites import by_hour, run_site
from tests.emulator.engine.harness import replay_file

CLEAN_AT_NOON = f"carbon.hourly = {by_hour(400, (12, 14, 100))}\n"


def test_the_bound_is_the_minimum_of_an_independent_linear_program(tmp_path):
    rng = np.random.default_rng(2)
    g_per_kwh, building_kw = rng.integers(100, 500, 24), rng.integers(0, 9, 24)
    cars = [(a, a + stay, 3 * stay) for a, stay in rng.integers([0, 2], [14, 10], (8, 2)).tolist()]
    site = (
        f"carbon.hourly = {g_per_kwh.tolist()}\nbuilding.hourly = {building_kw.tolist()}\nsite.limit_kw = 20"
    )
    results = run_site(tmp_path, "fair", cars, site)

    sessions = results.table("sessions").sort_values("port")
    best = linprog(
        np.tile(g_per_kwh, 8) / 1000,
        A_ub=np.tile(np.eye(24), 8),
        b_ub=20 - building_kw,
        A_eq=np.kron(np.eye(8), np.ones(24)),
        b_eq=sessions["energy_kwh"],
        bounds=[(0, 8 * (first <= hour < end)) for first, end, _ in cars for hour in range(24)],
    )
    assert best.fun < 0.97 * results.summary["co2_kg"]
    assert results.hindsight() == {
        "hindsight_co2_kg": pytest.approx(best.fun, rel=1e-5),
        "hindsight_keeps_limits": True,
    }


@pytest.mark.parametrize(("share", "solar_kwh"), [("surplus", 4 * 3), ("pro-rata", 4 * 4 * 5 / (2 + 4))])
def test_the_sun_counts_by_the_runs_rule(tmp_path, share, solar_kwh):
    site = f'building.kw = 2\nsolar.hourly = {by_hour(0, (10, 14, 5))}\nsolar.share = "{share}"\n'
    bound = run_site(
        tmp_path, "llf", [(6, 18, 16)], site + "solar.g_per_kwh = 40\ncarbon.g_per_kwh = 400"
    ).hindsight()
    exact_kg = 0.04 * solar_kwh + 0.4 * (16 - solar_kwh)
    assert 0.98 * exact_kg < bound["hindsight_co2_kg"] <= exact_kg + 1e-6


def test_the_cost_includes_the_demand_charge(tmp_path):
    price = "price = { per_kwh = 0.2, demand_charge_per_kw = 30 }"
    bound = run_site(tmp_path, "uncontrolled", [(8, 16, 16)], price).hindsight()
    assert bound["hindsight_cost"] == pytest.approx(16 * 0.2 + 2 * 30 / 30)


def test_a_run_whose_energy_does_not_fit_the_limits_is_compared_without_them(tmp_path):
    bound = run_site(
        tmp_path, "uncontrolled", [(10, 14, 16)] * 2, CLEAN_AT_NOON + "site.limit_kw = 5"
    ).hindsight()
    assert bound == {"hindsight_co2_kg": pytest.approx(3.2), "hindsight_keeps_limits": False}


def test_a_run_without_energy_has_a_bound_of_nothing(tmp_path):
    price = "price = { per_kwh = 0.2, demand_charge_per_kw = 30 }\nbuilding.kw = 3"
    bound = run_site(tmp_path, "llf", [(8, 16, 0)], price).hindsight()
    assert (bound["hindsight_co2_kg"], bound["hindsight_cost"]) == (0, pytest.approx(3))


def test_the_report_shows_it_on_request_and_then_keeps_it(tmp_path):
    folder = run_site(tmp_path, "llf", [(8, 16, 16)], CLEAN_AT_NOON).folder
    CliRunner().invoke(app, ["report", str(folder)])
    assert "Against hindsight" not in (folder / "report.html").read_text(encoding="utf-8")
    result = CliRunner().invoke(app, ["report", str(folder), "--hindsight"])
    assert "1.600 kg: 75.0% less than the run" in result.output
    assert "75.0% less than the run" in CliRunner().invoke(app, ["report", str(folder)]).output
    assert "Against hindsight" in (folder / "report.html").read_text(encoding="utf-8")
    assert json.loads((folder / "summary.json").read_text())["hindsight_co2_kg"] == pytest.approx(1.6)


def test_a_report_of_a_period_has_no_bound_and_the_next_of_the_whole_run_has_it_again(tmp_path):
    folder = run_site(tmp_path, "llf", [(8, 16, 16)], CLEAN_AT_NOON, duration="2d").folder

    def bound_after(*flags):
        assert CliRunner().invoke(app, ["report", str(folder), *flags]).exit_code == 0
        return json.loads((folder / "summary.json").read_text()).get("hindsight_co2_kg")

    steps = [["--hindsight"], ["--from", "2026-06-02"], ["--to", "2026-06-01"], []]
    assert [bound_after(*flags) for flags in steps] == [pytest.approx(1.6), None, None, pytest.approx(1.6)]
    assert "Against hindsight" in (folder / "report.html").read_text(encoding="utf-8")
    run(folder.parent / "site.toml", out=folder, overwrite=True)
    assert not (folder / "hindsight.json").exists()


def test_a_bound_that_would_take_too_long_is_refused_with_a_duration_that_would_not(tmp_path, monkeypatch):
    monkeypatch.setattr(hindsight, "MOST_UNKNOWNS", 40)
    cars = [(24 * day, 24 * day + 24, 16) for day in range(10)]
    results = run_site(tmp_path, "llf", cars, f"carbon.hourly = {[*range(100, 124)]}", duration="10d")
    # Each hour of each stay is an unknown.
    with pytest.raises(InputError, match="240 unknowns, and the limit is 40"):
        results.hindsight()
    monkeypatch.setattr(hindsight, "MOST_UNKNOWNS", 120)
    with pytest.raises(InputError, match="Run under 5 days"):
        results.hindsight()


def test_an_account_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n2026-01-05T08:00Z,2026-01-05T17:00Z,21\n"
    )
    out = str(tmp_path / "out")
    CliRunner().invoke(app, ["account", str(tmp_path / "log.csv"), "--carbon", "300", "--out", out])
    result = CliRunner().invoke(app, ["report", out, "--hindsight"])
    assert (result.exit_code, "Replay the log" in result.output) == (2, True)


def test_a_car_that_tapers_cannot_have_all_of_its_energy_in_the_clean_hours(tmp_path):
    car = {"capacity_kwh": 40, "initial_kwh": 32, "max_kw": 8}
    path = replay_file(tmp_path, [(1, 0, 14, 7.5, car)], carbon={"hourly": by_hour(400, (13, 14, 100))})
    # It draws the room that it has left each hour. To end with 0.5 kWh of room, it has e times that at 13:00.
    clean_kwh = 0.5 * (np.e - 1)
    bound = run(path, out=tmp_path / "out", report=False).hindsight()
    assert bound["hindsight_co2_kg"] == pytest.approx(0.1 * clean_kwh + 0.4 * (7.5 - clean_kwh), rel=1e-4)


def test_it_keeps_to_the_safe_budget_while_the_grid_meter_is_silent(tmp_path):
    site = CLEAN_AT_NOON + "site.limit_kw = 10\nbuilding = { kw = 2, peak_kw = 8 }\n"
    site += (
        'meters = [{ name = "grid" }]\nfaults = [{ kind = "site-meter-lost", at = "11h", duration = "4h" }]'
    )
    bound = run_site(tmp_path, "llf", [(8, 16, 16)], site).hindsight()
    assert bound["hindsight_co2_kg"] == pytest.approx(4 * 0.1 + 12 * 0.4)
